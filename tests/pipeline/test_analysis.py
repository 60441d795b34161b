import gc
from pathlib import Path

import healpy as hp
import numpy as np
import pytest
import yaml
from astropy import units
from pixell import enmap

import ccasep
import skies
from mapfiles import write
from running import ROOT


def settings(channels):
    monte_carlo = {"noise_realisations": 2, "perturbed_skies": 2}
    return {"nside": 16, "lmax": 32, "channels": channels, "monte_carlo": monte_carlo}


@pytest.mark.parametrize("name", ["config", "paper", "paper_bright", "litebird", "so_sat"])
def test_every_ready_made_simulation_is_taken_as_a_file_by_its_name_or_as_a_dict(name):
    path = ROOT / f"config/{name}.yaml"
    given = yaml.safe_load(path.read_text())
    configs = [ccasep.Analysis(form)._run.config for form in (path, f"{name}.yaml", given)]
    assert configs[0] == configs[1] == configs[2]
    assert (configs[0].run, configs[0].nside) == (given["run"], given["nside"])


def test_paths_tuples_and_numpys_numbers_are_taken_wherever_yaml_has_text_lists_and_numbers(tmp_path):
    channels = skies.write_sky(tmp_path, splits=True)[0]
    plain = settings(channels) | {"data_folder": str(tmp_path), "spectra": {"bin_edges": [2, 10, 20]}}
    pythonic = plain | {"nside": np.int64(16), "data_folder": tmp_path, "spectra": {"bin_edges": np.array([2, 10, 20])}}
    pythonic["channels"] = [
        c | {"map": Path(Path(c["map"]).name), "splits": tuple(map(Path, c["splits"]))} for c in channels
    ]
    assert ccasep.Analysis(pythonic)._run.config == ccasep.Analysis(plain)._run.config


@pytest.mark.parametrize("method", ["index_maps", "separate"])
def test_a_misfit_is_warned_of_once(tmp_path, caplog, method):
    channels = [channel | {"noise": {"depth_uk_arcmin": 60}} for channel in skies.write_sky(tmp_path)[0]]
    analysis = ccasep.Analysis(settings(channels))
    getattr(analysis, method)()
    assert caplog.text.count("The noise seems misstated") == 1
    analysis.index_maps()
    assert caplog.text.count("The noise seems misstated") == 1


def test_changing_a_map_that_was_returned_changes_nothing_else(tmp_path):
    analysis = ccasep.Analysis(settings(skies.write_sky(tmp_path)[0]))
    analysis.separate()["cmb"][:] = 0
    analysis.index_maps()["beta_s"][:] = 0
    assert analysis.separate()["cmb"].all() and analysis.index_maps()["beta_s"].all()


def test_arrays_give_what_their_files_give(tmp_path):
    channels = skies.write_sky(tmp_path, splits=True)[0]
    beam = hp.gauss_beam(np.radians(channels[0]["fwhm_arcmin"] / 60), 40)
    kept = (np.arange(3072) > 200) * 1.0
    np.savetxt(tmp_path / "beam.txt", beam)
    np.savetxt(tmp_path / "band.txt", [[25, 1], [30, 1], [35, 1]])
    variance = np.full((2, 3072), 0.02)
    noise = write(tmp_path / "noise.fits", {"QQ_COV": (variance[0], None), "UU_COV": (variance[1], None)})
    files = [channels[0] | {"beam": tmp_path / "beam.txt", "bandpass": tmp_path / "band.txt", "noise": noise}]
    files += channels[1:]

    def maps(path):
        return hp.read_map(path, (0, 1))

    arrays = [
        c | {"map": maps(c["map"]), "splits": np.array(list(map(maps, c["splits"]))), "unit": "uK_CMB"} for c in files
    ]
    arrays[0] |= {"beam": beam, "bandpass": (np.array([25, 30, 35]), np.ones(3))}
    arrays[0]["noise"] = {"file": variance, "quantity": "variance"}
    arrays[1] |= {
        "map": arrays[1]["map"] / 1e3 * units.mK,
        "splits": list(arrays[1]["splits"] * units.uK),
        "unit": None,
    }
    mask = write(tmp_path / "mask.fits", {"MASK": (kept, None)})
    expected = ccasep.Analysis(settings(files) | {"mask": mask}).separate()["cmb"]
    analysis = ccasep.Analysis(settings(arrays) | {"mask": np.ma.masked_equal(kept, 0)})
    np.testing.assert_allclose(analysis.separate()["cmb"], expected, atol=1e-3 * np.nanstd(expected))
    assert "channels[0].map.fits states no frame" in analysis.inputs()
    folder = Path(analysis._run.config.mask.map[0]).parent
    del analysis
    gc.collect()
    assert not folder.exists()


def test_a_pixell_map_keeps_its_geometry(tmp_path):
    shape, wcs = enmap.fullsky_geometry(res=np.radians(3))
    values = enmap.enmap(np.random.default_rng(0).standard_normal((2, *shape)), wcs)
    channels = [c | {"map": values, "unit": "uK_CMB"} for c in skies.write_sky(tmp_path)[0]]
    assert "CAR" in ccasep.Analysis(settings(channels)).inputs()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"map": np.ones((3072, 2))}, r"channels\[0\]\.map: an array of shape \(3072, 2\) is not a HEALPix map"),
        ({"map": np.ones((2, 3072))}, "has no unit"),
        ({"noise": np.ones((3, 3072))}, "ROW1, ROW2, ROW3. Set noise.columns"),
        ({"beam": np.ones((20, 30))}, "is not a table"),
    ],
)
def test_an_array_that_could_be_misread_is_refused(tmp_path, changes, message):
    first, *others = skies.write_sky(tmp_path)[0]
    with pytest.raises(ccasep.InputError, match=message):
        ccasep.Analysis(settings([first | changes, *others]))
