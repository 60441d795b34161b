import pytest
import yaml

import toys
from ccasep.base.errors import InputError
from ccasep.pipeline.config.load import parse_config


def test_defaults_follow_nside_and_the_channels():
    config = toys.config(64)
    assert config.separation.channels == config.channel_names
    assert (config.separation.fwhm_arcmin, config.lmax, config.indices.nside) == (200, 191, 64)
    assert config.spectra.lmax <= config.separation.lmax


def test_a_resolved_config_resolves_to_itself():
    config = toys.config(model={"dust": {"temperature_k": "1.96e1"}})
    assert config.components["dust"]["temperature_k"] == 19.6
    assert parse_config(yaml.safe_load(yaml.safe_dump(config.model_dump(), sort_keys=False))) == config


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"nsides": 3}, "nsides: unknown key. Did you mean 'nside'"),
        ({"nside": 100}, "nside: must be a power of two"),
        ({"run": "../up"}, "run: '../up' cannot name a file"),
        ({"run": "a;b"}, "cannot name a file"),
        ({"lmax": 96}, "lmax: 96 is beyond what nside 32 holds"),
        ({"spectra": {"lmax": 500}}, "spectra.lmax: 500 is beyond"),
        ({"separation": {"channels": ["070", "100"]}}, "separation.channels: 2 channels are too few"),
        ({"separation": {"channels": ["070", "100", "999"]}}, "no channel '999'"),
        ({"separation": {"channels": yaml.safe_load("[070]")}}, "octal"),
        ({"model": {"dust": {"temperature": 20}}}, "model.dust.temperature: unknown key"),
        ({"model": {"dust": {"beta": {"min": 2, "max": 1}}}}, "model.dust.beta: needs min < start < max"),
        ({"model": {"haze": {"law": "none"}}}, "model.haze.law: there is no emission law"),
        ({"model": {"dust": {"beta": 1.5}, "synchrotron": None}}, "no parameter is fitted"),
        ({"cca": {"estimators": [{"name": "mine"}]}}, r"estimators\[mine\].method: is required"),
        ({"channels": [{"name": "a", "frequency_ghz": 30, "fwhm_arcmin": 1, "map": "no.fits"}]}, "no.fits"),
        ({"channels": [{"name": "a", "frequency_ghz": 30, "fwhm_arcmin": 1}] * 4}, "appears 4 times"),
        ({"channels": [{"name": "a", "fwhm_arcmin": 1}]}, r"channels\[a\].frequency_ghz: is required"),
    ],
)
def test_a_wrong_config_names_its_key(changes, message):
    with pytest.raises(InputError, match=message):
        parse_config(toys.raw_config() | changes)


def test_a_variant_inherits_what_was_written_but_not_what_followed_from_it():
    config = toys.config(
        64, separation={"channels": ["070", "143", "353"]}, variants={"wide": {"separation": {"fwhm_arcmin": 300}}}
    )
    wide = config.variant("wide")
    assert wide.separation.channels == ["070", "143", "353"]
    assert wide.separation.lmax < config.separation.lmax and wide.spectra.lmax < config.spectra.lmax
    assert parse_config(config.model_dump()) == config


def test_an_empty_key_has_its_default_unless_null_means_something():
    config = toys.config(model=None, lmax=None, variants=None, spectra={"mask_threshold": None})
    assert (len(config.components), config.lmax, config.spectra.mask_threshold) == (3, 95, None)


def test_r_needs_enough_realisations():
    few = {"noise_realisations": 5}
    assert toys.config().likelihood.enabled and not toys.config(monte_carlo=few).likelihood.enabled
    with pytest.raises(InputError, match="likelihood: 5 realisations are too few"):
        toys.config(monte_carlo=few, likelihood={"enabled": True})
