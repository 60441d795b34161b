"""The mask for power spectra."""

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.errors import InputError
from ccasep.base.stokes import mean_variance
from ccasep.channels.sources import read_user_mask
from ccasep.files.products import read_stack
from ccasep.files.store import PathLike
from ccasep.pipeline.config.sections import Spectra
from ccasep.sphere.masks import apodise, blur
from ccasep.sphere.pixels import nside_of


def analysis_mask(separation_covariance: Array, settings: Spectra) -> Array:
    """Weights from 0 to 1 that hide invalid (NaN) pixels and those with much separation variance."""
    variance = mean_variance(separation_covariance)
    kept, nside = np.isfinite(variance), nside_of(variance)
    if settings.mask_threshold is not None and kept.any():
        limit, variance = settings.mask_threshold * variance[kept].mean(), np.nan_to_num(variance)
        if settings.mask_smoothing_deg:
            variance = blur(variance, 60 * settings.mask_smoothing_deg)
        kept &= variance <= limit
    if settings.mask:
        kept &= read_user_mask(settings.mask, nside)
    if not kept.any():
        raise InputError("No sky is left for spectra. Raise spectra.mask_threshold, or check the maps' gaps.")
    return apodise(kept, settings.apodisation_deg, settings.apodisation).astype(np.float32)


def read_mask(path: PathLike) -> Array:
    return read_stack(path, ["MASK"])[0]
