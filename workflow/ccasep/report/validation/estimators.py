"""All the estimators on one simulated sky, with a harmonic ILC as the blind baseline."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ccasep.base.arrays import Array
from ccasep.indices.maps import IndexMaps
from ccasep.report.validation.statistics import rms
from ccasep.separation.ilc import apply_ilc, ilc_weights
from ccasep.separation.separator import Separator
from ccasep.sphere.harmonics import filtered, synthesise
from ccasep.sphere.pixels import latitudes_deg, nside_of

_LATITUDE_DEG = 30  # errors are measured below it, where the paper's patches lie


def _rms_near_plane(maps: Array) -> float:
    """Of maps (..., pixel), leaving out NaN."""
    return rms(maps[..., np.abs(latitudes_deg(nside_of(maps))) < _LATITUDE_DEG])


def _index_errors(estimate: IndexMaps, truth: Array, names: Sequence[str]) -> dict[str, float]:
    """The rms error and the rms pull of each parameter's map."""
    errors = {}
    for name, residual, quoted in zip(names, estimate.values - truth, estimate.errors, strict=True):
        errors[f"{name}_rms"] = _rms_near_plane(residual)
        errors[f"{name}_pull"] = _rms_near_plane(residual / quoted)
    return errors


def _ilc_maps(separator: Separator, noiseless: Sequence[Array]) -> tuple[Array, Array]:
    """The ILC of the data, and of the noiseless channels with the same weights: each (stokes, pixel)."""

    def at_common_beam(alms: Sequence[Array]) -> Array:
        """(channel, field, coefficient)."""
        pairs = zip(alms, separator.channels, strict=True)
        return np.array([filtered(alm, separator.transfer / channel.transfer) for alm, channel in pairs])

    data = at_common_beam([channel.alm for channel in separator.channels])
    weights = ilc_weights(data)
    noisy = synthesise(apply_ilc(weights, data), separator.nside, spin=separator.spin)
    quiet = synthesise(apply_ilc(weights, at_common_beam(noiseless)), separator.nside, spin=separator.spin)
    return noisy, quiet


def estimator_errors(
    separator: Separator, *, noiseless: Sequence[Array], cmb: Array, estimates: Mapping[str, IndexMaps], truth: Array
) -> dict[str, list[Any]]:
    """Columns with a row for each estimator: the rms errors of its index maps, and of the CMB of a GLS with them.

    `noiseless` holds the channels' coefficients without noise, `cmb` is the true map at the separator's beam,
    and `truth` the true index maps (parameter, pixel).
    """
    smoothed_noiseless = separator.smooth(noiseless)

    def cmb_errors(noisy: Array, quiet: Array) -> dict[str, float]:
        """In uK_CMB, of a CMB map and of its twin without noise."""
        true = np.where(separator.valid, cmb, np.nan)
        return {"leak_uk": _rms_near_plane(quiet - true), "cmb_error_uk": _rms_near_plane(noisy - true)}

    def gls_errors(indices: Array) -> dict[str, float]:
        """Those of the GLS with these index maps."""
        weights = separator.cmb_weights(indices)
        return cmb_errors(weights.cmb(separator.data), weights.cmb(smoothed_noiseless))

    rows: list[dict[str, Any]] = []
    for name, estimate in estimates.items():
        index_errors = _index_errors(estimate, truth, separator.model.names)
        rows.append({"estimator": name, **index_errors, **gls_errors(estimate.values)})
    rows.append({"estimator": "true indices", **gls_errors(truth)})
    rows.append({"estimator": "harmonic ILC", **cmb_errors(*_ilc_maps(separator, noiseless))})
    return {column: [row.get(column, np.nan) for row in rows] for column in rows[0]}
