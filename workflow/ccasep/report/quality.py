"""Goodness of fit: what the components leave in each channel, against what noise alone would leave."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ccasep.base.arrays import Array
from ccasep.separation.separator import combine
from ccasep.sphere.harmonics import analyse, filtered, synthesise
from ccasep.sphere.masks import blur
from ccasep.sphere.pixels import nside_of, regrade
from ccasep.sphere.windows import beam_reach, gaussian_beam
from ccasep.uncertainty.experiment import Experiment

_DRAWS = 4
_BROAD_ARCMIN = 300.0
_NOISE_TOLERANCE = 1.15  # in rms
_MODEL_TOLERANCE = 1.5  # in power
_FOREGROUND_TOLERANCE = 3.0  # in power, of what finer index maps could still explain


def _broad(maps: Array, fwhm_arcmin: float) -> Array:
    """(channel, stokes, pixel), smoothed."""
    nside = nside_of(maps)
    beam = gaussian_beam(fwhm_arcmin, min(2 * nside, beam_reach(fwhm_arcmin, 1e-2)))
    return np.array([synthesise(filtered(analyse(own, len(beam) - 1), beam), nside) for own in maps])


def _beyond_any_index(experiment: Experiment, sigma: Array) -> Array:
    """The projector on what no amplitudes and no small change of the parameters could explain."""
    model, bands = experiment.separator.model, [channel.band for channel in experiment.separator.channels]
    values = np.median(experiment.indices.values, axis=1)
    span = np.hstack([model.mixing(values, bands), model.slopes(values, bands)]) / sigma[:, None]
    basis = np.linalg.qr(span)[0]
    return np.eye(len(bands)) - basis @ basis.T


def assess(experiment: Experiment) -> tuple[Array, dict[str, Any]]:
    """The residual maps (channel, stokes, pixel) in uK_CMB, and their statistics.

    Noise is judged on fine scales in the faint half of the sky, and the model on broad scales in the
    brightest fifth, where each would show and the other would not.
    """
    separator, weights, valid = experiment.separator, experiment.weights(), experiment.separator.valid
    mixing = regrade(separator.mixing(experiment.indices.values).astype(np.float32), separator.nside)
    fits = [(maps[0], combine(weights, maps)) for maps in (separator.data, *map(experiment.noise, range(_DRAWS)))]
    residuals = np.array([(maps - np.einsum("icp,csp->isp", mixing, fit)) * valid for maps, fit in fits])
    sigma = np.array([maps[..., valid] for maps, _ in fits[1:]]).std((0, 2, 3))
    foregrounds = np.einsum("icp,csp->isp", mixing[:, 1:], fits[0][1][1:]) / sigma[:, None, None]
    brightness = blur(np.log((foregrounds**2).sum((0, 1)) + 1), _BROAD_ARCMIN)
    faint, bright = (
        valid & (brightness <= np.median(brightness[valid])),
        valid & (brightness >= np.quantile(brightness[valid], 0.8)),
    )
    whitened, width = residuals / sigma[:, None, None], max(_BROAD_ARCMIN, 3 * separator.settings.fwhm_arcmin)
    broad = np.array([_broad(maps, width) for maps in whitened])

    def against_noise(maps: Array, where: Array, axis: tuple[int, ...] = (1, 2, 3), average: Any = np.mean) -> Array:
        power = average(np.square(maps[..., where]), axis)
        return power[0] / power[1:].mean(0)

    # Medians, so that point sources do not pass for noise.
    noise_powers = against_noise(whitened - broad, faint, (2, 3), np.median)
    noise_power = np.average(noise_powers, weights=whitened[1:].var((0, 2, 3)))
    statistics = {
        "chi2_reduced": against_noise(whitened, valid),
        "noise_ratio": np.sqrt(noise_power),
        "channel_noise_ratios": dict(zip(separator.settings.channels, np.sqrt(noise_powers), strict=True)),
        "foreground_excess": against_noise(broad, bright) / noise_power,
        "beams_judged": bright.mean() * 4 * np.pi / (1.13 * np.radians(width / 60) ** 2) * 2,
    }
    projector = _beyond_any_index(experiment, sigma)
    statistics["model_excess"] = statistics["foreground_excess"]
    if np.trace(projector) > 0.5:
        statistics["model_excess"] = against_noise(np.einsum("ij,njsp->nisp", projector, broad), bright) / noise_power
    return np.where(valid, residuals[0], np.nan), statistics | {"warnings": _warnings(statistics)}


def _warnings(statistics: dict[str, Any]) -> Sequence[str]:
    found, scatter = [], np.sqrt(2 * (1 + 1 / _DRAWS) / statistics["beams_judged"])
    ratios = statistics["channel_noise_ratios"]
    worst = max(ratios, key=lambda name: abs(np.log(ratios[name])))
    if abs(np.log(ratios[worst])) > np.log(_NOISE_TOLERANCE) + scatter / 3:
        found.append(
            f"The noise seems misstated: residuals are {statistics['noise_ratio']:.2f} times what it "
            f"would leave ({ratios[worst]:.2f} in channel {worst}). All errors depend on it."
        )
    if statistics["model_excess"] > max(_MODEL_TOLERANCE, 1 + 5 * scatter):
        found.append(
            f"The model does not fit: in the bright Galaxy, {statistics['model_excess']:.3g} times "
            "the noise power is left. Check the laws, calibration and bandpasses; the errors omit this."
        )
    elif statistics["foreground_excess"] > max(_FOREGROUND_TOLERANCE, 1 + 5 * scatter):
        found.append(
            f"The model does not fit with these index maps: {statistics['foreground_excess']:.3g} times the "
            "noise power is left in the bright Galaxy. Either they are too smooth, or a law is wrong."
        )
    return found
