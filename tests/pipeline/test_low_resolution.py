"""From map files to the low-resolution CMB, its spectra and r, and the settings that lead there."""

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits

import skies
import toys
from ccasep.base.errors import InputError
from ccasep.files import map_header
from ccasep.pipeline.config.load import parse_config
from ccasep.pipeline.config.low_resolution import joins_r, low_bins, low_resolution_limits, qml_edges, r_fit_edges
from ccasep.pipeline.config.survey import describe_inputs
from ccasep.pipeline.paths import Paths
from ccasep.pipeline.run import RunInMemory
from ccasep.pipeline.snakemake.targets import Targets, check_targets
from ccasep.pipeline.stages.likelihood import fit_r
from ccasep.pipeline.stages.low_resolution import compute_reionisation, estimate_qml, separate_low_resolution
from ccasep.pipeline.stages.preparation import prepare_channel
from ccasep.pipeline.stages.theory import compute_theory
from low_skies import REIONISATION
from mapfiles import write

TRUE_R = 2.0
CASES = {
    "moments": {},
    "moments with free lensing": {"likelihood": {"lensing": "free"}},
    "gls beside moments": {"low_resolution": {"method": "gls"}},
    "gls beside the map": {"likelihood": {"method": "map"}, "galactic_cut_deg": 15},
}


def run_on(channels, **changes):
    settings = {"run": "x", "nside": 16, "lmax": 32, "channels": channels}
    settings["cca"] = {"estimators": [{"name": "adaptive"}]}
    settings["monte_carlo"] = {"noise_realisations": 30, "perturbed_skies": 6}
    settings["spectra"] = {"bin_edges": [2, 6, 10, 14, 18, 22, 26], "mask_threshold": None}
    run = RunInMemory(parse_config(settings | changes))
    run.assume(compute_theory, skies.theory(32))
    run.assume(compute_reionisation, REIONISATION)
    return run


def assert_covers(cmb, truth, tolerance=0.15):
    """For some power of the foregrounds within two sigma of the stated one."""
    error = cmb.data - cmb.response @ cmb.modes.from_alm(truth)
    factors = np.exp(np.array([2, -2]) * cmb.foreground_width)
    covariances = [cmb.known_covariance + factor * cmb.foregrounds.sum(axis=0) for factor in factors]
    least, most = (error @ np.linalg.solve(own, error) / len(error) for own in covariances)
    assert least < 1 + tolerance
    assert most > 1 - tolerance


@pytest.mark.parametrize("case", CASES)
def test_the_map_is_within_its_covariance_of_the_truth_and_joins_the_fit_of_r(tmp_path, case):
    channels, truth = skies.write_sky(tmp_path, r=TRUE_R, depth=20, splits=case == "moments")
    run = run_on(channels, **CASES[case])
    assert_covers(run.result(separate_low_resolution), truth)
    numbers = run.result(fit_r).numbers
    assert numbers["pixel_lmax"] == 9
    assert numbers["value"] == pytest.approx(TRUE_R, abs=2.5 * numbers["sigma"])
    # On a whole sky pixels gain little, so multipoles that counted twice would show.
    least = {"moments": 0.85, "gls beside moments": 0.81}.get(case, 0.75)
    assert least < numbers["sigma"] / numbers["without_pixels"]["sigma"] < 1.1


def test_intensity_has_tt_and_no_tau(tmp_path):
    channels, _ = skies.write_sky(tmp_path, spin=0, depth=40, splits=True)
    run = run_on(channels, stokes="I", galactic_cut_deg=10)
    qml = run.result(estimate_qml)
    assert 0.5 < toys.rms((qml.value("TT") - qml.expected("TT", skies.theory(32).scalar[:1])) / qml.error("TT")) < 1.5
    assert Targets(Paths.of_run(run.config)).files("qml", "tau") == ["results/x/spectra/qml.npz"]
    with pytest.raises(InputError, match="tau is measured from polarization"):
        check_targets(["results/x/likelihood/tau.json"], run.config)


