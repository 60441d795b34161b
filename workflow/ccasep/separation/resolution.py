"""The beam and pixels of component maps."""

from dataclasses import dataclass

from ccasep.base.arrays import Array
from ccasep.sphere.windows import gaussian_beam, pixel_window


@dataclass(frozen=True)
class Resolution:
    """A Gaussian beam, on a HEALPix grid, up to a band limit."""

    fwhm_arcmin: float
    nside: int
    lmax: int

    def transfer(self, spin: int) -> Array:
        """(l,): beam times pixel window."""
        return gaussian_beam(self.fwhm_arcmin, self.lmax, spin) * pixel_window(self.nside, self.lmax, spin)
