"""Templates of the Galaxy: the magnetic model's large scales, non-Gaussian detail, measured brightness."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ccasep.base.arrays import Array
from ccasep.base.seeds import stream
from ccasep.simulation.magnetic import line_of_sight_maps
from ccasep.sphere.harmonics import analyse, draw_alm, filtered, resize, smooth_scalars, synthesise
from ccasep.sphere.pixels import latitudes_deg
from ccasep.sphere.windows import mode_density, ramp

LATITUDE_EDGES_DEG = (0, 5, 15, 30, 90)
_REFERENCE_NSIDE = 128  # the resolution to which the measured brightness refers
_REFERENCE_LMAX = 3 * _REFERENCE_NSIDE - 1
_MODEL_NSIDE = 32


@dataclass(frozen=True)
class Look:
    rms_uk: tuple[float, ...]  # of Q and U in each range of latitude, uK_RJ at the template's frequency
    slopes: tuple[float, float]  # of C_l, EE and BB
    b_over_e: float  # at l = 80


LOOKS = {
    "synchrotron": Look((37, 16, 10, 6.9), (-2.9, -2.9), 0.22),
    "dust": Look((34, 15, 7.0, 3.0), (-2.42, -2.54), 0.5),
}

# What each traces, its rough mean above 30 degrees of latitude in uK_RJ, and the rms of its logarithm.
_INTENSITIES = {
    "synchrotron": ("synchrotron", 40, 0.3),
    "dust": ("dust", 60, 0.6),
    "free_free": ("dust", 8, 0.9),
    "anomalous": ("dust", 15, 0.6),
}


def power_law_spectrum(slope: float, lmin: int, lmax: int) -> Array:
    """C_l from `lmin` up, scaled to a variance of one at the reference resolution."""
    ell = np.arange(max(lmax, _REFERENCE_LMAX) + 1)
    spectrum = np.where(ell >= lmin, np.maximum(ell, 1.0) ** slope, 0)
    return spectrum[: lmax + 1] / (mode_density(_REFERENCE_LMAX, 0) @ spectrum[: _REFERENCE_LMAX + 1])


def rms_by_latitude(stokes: Array, latitude_deg: Array) -> Array:
    band = np.digitize(np.abs(latitude_deg), LATITUDE_EDGES_DEG[1:-1])
    return np.sqrt(np.bincount(band, (stokes**2).mean(0)) / np.bincount(band))


@lru_cache(maxsize=1)
def _model(seed: int) -> dict[str, Array]:
    return line_of_sight_maps(_MODEL_NSIDE, stream(seed, "magnetic field"))


def _unscaled(name: str, seed: int, nside: int, lmax: int) -> Array:
    """Q and U before the brightness is set. The same seed gives the same sky at any resolution."""
    look, model, ell = LOOKS[name], _model(seed)[name], np.arange(2 * _MODEL_NSIDE)
    large = synthesise(filtered(analyse(model[1:], ell[-1], iterations=2), ramp(ell, 16, 4)), nside)
    # Detail is as bright as the polarization around it, and clumps log-normally.
    local = np.log((model[1:] ** 2).mean(0) + 1e-3 * model[0] ** 2)[None] / 2
    clumps = draw_alm(power_law_spectrum(-2.0, 2, _REFERENCE_LMAX)[None, :41], stream(seed, name, "clumps"))
    envelope = np.exp(smooth_scalars(local, ramp(ell, 40, 0), nside) + 0.5 * synthesise(clumps, nside))
    e_modes, b_modes = (power_law_spectrum(slope, 5, max(lmax, 80)) for slope in look.slopes)
    spectra = np.array([e_modes, b_modes * look.b_over_e * e_modes[80] / b_modes[80]])[:, : lmax + 1]
    return (large + envelope * synthesise(draw_alm(spectra, stream(seed, name, "detail")), nside)).astype("f4")


def _gain(log_gains: Array, latitude_deg: Array) -> Array:
    """Smooth in latitude, with one free value for each measured range."""
    knots = np.array([2.0, 10, 22, 50])
    basis = np.exp(-0.5 * ((np.arcsinh(np.abs(latitude_deg) / 5)[:, None] - np.arcsinh(knots / 5)) / 0.4) ** 2)
    return np.exp(basis @ log_gains / basis.sum(1))


def polarized_template(name: str, seed: int, nside: int, lmax: int) -> Array:
    """Q and U of synchrotron at 30 GHz or dust at 353 GHz, in uK_RJ, with no beam."""
    reference = _unscaled(name, seed, _REFERENCE_NSIDE, _REFERENCE_LMAX)
    rings, ring_of = np.unique(latitudes_deg(_REFERENCE_NSIDE), return_inverse=True)
    log_gains = np.zeros(len(LOOKS[name].rms_uk))
    for _ in range(6):
        scaled = reference * _gain(log_gains, rings)[ring_of]
        log_gains += np.log(LOOKS[name].rms_uk / rms_by_latitude(scaled, rings[ring_of]))
    if nside > _REFERENCE_NSIDE:
        rings, ring_of = np.unique(latitudes_deg(nside), return_inverse=True)
        reference = _unscaled(name, seed, nside, lmax)
    template = reference * _gain(log_gains, rings).astype("f4")[ring_of]
    return template if nside >= _REFERENCE_NSIDE else synthesise(analyse(template, 2 * nside), nside)


def intensity_template(name: str, seed: int, nside: int, lmax: int) -> Array:
    """I, (1, pixel) in uK_RJ at the template's frequency: the model's emission with log-normal detail."""
    medium, level, contrast = _INTENSITIES[name]
    large = smooth_scalars(np.log(_model(seed)[medium][:1]), ramp(np.arange(2 * _MODEL_NSIDE), 64, 16), nside)
    detail = synthesise(draw_alm(power_law_spectrum(-2.5, 3, lmax)[None], stream(seed, name, "intensity")), nside)
    template = np.exp(large + contrast * detail).astype("f4")
    return template * np.float32(level / template[0, np.abs(latitudes_deg(nside)) > 30].mean())


def parameter_map(low: float, high: float, nside: int, rng: np.random.Generator, *, smooth: bool) -> Array:
    """A random field that fills most of a range. A smooth one has no structure below about 5 degrees."""
    lmax = 2 * nside
    spectrum = power_law_spectrum(-2.5, 2, lmax) * (ramp(np.arange(lmax + 1), 60, 10) if smooth else 1)
    field = synthesise(resize(draw_alm(spectrum[None], rng), min(lmax, 60) if smooth else lmax), nside)[0]
    return (low + high) / 2 + (high - low) / 2 * np.tanh(0.45 * field)