def test_a_channels_own_matrix_takes_its_stripes_out_of_the_map(tmp_path):
    channels, truth = skies.write_sky(tmp_path, nside=8, depth=20, frequencies=[30, 70, 100, 143, 353])
    rng = np.random.default_rng(0)
    stripes = np.array([toys.to_map(toys.gaussian_alm(np.full((2, 7), 0.01), rng), 8).ravel() for _ in range(10)])
    variance = np.radians(20 / 60) ** 2 * 768 / (4 * np.pi)
    np.save(tmp_path / "n.npy", variance * np.eye(1536) + stripes.T @ stripes)
    with fits.open(channels[2]["map"], "update") as hdus:
        for name, added in zip(
            ("Q_STOKES", "U_STOKES"), (rng.standard_normal(10) @ stripes).reshape(2, -1), strict=True
        ):
            hdus[1].data[name] += added
    channels[2]["noise"] = {"matrix": {"file": str(tmp_path / "n.npy"), "quantity": "covariance", "ordering": "RING"}}
    run = run_on(channels, nside=8, lmax=16, spectra={"mask_threshold": None}, low_resolution={"nside": 4})
    cmb = run.result(separate_low_resolution)
    assert run.config.low_resolution.method == "gls"
    assert_covers(cmb, truth, 0.3)
    powers = np.linalg.eigvalsh(cmb.noise)
    assert powers[-1] < 30 * np.median(powers)


def test_patterns_that_an_inverse_covariance_projects_out_are_marginalised(tmp_path):
    channels, truth = skies.write_sky(tmp_path, nside=8, depth=20, frequencies=[30, 70, 100, 143, 353])
    rng = np.random.default_rng(0)
    variance = np.radians(20 / 60) ** 2 * 768 / (4 * np.pi)
    for channel in channels[1:4]:  # each lacks other patterns, which hold what is not the sky
        patterns = [toys.to_map(toys.gaussian_alm(np.ones((2, 4)), rng), 8).ravel() for _ in range(3)]
        patterns = np.linalg.qr(np.transpose(patterns))[0]
        projector = np.eye(1536) - patterns @ patterns.T
        np.save(tmp_path / channel["name"], (projector / variance).astype("f4"))
        with fits.open(channel["map"], "update") as hdus:
            data = hdus[1].data
            maps = projector @ np.append(data["Q_STOKES"], data["U_STOKES"]) + patterns @ rng.normal(0, 30, 3)
            data["Q_STOKES"], data["U_STOKES"] = maps.reshape(2, -1)
        matrix = {"file": f"{tmp_path / channel['name']}.npy", "quantity": "inverse_covariance", "ordering": "RING"}
        channel["noise"] = {"matrix": matrix}
    run = run_on(channels, nside=8, lmax=16, spectra={"mask_threshold": None}, low_resolution={"nside": 4})
    cmb = run.result(separate_low_resolution)
    assert len(cmb.templates) == 9
    for channel in channels[1:4]:  # the prior on each is wider than what the map holds of it
        templates = run.result(prepare_channel, channel["name"], "data").noise.unmeasured
        assert np.linalg.norm(templates, axis=1).min() > 30 * np.sqrt(4 * np.pi / 768)
    assert_covers(cmb, truth, 0.3)


def test_maps_with_a_cosine_window_give_the_cmb(tmp_path):
    rng = np.random.default_rng(0)
    ell = np.arange(17)
    truth = toys.gaussian_alm(skies.theory(16).scalar[1:], rng)
    galaxy = np.outer([100, 50], (ell >= 2) * np.maximum(ell, 1) ** -2.4)
    sources = np.array([truth, toys.gaussian_alm(galaxy, rng), toys.gaussian_alm(galaxy, rng)])
    cosine = np.where(ell <= 3, 1, np.cos(np.pi / 2 * (ell - 3) / 17) ** 2)[hp.Alm.getlm(16)[0]]
    channels = []
    for nu in (30, 70, 100, 143, 353):
        maps = toys.to_map(np.tensordot(toys.mixing(nu, 3.0, 1.5), sources, 1) * cosine, 8)
        maps += rng.normal(0, 2 / hp.nside2resol(8, arcmin=True), maps.shape)
        path = write(tmp_path / f"{nu}.fits", {"Q": (maps[0], "uK_CMB"), "U": (maps[1], "uK_CMB")})
        channel = {"name": f"f{nu}", "frequency_ghz": nu, "cosine_window": [3, 20], "pixel_window": False}
        channels.append(channel | {"map": path, "noise": {"depth_uk_arcmin": 2}})
    run = run_on(channels, nside=8, lmax=16, spectra={"mask_threshold": None}, low_resolution={"nside": 4})
    assert_covers(run.result(separate_low_resolution), truth, 0.3)
    assert "cosine from l = 3 to 20" in describe_inputs(run.config)
    with pytest.raises(InputError, match="lower multipole first"):
        run_on([own | {"cosine_window": [20, 3]} for own in channels], nside=8, lmax=16)


