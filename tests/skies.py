"""Map files and bandpowers with known answers, made with healpy and textbook formulae."""

import healpy as hp
import numpy as np

import toys
from ccasep.cosmology.theory import Theory
from ccasep.spectra.decoupling import Decoupling
from mapfiles import write

FREQUENCIES = [30, 70, 100, 143, 217, 353]
FWHM_ARCMIN = 240


def theory(lmax):
    """Spectra of simple shapes, with tensors in EE and BB."""
    ell = np.arange(lmax + 1)
    shape = (ell >= 2) / (10.0 + ell)
    return Theory(np.outer([3, 0.1, 0.002], shape), np.outer([0, 0.01, 0.02], shape / (1 + ell / 20)))


def index_fields(seed, nside):
    """beta_s and beta_d, (2, pixel), about 3.05 and 1.45."""
    rng = np.random.default_rng([seed, 1])
    spectrum = np.append(0, np.arange(2, nside + 2) ** -2.5)
    fields = np.array([toys.to_map(toys.gaussian_alm(spectrum[None], rng), nside)[0] for _ in range(2)])
    return np.array([[3.05], [1.45]]) + np.array([[0.12], [0.05]]) * fields / fields.std(axis=1, keepdims=True)


def write_sky(folder, *, seed=0, nside=16, spin=2, r=0.0, depth=20.0, splits=False, frequencies=FREQUENCIES):
    """The `channels` of a config for a sky with varying indices, and the CMB's coefficients."""
    rng = np.random.default_rng(seed)
    lmax = 2 * nside
    ell = np.arange(lmax + 1)
    spectra = theory(lmax).scalar + r * theory(lmax).tensor
    cmb = toys.gaussian_alm(spectra[1:] if spin else spectra[:1], rng)
    galaxy = (ell >= 2) * np.maximum(ell, 1) ** -2.4 * np.ones((len(cmb), 1))
    sources = [cmb, toys.gaussian_alm(300 * galaxy, rng), toys.gaussian_alm(100 * galaxy, rng)]
    beam = hp.gauss_beam(np.radians(FWHM_ARCMIN / 60), lmax, pol=True)[:, spin // 2]
    smoothed = [toys.to_map(alm * beam[hp.Alm.getlm(lmax)[0]], nside) for alm in sources]
    indices = index_fields(seed, nside)
    sigma = depth / hp.nside2resol(nside, arcmin=True)
    names = ["Q_STOKES", "U_STOKES"] if spin else ["I_STOKES"]

    def file(name, maps):
        return write(folder / f"{name}.fits", {key: (row, "uK_CMB") for key, row in zip(names, maps, strict=True)})

    channels = []
    for nu in frequencies:
        sky = sum(scale * maps for scale, maps in zip(toys.mixing(nu, *indices), smoothed, strict=True))
        halves = sky + np.sqrt(2) * sigma * rng.standard_normal((2, *sky.shape))
        channel = {"name": f"f{nu}", "frequency_ghz": nu, "fwhm_arcmin": FWHM_ARCMIN, "pixel_window": False}
        channel |= {"map": file(nu, halves.mean(axis=0)), "noise": {"depth_uk_arcmin": depth}}
        if splits:
            channel["splits"] = [file(f"{nu}_{index}", half) for index, half in enumerate(halves)]
        channels.append(channel)
    return channels, cmb


def plain_bins(edges, lmax, spin=2):
    """A whole sky's bandpowers of C_l, in which every mode counts alike; and the modes in each bin."""
    ell = np.arange(lmax + 1)
    modes = (np.digitize(ell, edges) == np.arange(1, len(edges))[:, None]) * (2 * ell + 1)
    average = modes / modes.sum(axis=1, keepdims=True)
    operator = np.einsum("st,bl->sbtl", np.eye(3 if spin else 1), average)
    return Decoupling(spin, np.array(edges), operator, operator), modes.sum(axis=1)
