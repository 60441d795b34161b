"""QML beside QUBE, and its gain over MASTER. For QUBE, ./run pip install qube-qml."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import healpy as hp
import numpy as np

import toys
from ccasep.cosmology.theory import camb_spectra
from ccasep.pipeline.config.sky_sections import Cosmology
from ccasep.spectra.decoupling import decoupling_for
from ccasep.spectra.pseudo import PureTransform
from ccasep.spectra.qml import Qml
from ccasep.sphere.masks import apodise
from ccasep.sphere.modes import Modes
from ccasep.sphere.pixels import latitudes_deg

LEVEL = np.radians(5 / 60) ** 2  # of the noise, in uK^2 sr


def lcdm(lmax):
    return camb_spectra(lmax, **Cosmology().model_dump()).total(0, 2, lmax)


def off_the_plane(nside, sky_fraction):
    return np.abs(np.sin(np.radians(latitudes_deg(nside)))) > 1 - sky_fraction


def variances(nside):
    return LEVEL / hp.nside2pixarea(nside) * (1 + 0.5 * hp.pix2vec(nside, np.arange(12 * nside**2))[0])


def set_up(nside, kept, spectra):
    """For noise that is independent from pixel to pixel: the estimator of maps, and its errors (spectrum, l - 2)."""
    modes = Modes(2 * nside, 2)
    weights = kept / variances(nside) / hp.nside2pixarea(nside)
    spectra = spectra[:, : modes.lmax + 1]
    qml = Qml(modes.matrix_of(lambda maps: maps * weights, nside), spectra, modes, np.arange(2, modes.lmax + 2))
    noise_bias = qml.mean(qml.z) - np.tensordot(qml.windows[:, :, :2], spectra)

    def estimate(maps):
        weighted = qml.weighted(modes.analyse(maps * weights))
        return qml.bandpowers(weighted, weighted) - noise_bias

    return estimate, np.sqrt(np.diag(qml.covariance(qml.z))).reshape(3, -1)


def sky(nside, spectra, rng):
    maps = toys.to_map(toys.gaussian_alm(spectra[:, : 2 * nside + 1], rng), nside)
    return maps + np.sqrt(variances(nside)) * rng.standard_normal(maps.shape)


def with_qube(nside, kept, spectra, maps):
    """D_l (spectrum, l - 2) of EE, BB and EB, and the CPU time of its set-up."""
    from qube import Fisher, Spectra

    lmax = 2 * nside
    parameters = {"nside": nside, "spins": [2], "labels": ["E", "B"], "lmax": lmax, "lmax_signal": lmax, "nsims": 1}
    parameters |= {"smoothing_type": "none", "apply_pixwin": False, "feedback": 0}
    cls = {"EE": spectra[0, : lmax + 1], "BB": spectra[1, : lmax + 1], "EB": np.zeros(lmax + 1)}
    noise = np.diag(np.tile(variances(nside)[kept], 2))
    start = time.process_time()
    fisher = Fisher(parameters, mask=np.outer(kept, [1.0, 1.0]), noise_cov1=noise, cls_data=cls, fiducial_cls=cls)
    fisher.run()
    seconds = time.process_time() - start
    estimator = Spectra(parameters, fisher=fisher, maps1=maps[:, kept].reshape(-1, 1))
    estimator.run()
    ell = np.arange(2, lmax + 1)
    return estimator.get_power_spectra().reshape(3, -1) * ell * (ell + 1) / (2 * np.pi), seconds


def cost(nside, spectra):
    """CPU seconds of the set-up, and the process's peak memory in GB."""
    start = time.process_time()
    set_up(nside, off_the_plane(nside, 0.7), spectra)
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def qml(unit):
    spectra = lcdm(64)
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:  # so that the peak memory is its own
        large_seconds, gigabytes = fresh.submit(cost, 32, spectra).result()
    large = f"nside 32 in {large_seconds:.0f} CPU-s and {gigabytes:.1f} GB"
    seconds = min(cost(16, spectra)[0] for _ in range(2))
    kept = off_the_plane(16, 0.7)
    maps = sky(16, spectra, np.random.default_rng(0))
    try:
        theirs, their_seconds = min((with_qube(16, kept, spectra, maps) for _ in range(2)), key=lambda run: run[1])
    except ImportError:
        return f"nside 16 in {seconds:.1f} CPU-s; {large}; for the baseline, ./run pip install qube-qml"
    estimate, errors = set_up(16, kept, spectra)
    return (
        f"nside 16 in {seconds:.1f} CPU-s, {their_seconds / seconds:.1f} times faster than QUBE, "
        f"and within {np.abs((estimate(maps) - theirs) / errors).max():.1g} sigma of it; {large}"
    )


def qml_gain(unit):
    """The scatter of BB on 60% of the sky, against pure B with whichever edge suits each bin best."""
    spectra = lcdm(32)
    rng = np.random.default_rng(0)
    edges = [2, 5, 8, 12]
    estimate, _ = set_up(16, off_the_plane(16, 0.6), spectra)
    skies = [sky(16, spectra, rng) for _ in range(1000)]
    by_qml = [np.add.reduceat(estimate(maps)[1, :10], [0, 3, 6]) / np.diff(edges) for maps in skies]
    by_master = []
    for width_deg in (10, 20, 30, 45):
        mask = apodise(off_the_plane(16, 0.6), width_deg).astype("f4")
        pure, decoupling = PureTransform(mask, 32), decoupling_for(mask, np.ones(33), edges, 2, pure_b=True)
        by_master.append([decoupling(pure.power(maps.astype("f4")))[1] for maps in skies])
    gains = np.std(by_master, axis=1).min(axis=0) / np.std(by_qml, axis=0)
    return "pure B's errors over QML's at l = 2-4, 5-7 and 8-11: " + ", ".join(f"{gain:.1f}" for gain in gains)
