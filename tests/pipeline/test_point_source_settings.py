"""The keys `point_sources` and `fill_holes_deg`."""

import pytest
import yaml

import skies
import toys
from ccasep.base.errors import InputError
from ccasep.pipeline.config.derived import calibration_config
from ccasep.pipeline.config.load import load_config, parse_config
from ccasep.pipeline.config.repairs import notes_on_repairs

WITH_SOURCES = {"simulation": {"point_sources": True}}


@pytest.fixture
def catalogue(tmp_path):
    (tmp_path / "sources.csv").write_text("GLON,GLAT\n184.56,-5.78\n309.52,19.42\n")
    return str(tmp_path / "sources.csv")


@pytest.mark.parametrize(
    ("keys", "find", "fill_holes_deg"),
    [
        ({}, False, 6),
        (WITH_SOURCES, True, 6),
        (WITH_SOURCES | {"stokes": "I"}, False, 0),
        (WITH_SOURCES | {"defaults": "1.0"}, False, 0),
        (WITH_SOURCES | {"defaults": "1.1"}, False, 0),
        (WITH_SOURCES | {"point_sources": False, "fill_holes_deg": 0}, False, 0),
        (WITH_SOURCES | {"point_sources": None, "fill_holes_deg": None}, True, 6),
        (WITH_SOURCES | {"nside": 256}, True, 6),
        (WITH_SOURCES | {"nside": 512}, False, 0),
        (WITH_SOURCES | {"nside": 512, "point_sources": True, "fill_holes_deg": 3}, True, 3),
        ({"defaults": "1.1", "point_sources": True, "fill_holes_deg": 3}, True, 3),
    ],
)
def test_the_defaults_follow_the_field_the_sky_and_the_release(keys, find, fill_holes_deg):
    config = toys.config(**keys)
    assert config.point_sources.model_dump() == {"find": find, "catalogue": None}
    assert config.fill_holes_deg == fill_holes_deg


def test_r_has_a_note_only_if_fine_maps_that_may_hold_sources_were_not_searched():
    (note,) = notes_on_repairs(toys.config(nside=512, **WITH_SOURCES))
    assert "`nside: 256`" in note
    assert not notes_on_repairs(toys.config(nside=512))
    for keys in ({"nside": 256}, {"point_sources": True}, {"defaults": "1.1"}):
        assert not notes_on_repairs(toys.config(**{"nside": 512} | WITH_SOURCES | keys))


@pytest.mark.parametrize("given", ["sources.csv", {"catalogue": "sources.csv"}, {"catalogue": {"file": "sources.csv"}}])
def test_a_catalogue_is_found_beside_the_config_and_leaves_the_search_on(tmp_path, catalogue, given):
    raw = {"run": "x", "nside": 32, "channels": skies.write_sky(tmp_path)[0], "point_sources": given}
    config = load_config(raw, [tmp_path / "config.yaml"])
    assert config.point_sources.find and config.point_sources.catalogue.file == catalogue
    assert parse_config(yaml.safe_load(yaml.safe_dump(config.recorded(), sort_keys=False))) == config


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"fill_holes_deg": 16}, "fill_holes_deg: should be less than or equal to 15"),
        ({"point_sources": "absent.csv"}, "point_sources: there is no file"),
        ({"point_sources": {"catalog": "a.csv"}}, "Did you mean 'catalogue'"),
    ],
)
def test_bad_settings_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        toys.config(**keys)


@pytest.mark.parametrize("keys", [{"point_sources": True}, {"fill_holes_deg": 3}])
def test_a_run_from_cross_spectra_refuses_them(catalogue, keys):
    with pytest.raises(InputError, match=f"{next(iter(keys))}: is for maps"):
        parse_config({"run": "x", "cross_spectra": catalogue, **keys})


def test_calibration_inherits_them_but_searches_skies_whose_sources_are_not_the_catalogues(catalogue):
    config = toys.config(point_sources=catalogue, fill_holes_deg=4)
    small = parse_config(calibration_config(config))
    assert (small.point_sources, small.fill_holes_deg) == (config.point_sources, 4)
    config = toys.config(point_sources={"find": False, "catalogue": catalogue}, **WITH_SOURCES)
    assert parse_config(calibration_config(config)).point_sources.model_dump() == {"find": True, "catalogue": None}
