import healpy as hp
import numpy as np
import pytest

import toys
from ccasep.channels.storage import StoredChannel, write_channel
from mapfiles import COVARIANCE, NSIDE, STOKES, planck_columns, read, variance, write

BARE = {name: (row / 1e3, "mK") for name, row in zip(("Q_POLARISATION", "U_POLARISATION"), STOKES, strict=True)}
HITS = 1000 / COVARIANCE[0]
PIXEL_ARCMIN = hp.nside2resol(NSIDE, arcmin=True)


def test_wmaps_weight_extension(tmp_path):
    weights = np.linalg.inv(COVARIANCE[[[0, 1], [1, 2]]].T / 1400**2).T[[0, 0, 1], [0, 1, 1]]
    more = {"N_OBS": (HITS, "counts")} | {n: (w, "counts") for n, w in zip(("QQ", "QU", "UU"), weights, strict=True)}
    path = write(tmp_path / "m.fits", BARE | {"N_OBS": (HITS, "counts")}, more=more, in_primary=True, nested=True)
    np.testing.assert_allclose(variance(read(path, noise={"sigma0": 1.4})), COVARIANCE, rtol=1e-5)


def test_wmaps_counts(tmp_path):
    path = write(tmp_path / "m.fits", BARE | {"N_OBS": (HITS, "counts")})
    np.testing.assert_allclose(
        variance(read(path, noise={"sigma0": 0.1})), np.outer([1e4, 0, 1e4], 1 / HITS), rtol=1e-5
    )


def test_a_depth_alone_or_with_hits(tmp_path):
    path = write(tmp_path / "m.fits", BARE)
    hits = write(tmp_path / "h.fits", {"HITS": (hp.ud_grade(HITS, 32), None)})
    white = (300 / PIXEL_ARCMIN) ** 2
    np.testing.assert_allclose(variance(read(path, noise={"depth_uk_arcmin": 300}))[::2], white, rtol=1e-5)
    spread = variance(read(path, noise={"depth_uk_arcmin": 300, "hits": hits}))
    np.testing.assert_allclose(spread[0], white * HITS.mean() / HITS, rtol=1e-5)


def test_simulations_give_the_level_the_colour_and_the_draws(tmp_path):
    rng = np.random.default_rng(0)
    ell = np.arange(33)
    colour = (1 + 8 / np.maximum(ell, 1)) * 0.01 * (ell >= 2)
    alms = [toys.gaussian_alm(np.array([colour, colour]), rng) for _ in range(30)]
    files = [write(tmp_path / f"n{i}.fits", planck_columns(toys.to_map(alm, NSIDE))) for i, alm in enumerate(alms)]
    channel = read(write(tmp_path / "m.fits", BARE), noise={"simulations": files})
    measured = channel.noise.transfer**2 * channel.noise.level[::2].mean()
    assert np.mean(measured[3:10] / colour[3:10]) == pytest.approx(1, abs=0.06)
    assert np.mean(measured[20:] / colour[20:]) == pytest.approx(1, abs=0.03)
    write_channel(tmp_path / "c.npz", channel)
    stored = StoredChannel(tmp_path / "c.npz", 2).reduced(NSIDE, 32)
    np.testing.assert_allclose(stored.noise.draw(1, 7), alms[7], atol=5e-3)


def test_each_file_of_a_pair_gives_its_variance_in_its_own_unit(tmp_path):
    q = write(tmp_path / "q.fits", {"Q": (STOKES[0], "uK"), "VARIANCE": (COVARIANCE[0], "uK^2")})
    for stated in ("mK^2", None):
        u = write(tmp_path / "u.fits", {"U": (STOKES[1] / 1e3, "mK"), "VARIANCE": (COVARIANCE[2] / 1e6, stated)})
        np.testing.assert_allclose(variance(read([q, u]))[::2], COVARIANCE[::2], rtol=1e-5)


def test_a_noise_file_may_state_its_convention_under_either_keyword(tmp_path):
    columns = {
        key: value for key, value in planck_columns(STOKES, COVARIANCE * [[1], [-1], [1]]).items() if "COV" in key
    }
    noise = write(tmp_path / "n.fits", columns, POLCCONV=None, POL_CONV="IAU")
    np.testing.assert_allclose(variance(read(write(tmp_path / "m.fits", BARE), noise=noise)), COVARIANCE, rtol=1e-5)
