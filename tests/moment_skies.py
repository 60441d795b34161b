"""Cross-spectra of Gaussian modes whose laws' parameters scatter, made with textbook formulae."""

import numpy as np

import toys
from ccasep.emission.bandpass import Band
from ccasep.moments.expansion import MomentExpansion
from ccasep.moments.projection import ProjectedSpectra
from ccasep.spectra.mode_bins import ModeBins
from ccasep.spectra.region_spectra import RegionSpectra

FREQUENCIES = np.array([30.0, 45, 65, 90, 120, 160, 220, 290, 400])
NOISE = np.array([30.0, 25, 15, 9, 4, 5, 8, 14, 45]) ** 2  # powers are in (uK arcmin)^2
EDGES = np.array([5, 10, 17, 26, 37, 50, 65, 82, 101])
ELL = np.sqrt(EDGES[1:] * EDGES[:-1])
MODES = np.diff(EDGES**2) // 4
LENSING = np.full(len(ELL), 25.0)
TENSOR = 600 + 3e4 / ELL
BANDS = {f"{nu:.0f}": Band.delta(nu) for nu in FREQUENCIES}
EXPANSION = MomentExpansion(toys.model(), BANDS)


def draw_modes(rng, count, ell, cmb_power, scatter=(0.1, 0.04), brightness=1.0):
    """(channel, mode) without noise. Each mode has its own beta_s and beta_d, and so the exact laws."""
    indices = np.array([[3.0], [1.55]]) + np.array(scatter)[:, None] * rng.standard_normal((2, count))
    galaxy = brightness * (ell / 80) ** -1.2
    amplitudes = np.array([[np.sqrt(cmb_power)], [100 * galaxy], [60 * galaxy]]) * rng.standard_normal((3, count))
    return np.array(
        [sum(h * s for h, s in zip(toys.mixing(nu, *indices), amplitudes, strict=True)) for nu in FREQUENCIES]
    )


def binned(rng, cmb=LENSING, gains=1.0, noise_factor=1.0, **galaxy):
    data = []
    for count, ell, power in zip(MODES, ELL, cmb, strict=True):
        noise = np.sqrt(noise_factor * NOISE)[:, None] * rng.standard_normal((len(NOISE), count))
        modes = np.reshape(gains, (-1, 1)) * draw_modes(rng, count, ell, power, **galaxy) + noise
        data.append(modes @ modes.T / count)
    noise = np.tile(np.diag(NOISE), (len(ELL), 1, 1))
    return ModeBins(EDGES, np.ones(101)).cross_spectra(
        BANDS, np.array(data), noise, np.ones((len(ELL), len(NOISE)), bool), MODES.astype(float)
    )


def projected(spectra):
    return ProjectedSpectra.of(spectra, EXPANSION)


def regions(seed, r=0.0, lensing=1.0, **options):
    """A faint region and one three times as bright. `r` may be (region, bin)."""
    rng = np.random.default_rng(seed)
    powers = np.broadcast_to(lensing * LENSING + np.multiply(r, TENSOR), (2, len(ELL)))
    both = [binned(rng, cmb, brightness=brightness, **options) for cmb, brightness in zip(powers, (1, 3), strict=True)]
    twice = np.ones((2, 1))
    return RegionSpectra(
        edges=EDGES,
        data=np.array([own.total for own in both]),
        noise=np.array([own.noise for own in both]),
        usable=both[0].usable,
        lensing=twice * 0.8 * LENSING,
        tensor=twice * TENSOR,
        leakage=twice * 0.2 * LENSING,
        modes=twice * MODES,
        scatter_modes=twice * MODES,
        sky_shares=np.array([0.25, 0.25]),
        shares=np.full((2, 12), 0.5),
        noise_errors=np.zeros((both[0].usable.shape[1], 0, len(ELL))),
    )
