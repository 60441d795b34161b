"""CMB power spectra from CAMB, split into the parts whose amplitudes a fit can scale."""

from dataclasses import dataclass

import numpy as np

from ccasep.base.arrays import Array
from ccasep.files.store import PathLike, read_arrays
from ccasep.pipeline.config.sections import Cosmology

_TENSOR_LMAX = 700  # beyond it tensors are under a thousandth of lensing for any r < 1


@dataclass(frozen=True)
class Theory:
    """C_l in uK^2 from l = 0, as rows TT, EE, BB."""

    scalar: Array  # lensed
    tensor: Array  # for r = 1

    @classmethod
    def load(cls, path: PathLike) -> "Theory":
        return cls(**read_arrays(path))

    def parts(self, spin: int, lmax: int) -> tuple[Array, Array]:
        """The scalar and tensor spectra, (field, l), of intensity or of E and B."""
        rows = slice(0, 1) if spin == 0 else slice(1, 3)
        return self.scalar[rows, : lmax + 1], self.tensor[rows, : lmax + 1]

    def total(self, r: float, spin: int, lmax: int) -> Array:
        scalar, tensor = self.parts(spin, lmax)
        return scalar + r * tensor


def compute_theory(cosmology: Cosmology, lmax: int) -> Theory:
    import camb

    parameters = camb.set_params(
        H0=100 * cosmology.h,
        ombh2=cosmology.ombh2,
        omch2=cosmology.omch2,
        tau=cosmology.tau,
        ns=cosmology.ns,
        As=cosmology.scalar_amplitude,
        mnu=0,
        r=1,
        nt=0,  # so that the tensor spectrum is proportional to r
        WantTensors=True,
        max_l_tensor=_TENSOR_LMAX,
        lmax=max(lmax, 2000),  # lensing B modes draw on E modes far above their own multipole
        lens_potential_accuracy=1,
    )
    results = camb.get_results(parameters)
    options = {"CMB_unit": "muK", "raw_cl": True}
    tensor = np.zeros((3, max(lmax, _TENSOR_LMAX) + 1))
    tensor[:, : _TENSOR_LMAX + 1] = results.get_tensor_cls(_TENSOR_LMAX, **options).T[:3]
    return Theory(results.get_lensed_scalar_cls(lmax, **options).T[:3], tensor[:, : lmax + 1])
