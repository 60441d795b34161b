"""The sky that spectra are measured on."""

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError
from ccasep.channels.sources import read_user_mask
from ccasep.files.products import read_stack, write_maps
from ccasep.files.store import PathLike
from ccasep.pipeline.paths import Paths
from ccasep.pipeline.run import Run, stage
from ccasep.pipeline.stages.separation import separate_components
from ccasep.spectra.mask import low_variance_sky
from ccasep.sphere.masks import apodise


def write_mask(path: PathLike, mask: Array) -> None:
    """A HEALPix file of one column."""
    write_maps(path, {"MASK": (mask, "")})


def _read_mask(paths: Paths) -> Array:
    """The inverse of `write_mask`."""
    return read_stack(paths.mask(), ["MASK"])[0]


@stage(_read_mask)
def make_mask(run: Run) -> Array:
    """Weights (pixel,) from 0 to 1 that hide invalid pixels, and those with much separation variance."""
    settings = run.config.spectra
    cmb = run.result(separate_components)["cmb"]
    assert cmb.separation is not None
    kept = low_variance_sky(cmb.separation, settings.mask_threshold, settings.mask_smoothing_deg)
    if settings.mask:
        kept &= read_user_mask(settings.mask, cmb.resolution.nside)
    if not kept.any():
        raise InputError("No sky is left for spectra. Raise spectra.mask_threshold, or check the maps' gaps.")
    return apodise(kept, settings.apodisation_deg, settings.apodisation).astype(np.float32)
