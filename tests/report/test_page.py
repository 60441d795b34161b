"""index.html, and the first page of Snakemake's report."""

import re
from html.parser import HTMLParser

import pytest
from docutils.core import publish_doctree

import toys
from ccasep.report.checks import all_warnings, checks
from ccasep.report.headlines import headlines_as_rst
from ccasep.report.page import PageFigure, render_page, with_error
from ccasep.report.quality import _warnings

MARKUP = '<script>alert("x")</script> *a* `b`_ |c| {{ 7 * 7 }}'
INDEX = {"median": 3.0, "median_error": 0.04}
FIT = {"chi2_reduced": 1.0, "noise_ratio": 1.0, "model_excess": 1.0, "foreground_excess": 1.0, "warnings": []}
FIT["channel_noise_ratios"] = {"a": 1.0}
TESTED = {"fit_probability": 0.5, "warnings": []}
SUMMARY = {
    "run": "toy",
    "estimators": {"adaptive": {"beta_s": INDEX}},
    "separation_estimator": "adaptive",
    "masked_fraction": 0.2,
    "spectra": {"BB": {"median_separation_over_noise": 0.4}},
    "r": TESTED | {"value": -0.00123, "sigma": 0.00234, "upper_95": 0.004, "shifts": [{"significance": -1.5}]},
    "tau": TESTED | {"value": 0.0544, "sigma": 0.0021, "lmax": 32, "configured": 0.054},
    "null_test": {"EE": 0.3, "BB": None},
    "fit": FIT,
}


class Page(HTMLParser):
    def __init__(self, summary, inputs="", **changes):
        super().__init__()
        self.tags, self.text = [], ""
        figures = {"spectra": PageFigure(b"picture", MARKUP)}
        self.feed(render_page(summary, toys.config().model_dump() | changes, inputs, figures))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += re.sub(r"\s+", " ", data)


def test_the_page_has_its_parts_in_order_and_needs_no_other_file():
    page = Page(SUMMARY)
    parts = [attributes["id"] for tag, attributes in page.tags if tag == "h2"]
    assert parts == ["warnings", "parameters", "power-spectra", "maps", "checks", "assumptions"]
    links = [own[key] for _, own in page.tags for key in ("href", "src") if key in own]
    assert {link for link in links if link[1:] not in parts} == {"data:image/png;base64,cGljdHVyZQ=="}
    expected = [
        "All 6 checks passed",
        "r = \N{MINUS SIGN}0.0012 ± 0.0023",
        "0.0544 ± 0.0021",
        "beta fitted from 1 to 2.5",
    ]
    assert all(text in page.text for text in expected)


def test_users_text_stays_text_on_both_pages():
    summary = SUMMARY | {"fit": FIT | {"warnings": [MARKUP]}}
    page = Page(summary, f"channel a\n  note: {MARKUP}")
    assert page.text.count(MARKUP) == 4 and "script" not in dict(page.tags)
    first, second, *_ = publish_doctree(headlines_as_rst(summary)).children
    assert first.astext() == f"Warning. {MARKUP}" and second.astext().startswith("r = -0.00123 ± 0.0023")


def test_an_intensity_run_and_one_without_fits_have_pages_too():
    bare = {key: value for key, value in SUMMARY.items() if key != "tau"} | {"r": None, "null_test": None}
    assert Page(bare).text.count("Not fitted") == 2
    assert "Tensor" not in Page(bare, stokes="I").text


def real_warnings(**changes):
    return {"fit": FIT | {"warnings": _warnings(FIT | {"beams_judged": 1e4} | changes)}}


@pytest.mark.parametrize(
    ("changes", "failed"),
    [
        (real_warnings(channel_noise_ratios={"a": 2}), "noise is as stated"),
        (real_warnings(model_excess=9), "model fits"),
        (real_warnings(foreground_excess=9), "model fits"),
        ({"fit": FIT | {"warnings": ["beta_s is on its bound."]}}, "index maps"),
        ({"null_test": {"EE": 1e-4}}, "splits"),
        ({"worst_split_pair": {"splits": [1, 3], "spectrum": "BB", "probability": 1e-5, "tests": 18}}, "splits"),
        ({"r": SUMMARY["r"] | {"warnings": ["Of r."]}, "fit": FIT | {"warnings": ["Of r."]}}, "model of r"),
        ({"tau": SUMMARY["tau"] | {"warnings": ["Of tau."]}}, "model of tau"),
    ],
)
def test_each_warning_fails_its_own_check_and_no_other(changes, failed):
    summary = SUMMARY | changes
    (check,) = [check for check in checks(summary) if check.warnings]
    assert failed in check.name and check.warnings == all_warnings(summary)
    assert "checks passed" not in Page(summary).text


@pytest.mark.parametrize(("value", "sigma", "text"), [(12.34, 5.6, "12.3 ± 5.6"), (-1e-9, 0.0123, "0.000 ± 0.012")])
def test_a_value_is_rounded_as_its_error_is(value, sigma, text):
    assert with_error(value, sigma) == text


def test_the_page_says_what_was_corrected_of_the_instrument_and_no_longer_assumes_it():
    assumed = "gains and angles are exact, and the noise of different channels is independent."
    assert assumed in " ".join(Page(SUMMARY).text.split())
    largest = {"channel": MARKUP, "column": "angle_deg", "value": 0.52, "sigma": 0.031}
    instrument = {
        "angles": {"corrected": True, "probability": 0.0, "largest": largest},
        "offsets": {"corrected": False, "probability": 0.4, "largest": largest},
        "birefringence": {"value_deg": 0.35, "sigma_deg": 0.2},
        "shared_noise": [["093", "145"], ["225", "280"]],
        "warnings": ["rotated far"],
    }
    summary = SUMMARY | {"instrument": instrument}
    page = Page(summary)
    text = " ".join(page.text.split())
    assert assumed not in text and "Beams, bands and gains are exact." in text and "script" not in page.tags
    for phrase in ("0.520 \N{PLUS-MINUS SIGN} 0.031 degrees", "were left as they are", "093 and 145; 225 and 280."):
        assert phrase in text
    assert "corrected for angles, shared noise" in text and all_warnings(summary) == ["rotated far"]
    assert "birefringence" in headlines_as_rst(summary)
