from dataclasses import replace
from itertools import combinations_with_replacement

import healpy as hp
import numpy as np
import pytest
import sacc

import toys
from ccasep.base.lazy import LazyArrays
from ccasep.emission.bandpass import Band
from ccasep.inputs.spectra.sacc_spectra import read_sacc
from ccasep.inputs.spectra.spectra_file import Selection
from ccasep.spectra.channel_bandpowers import ChannelBandpowers, denoised
from ccasep.spectra.channel_export import bandpass_table, write_channel_sacc
from ccasep.spectra.cross_channel import measure_channel_spectra
from ccasep.spectra.decoupling import decoupling_for
from ccasep.spectra.pseudo import MaskedTransform
from ccasep.sphere.masks import apodise
from ccasep.sphere.pixels import latitudes_deg
from running import assert_same_results

ELL = np.arange(65)
SHAPE = (ELL >= 2) * 1e3 / (1.0 + ELL) ** 2
SCALES = {"100": 1.0, "030": 3.0, "353": -2.0}  # not in the order of their names
BEAMS = {"030": 600, "100": 100, "353": 60}
NOISE = 0.3
SKY = {"ee": 2.0, "eb": 0.5, "be": 0.5, "bb": 1.25}  # times SHAPE


def export(folder, cross, stated_noise):
    rng = np.random.default_rng(0)
    first, second = toys.gaussian_alm(np.array([SHAPE, SHAPE]), rng)
    sky = np.array([np.sqrt(2) * first, first / np.sqrt(8) + np.sqrt(1.125) * second])
    channels = []
    for name, scale in SCALES.items():
        beam = hp.gauss_beam(np.radians(BEAMS[name] / 60), 64)
        noises = [toys.gaussian_alm(np.full((2, 65), 2 * NOISE), rng) for _ in range(2)]
        halves = scale * sky * beam[hp.Alm.getlm(64)[0]] + noises
        channel = toys.channel(
            int(name), halves.mean(axis=0), beam, np.outer([stated_noise, 0, stated_noise], np.ones(12288))
        )
        channels.append(replace(channel, splits=LazyArrays(2, halves.__getitem__), split_variances=np.full(2, 2.0)))
    mask = apodise(abs(latitudes_deg(32)) > 12, 15).astype("f4")
    transfer = hp.gauss_beam(np.radians(150 / 60), 64)
    spectra = measure_channel_spectra(channels, transfer, MaskedTransform(mask, 64, 2), seed=1, draws=8, cross=cross)
    decoupling = decoupling_for(mask, transfer, list(range(6, 55, 4)), 2)
    bandpowers = ChannelBandpowers.of(spectra, decoupling, response=transfer, mask=mask, variance=np.ones(12288))
    paths = {part: str(folder / f"{part}.sacc") for part in ("signal", "noise", "fiducial")}
    for part, path in paths.items():
        write_channel_sacc(path, bandpowers, channels, part)
    return paths, bandpowers


@pytest.mark.parametrize(("cross", "stated_noise"), [(False, NOISE), (True, 1.1 * NOISE)])
def test_the_points_are_the_skys_spectra_within_their_covariance(tmp_path, cross, stated_noise):
    file = sacc.Sacc.load_fits(export(tmp_path, cross, stated_noise)[0]["signal"])
    file.keep_selection(measured=1)
    model = []
    for point in file.data:
        window = point["window"].weight[:, point["window_ind"]]
        model.append(np.prod([SCALES[name] for name in point.tracers]) * SKY[point.data_type[3:]] * window @ SHAPE)
    residual = file.mean - model
    assert residual @ np.linalg.solve(file.covariance.dense, residual) / len(residual) == pytest.approx(1, abs=0.3)
    assert len(file.get_ell_cl("cl_be", "100", "353")[0]) == len(file.get_ell_cl("cl_eb", "353", "353")[0]) == 12
    assert file.get_ell_cl("cl_bb", "030", "100")[0].max() < 38  # its beam has died by then
    tracer = file.tracers["030"]
    assert tracer.type_name == "NuMap"
    np.testing.assert_allclose(tracer.beam, hp.gauss_beam(np.radians(10), 64))


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    return export(tmp_path_factory.mktemp("export"), True, NOISE)


