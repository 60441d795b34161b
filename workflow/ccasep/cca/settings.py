"""How one estimator fits its patches."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class PatchSettings:
    """The numbers that a fit depends on. docs/config.md describes each under `cca.estimators`."""

    method: str  # harmonic, pixel or spherical
    patch_size_deg: float
    lmax: int
    stokes: str  # flat patches: QU, Q or U
    stabiliser: float  # flat patches: lambda of eq. 26
    bin_width: int  # harmonic
    shifts: int  # pixel
    shift_deg: float  # pixel
    lmin: int  # spherical
    independent_cmb: bool  # spherical