def test_by_default_it_has_nside_16_and_serves_r_to_the_end_of_the_bump():
    config = parse_config({"run": "x", "nside": 64, "preset": "litebird"})
    limits = low_resolution_limits(config)
    assert (limits.nside, limits.lmax, limits.inner_nside, limits.inner_lmax) == (16, 32, 32, 64)
    assert qml_edges(config) == list(range(2, 34))
    assert joins_r(config)
    assert r_fit_edges(config)[low_bins(config)] == 17


@pytest.mark.parametrize(
    ("changes", "enabled"),
    [
        ({"galactic_cut_deg": 35}, False),
        ({"simulation": {"scan": "ground"}}, False),
        ({"spectra": {"lmin": 10}}, False),
        ({"likelihood": {"lmin": 20}}, True),
        ({"likelihood": {"method": "map", "lensing": "free"}}, True),
    ],
)
def test_when_it_is_left_out_of_the_run_or_of_r(changes, enabled):
    config = parse_config({"run": "x", "nside": 64, "preset": "litebird"} | changes)
    assert (config.low_resolution.enabled, joins_r(config)) == (enabled, False)
    targets = Targets(Paths.of_run(config))
    assert ("tau" in targets.figures, "tau" in targets.possible_figures) == (enabled, True)


def test_a_small_mask_for_the_spectra_leaves_it_out_and_widens_its_bins(tmp_path):
    mask = write(tmp_path / "mask.fits", {"MASK": (1.0 * (np.arange(3072) < 460), None)})
    settings = toys.config(32, spectra={"mask": mask}).low_resolution
    assert (settings.enabled, settings.bin_width) == (False, 4)


@pytest.mark.parametrize(("kept", "expected"), [(460, (False, 4)), (3000, (True, 1))])
def test_a_large_zipped_mask_gives_the_same_defaults(tmp_path, monkeypatch, kept, expected):
    monkeypatch.setattr(map_header, "_MOST_SAMPLED_ZIP_BYTES", 100)
    mask = write(tmp_path / "mask.fits.gz", {"MASK": (1.0 * (np.arange(3072) < kept), None)})
    for key in ({"mask": mask}, {"spectra": {"mask": mask}}):
        settings = toys.config(32, **key).low_resolution
        assert (settings.enabled, settings.bin_width) == expected


def test_check_says_that_a_large_zipped_hit_map_is_taken_to_have_no_gaps(tmp_path, monkeypatch):
    raw = toys.raw_config(32)
    hits = write(tmp_path / "hits.fits.gz", {"HITS": (np.ones(3072), None)})
    raw["channels"][0]["noise"] = {"depth_uk_arcmin": 100, "hits": hits}
    assert "too large a gzip file" not in describe_inputs(parse_config(raw))
    monkeypatch.setattr(map_header, "_MOST_SAMPLED_ZIP_BYTES", 100)
    config = parse_config(raw)
    assert config.low_resolution.enabled
    assert "hits.fits.gz is too large a gzip file to sample: assuming that it has no wide" in describe_inputs(config)


def test_a_size_that_would_not_fit_is_refused_with_the_figure_even_as_a_target():
    settings = {"nside": 32, "memory_gb": 4}
    with pytest.raises(InputError, match=r"at 32 its matrices need [\d.]+ GB, and there are 4\."):
        toys.config(64, low_resolution=settings)
    config = toys.config(64, low_resolution=settings | {"enabled": False})
    check_targets(["results/toy/spectra/cmb.csv"], config)
    with pytest.raises(InputError, match="its matrices need"):
        check_targets(["results/toy/spectra/qml.csv"], config)