@pytest.mark.parametrize("fields", ["b", "eb"])
def test_the_files_have_all_that_bbpower_looks_for_and_no_more(exported, fields):
    """It orders the maps by sorted name and then by field, and wants one spectrum for each pair in that order."""
    paths, bandpowers = exported
    signal, noise, fiducial = map(sacc.Sacc.load_fits, paths.values())
    maps = [(name, field) for name in sorted(signal.tracers) for field in fields]
    wanted = [(f"cl_{one[1]}{other[1]}", one[0], other[0]) for one, other in combinations_with_replacement(maps, 2)]
    signal.keep_indices([at for at, point in enumerate(signal.data) if set(point.data_type[3:]) <= set(fields)])
    assert len(signal.mean) == len(signal.covariance.covmat) == 12 * len(wanted)
    for kind, *names in wanted:
        assert all(len(file.get_ell_cl(kind, *names)[1]) == 12 for file in (signal, noise, fiducial))
        assert signal.get_bandpower_windows(signal.indices(kind, tuple(names))).weight.shape == (65, 12)
    np.linalg.cholesky(signal.covariance.covmat)
    np.testing.assert_allclose(noise.get_ell_cl("cl_bb", "100", "100")[1][:5], NOISE, rtol=0.15)
    # Its beam has died in the last bin.
    assert noise.get_ell_cl("cl_bb", "030", "030")[1][-1] > 1e5 * NOISE
    if fields == "eb":
        np.testing.assert_array_equal(signal.get_ell_cl("cl_be", "030", "100")[1], bandpowers.signal[2, :, 0, 1])


def test_the_signals_file_alone_reads_back_as_the_spectra_that_power_laws_are_fitted_to(exported):
    paths, bandpowers = exported
    back = read_sacc(paths["signal"], Selection(), noise=None, fiducial=None, covariance=None).spectra
    direct = bandpowers.b_modes(back.bands, [1, 0, 2], list(range(12)))
    direct = direct.checked(windows_from="", covariance_from="", fiducial_from="")
    assert not back.usable[-1, 0] and not back.gaussian_bins.all()
    for name in ("total", "fiducial"):
        np.testing.assert_allclose(getattr(back, name)[back.measured], getattr(direct, name)[direct.measured])
    np.testing.assert_allclose(back.covariance, direct.covariance)


def test_noise_that_the_weights_flatten_has_as_many_modes_as_the_whole_sky():
    variance = np.where(latitudes_deg(32) > 0, 1, 9.0)
    mask = variance**-0.5
    channel = toys.channel(100, np.zeros((2, 2145), complex), np.ones(65), np.outer([1, 0, 1], variance))
    spectra = measure_channel_spectra(
        [channel], np.ones(65), MaskedTransform(mask, 64, 2), seed=1, draws=2, cross=False
    )
    decoupling = decoupling_for(mask, np.ones(65), [40, 41], 2)
    bandpowers = ChannelBandpowers.of(spectra, decoupling, response=np.ones(65), mask=mask, variance=variance)
    pair = np.zeros(1, int)
    expected = 2 * bandpowers.noise[1, 0] ** 2 * (1 + 1 / 2) / 81
    np.testing.assert_allclose(bandpowers.covariance("BB", 0, pair, pair), expected)


@pytest.mark.parametrize(
    ("band", "edges"), [(Band.delta(90), (90 - 1e-6, 90 + 1e-6)), (Band.top_hat(150, 40), (130, 170))]
)
def test_the_bandpass_integrates_a_spectrum_as_the_real_one_does(band, edges):
    frequencies, response = bandpass_table(band)
    mean = np.trapezoid(response * frequencies**3.5, frequencies) / np.trapezoid(response, frequencies)
    assert mean == pytest.approx(np.diff(np.power(edges, 4.5))[0] / 4.5 / np.diff(edges)[0], rel=1e-5)


def test_only_power_that_stands_above_the_noises_scatter_is_kept():
    noise = np.array([1.0, 4, 9])
    rms = np.outer(np.sqrt(noise), np.sqrt(noise))
    np.testing.assert_allclose(
        denoised(rms * np.diag([0.7, 1.3, 5]), np.diag(noise), 75), np.diag([1, 4, 45]), atol=1e-12
    )


def test_the_same_spectra_give_the_same_bytes(tmp_path):
    for name in ("first", "second"):
        (tmp_path / name).mkdir()
        export(tmp_path / name, False, NOISE)
    assert assert_same_results(tmp_path / "first", tmp_path / "second") == 3
