"""All the estimators on one simulated sky, with a harmonic ILC as the blind baseline."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ccasep.base.arrays import Array
from ccasep.indices.maps import IndexMaps
from ccasep.report.validation.statistics import rms
from ccasep.separation.ilc import apply_ilc, ilc_weights
from ccasep.separation.separator import Separator, combine
from ccasep.sphere.harmonics import filtered, synthesise
from ccasep.sphere.pixels import latitudes_deg, nside_of


def _near_plane(maps: Array) -> Array:
    return maps[..., np.abs(latitudes_deg(nside_of(maps))) < 30]


def compare_estimators(
    separator: Separator, noiseless: Sequence[Array], cmb: Array, maps: Mapping[str, IndexMaps], truth: Array
) -> pd.DataFrame:
    """Rms errors at |b| < 30, of the index maps and of the CMB that a GLS makes with them.

    `noiseless` holds the channels' coefficients without noise, `cmb` the true map at the separator's beam,
    and `truth` the true index maps.
    """

    def cmb_errors(noisy: Array, quiet: Array) -> dict[str, float]:
        errors = (np.where(separator.valid, found - cmb, np.nan) for found in (quiet, noisy))
        return dict(zip(("leak_uk", "cmb_error_uk"), (rms(_near_plane(e)) for e in errors), strict=True))

    rows, quiet = [], separator.smooth(noiseless)
    for name, estimate in {**maps, "true indices": IndexMaps(truth, np.nan * truth)}.items():
        row: dict[str, str | float] = {"estimator": name}
        residuals, errors = _near_plane(estimate.values - truth), _near_plane(estimate.errors)
        for parameter, residual, error in zip(separator.model.names, residuals, errors, strict=True):
            row |= (
                {f"{parameter}_rms": rms(residual), f"{parameter}_pull": rms(residual / error)} if name in maps else {}
            )
        weights = separator.weights(estimate.values, 1)
        rows.append(row | cmb_errors(combine(weights, separator.data)[0], combine(weights, quiet)[0]))
    windows = [separator.transfer / channel.transfer for channel in separator.channels]
    datasets = [channel.alm for channel in separator.channels], noiseless
    alms = [np.array([filtered(*pair) for pair in zip(own, windows, strict=True)]) for own in datasets]
    found = (synthesise(apply_ilc(ilc_weights(alms[0]), own), separator.nside) for own in alms)
    return pd.DataFrame([*rows, {"estimator": "harmonic ILC"} | cmb_errors(*found)])
