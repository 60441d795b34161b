"""The section `instrument`, the I that its leakage needs, and the simulation's flaws."""

import numpy as np
import pytest

import ccasep
import skies
import toys
from ccasep.base.errors import InputError
from ccasep.inputs.observation import read_observation
from ccasep.inputs.settings import ChannelSettings
from ccasep.instrument.result import FittedInstrument
from ccasep.pipeline.config.load import parse_config
from ccasep.pipeline.run import RunInMemory
from ccasep.pipeline.snakemake.targets import check_targets
from ccasep.pipeline.stages.instrument import fit_instrument
from ccasep.pipeline.stages.moments import cross_regions
from ccasep.pipeline.stages.simulation import true_flaws
from ccasep.pipeline.stages.theory import compute_theory
from ccasep.report.validation.calibration import instrument_pulls
from mapfiles import STOKES, write

FLAWED = {"simulation": {"flaws": {"angle_rms_deg": 1}}}
INTENSITY = 10 * STOKES[0] + 3


@pytest.mark.parametrize(
    ("keys", "angles", "offsets", "shared_noise"),
    [
        ({}, False, False, False),
        (FLAWED, "auto", "auto", False),
        ({"simulation": {"splits": True, "flaws": {"noise_correlation": 0.5}}}, "auto", "auto", True),
        ({"simulation": {"splits": True, "flaws": {"noise_correlation": 0.5}}, "stokes": "I"}, False, False, True),
        (FLAWED | {"defaults": "1.1"}, False, False, False),
        (FLAWED | {"instrument": False}, False, False, False),
        ({"instrument": True}, "auto", "auto", True),
        ({"instrument": {"birefringence": True}}, "auto", False, False),
        ({"defaults": "1.1", "instrument": {"offsets": True}}, False, True, False),
    ],
)
def test_the_defaults_follow_the_field_the_simulation_and_the_release(keys, angles, offsets, shared_noise):
    settings = toys.config(**keys).instrument
    assert (settings.angles, settings.offsets, settings.shared_noise) == (angles, offsets, shared_noise)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"instrument": {"birefringence": True, "angles": False}}, "needs the angles"),
        ({"instrument": {"birefringence": True}, "stokes": "I"}, "stokes: QU"),
        (FLAWED | {"stokes": "I"}, "only shared noise"),
        ({"instrument": "litebird"}, "use `preset`"),
        ({"instrument": {"angles": "fit"}}, "instrument.angles"),
    ],
)
def test_settings_that_cannot_work_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        toys.config(**keys)


def test_a_file_that_the_run_does_not_fit_is_refused_as_a_target():
    check_targets(["results/toy/instrument/angles.csv"], toys.config(**FLAWED))
    with pytest.raises(InputError, match="does not fit that"):
        check_targets(["results/toy/instrument/birefringence.json"], toys.config(**FLAWED))


def intensity_of(**keys):
    settings = ChannelSettings(name="a", frequency_ghz=100, fwhm_arcmin=0, noise={"depth_uk_arcmin": 1}, **keys)
    return read_observation(settings, 2, with_intensity=True).intensity


def test_i_is_read_only_where_the_files_plainly_hold_it(tmp_path):
    def file(name, **columns):
        return write(tmp_path / f"{name}.fits", {key: (row / 1e3, "mK_CMB") for key, row in columns.items()})

    q, u = STOKES
    named, unnamed = file("iqu", TEMPERATURE=INTENSITY, Q=q, U=u), file("abc", A=INTENSITY, B=q, C=u)
    apart = [file(name, SIGNAL=row) for name, row in zip("iqu", (INTENSITY, q, u), strict=True)]
    for keys in (
        {"map": named},
        {"map": named, "columns": [2, 3]},
        {"map": unnamed, "columns": [1, 2, 3]},
        {"map": apart},
    ):
        np.testing.assert_allclose(intensity_of(**keys), INTENSITY, rtol=1e-5, atol=1e-5)
    odd_unit = write(tmp_path / "odd.fits", {"T": (INTENSITY, "furlong"), "Q": (q, "uK_CMB"), "U": (u, "uK_CMB")})
    for keys in (
        {"map": file("qu", Q=q, U=u)},
        {"map": unnamed, "columns": [2, 3]},
        {"map": apart[1:]},
        {"map": [apart[1], *apart[1:]]},
        {"map": file("tu", T=q, X=u), "columns": ["T", "X"]},
        {"map": odd_unit},
    ):
        assert intensity_of(**keys) is None


def test_a_simulations_flaws_are_recovered_and_survive_their_file(tmp_path):
    flaws = {"angle_rms_deg": 2, "offset_rms_uk": 3, "leakage_rms": 0.01, "birefringence_deg": 1}
    raw = toys.raw_config(16, simulation={"splits": True, "flaws": flaws | {"atmosphere_correlation": 0.8}})
    for channel in raw["channels"]:
        channel["noise"] = {"depth_uk_arcmin": 20, "knee_ell": 15, "knee_slope": -3}
    run = RunInMemory(parse_config(raw | {"instrument": {"birefringence": True}}))
    run.assume(compute_theory, skies.theory(47))
    fitted = run.result(fit_instrument)
    truth = np.array([true_flaws(run.config, name).parameters for name in fitted.flaws.names])
    rows = {row["quantity"]: row["pull_rms"] for row in instrument_pulls(fitted.flaws, truth, np.radians(1))}
    assert list(rows) == ["angles", "offsets", "leakage", "birefringence"] and max(rows.values()) < 3
    assert fitted.flaws.is_corrected.all()
    assert fitted.summary()["shared_noise"] == [["023", "030"], ["070", "100"], ["143", "217"]]
    expected = 0.8 / (1 + (fitted.correlation.ell / 15) ** 3)
    np.testing.assert_allclose(fitted.correlation.values[:, 2, 3], expected, atol=0.15)
    fitted.write(tmp_path / "fit.npz")
    assert FittedInstrument.read(tmp_path / "fit.npz").summary() == fitted.summary()


def test_own_maps_are_corrected_and_their_splits_set_the_noise_bias_of_r(tmp_path):
    channels = skies.write_sky(tmp_path, splits=True)[0]
    channels[2]["angle_deg"] = 3  # which the map does not have
    channels[3]["noise"] = {"depth_uk_arcmin": 14, "from_splits": False}  # it is 20
    analysis = ccasep.Analysis(
        {"nside": 16, "lmax": 32, "channels": channels, "spectra": {"bin_edges": [2, 12, 22, 33]}}
    )
    analysis._run.assume(compute_theory, skies.theory(47))
    fitted = analysis.instrument()
    assert list(fitted) == ["angles", "offsets", "leakage", "noise_correlation"] and fitted["leakage"].empty
    angles = fitted["angles"]
    assert angles.corrected.all() and np.abs(angles.angle_deg / angles.angle_deg_err).max() < 3.5
    assert angles.angle_deg_err[2] < 0.5
    spectra = analysis._run.result(cross_regions)
    assert np.mean(spectra.split_noise[:, 2:, 3, 3] / spectra.noise[:, 2:, 3, 3]) == pytest.approx(1, abs=0.1)
    assert 1.4 < spectra.noise_ratios[-1, 3] < 2.3 and len(spectra.pattern_errors) == 2 * len(channels)
    assert "noise power of f143 by 1." in spectra.notes_on_noise([channel["name"] for channel in channels])[0]
