"""A stage may read any key of the config, so its rule must name each one, or a change would leave it stale."""

import re
import sys

import pytest

import skies
import toys
from ccasep.base.settings import Section
from ccasep.pipeline.config.derived import noise_lmax
from ccasep.pipeline.config.load import parse_config
from ccasep.pipeline.run import Run, RunInMemory, Stage
from ccasep.pipeline.snakemake.params import selected_settings
from ccasep.pipeline.stages.likelihood import fit_r
from ccasep.pipeline.stages.low_resolution import compute_reionisation, estimate_qml
from ccasep.pipeline.stages.minimum_variance import minimise_variance
from ccasep.pipeline.stages.moments import cross_channels
from ccasep.pipeline.stages.quality import assess_fit
from ccasep.pipeline.stages.spectra import check_null, estimate_spectra
from ccasep.pipeline.stages.theory import compute_theory
from ccasep.pipeline.stages.validation import compare_estimators, smooth_true_components
from low_skies import REIONISATION
from running import ROOT

RULES = "\n".join(path.read_text() for path in (ROOT / "workflow/rules").glob("*.smk"))
# What a rule's params must mention for a stage to use these members of the config.
COVERED_BY = {"sky_model": "components", "channel": "channel_settings", "estimator": "estimator=", "sky": "sky"}
COVERED_BY["cross_spectra"] = "cross_spectra_settings"
COVERED_BY |= dict.fromkeys(["likelihood.lensing", "likelihood.channels"], "low_resolution_method")


def params_of(rule):
    return re.search(rf"^rule {rule}:\n.*?    params:\n(.*?)    script:", RULES, re.DOTALL | re.MULTILINE)[1]


class Watched(Run):
    """Hands out finished results, and notes which stages they are from."""

    def __init__(self, finished):
        super().__init__(finished.config)
        self.finished = finished
        self.asked = set()

    def result(self, stage, *arguments):
        self.asked.add(stage)
        return self.finished.result(stage, *arguments)


def test_every_key_that_a_stage_reads_is_in_its_rules_params_or_in_those_upstream(monkeypatch):
    config = toys.config(
        16,
        simulation={"splits": True, "flaws": {"angle_rms_deg": 2, "leakage_rms": 0.01}},
        cca={"grid": {"step_deg": 60}, "estimators": [{"name": "harmonic"}, {"name": "adaptive"}]},
        separation={"estimator": "harmonic", "channels": ["070", "100", "143", "353"]},
        monte_carlo={"noise_realisations": 9, "perturbed_skies": 2},
    )
    finished = RunInMemory(config)
    finished.assume(compute_theory, skies.theory(47))
    finished.assume(compute_reionisation, REIONISATION)
    for last in (
        fit_r,
        estimate_qml,
        minimise_variance,
        cross_channels,
        check_null,
        assess_fit,
        compare_estimators,
        smooth_true_components,
    ):
        finished.result(last)
    finished.result(estimate_spectra, "noiseless")
    prefixes = {id(section): f"{key}." for key, section in config if isinstance(section, Section)} | {id(config): ""}
    read = set()

    def noting(section, name):
        value = object.__getattribute__(section, name)
        in_a_stage = "/pipeline/stages/" in sys._getframe(1).f_code.co_filename
        if in_a_stage and id(section) in prefixes and not isinstance(value, Section):
            read.add(prefixes[id(section)] + name)
        return value

    monkeypatch.setattr(Section, "__getattribute__", noting)
    declared = {stage: params_of(stage.make.__name__) for stage in (compute_theory, compute_reionisation)}
    for stage, *arguments in list(finished._kept):  # upstream stages come first
        if not isinstance(stage, Stage) or stage in declared:
            continue
        read.clear()
        watched = Watched(finished)
        stage(watched, *arguments)
        declared[stage] = params_of(stage.make.__name__) + "".join(declared[other] for other in watched.asked)
        for key in read - {"cca.estimators", "instrument.is_fitted"}:  # which pick the input files
            forms = [f'"{key}"', f'"{key.split(".")[0]}"', COVERED_BY.get(key, '"-"')]
            assert any(form in declared[stage] for form in forms), f"{stage.make.__name__} reads {key}"
    assert len(declared) > 18


def test_keys_of_the_same_name_in_two_sections_stay_apart():
    config = toys.config(64, spectra={"lmax": 50})
    assert selected_settings(config, "lmax", "spectra.lmax") == {"lmax": 191, "spectra.lmax": 50}


@pytest.mark.parametrize(("lmax", "expected"), [(20, 0), (32, 0), (33, 64), (47, 64)])
def test_bins_matter_to_the_noise_only_beyond_two_nside_of_the_coarsest_map(tmp_path, lmax, expected):
    channels = skies.write_sky(tmp_path)[0]
    assert (
        noise_lmax(parse_config({"run": "x", "nside": 32, "channels": channels, "spectra": {"lmax": lmax}})) == expected
    )
    assert noise_lmax(toys.config(16, spectra={"lmax": lmax})) == expected
