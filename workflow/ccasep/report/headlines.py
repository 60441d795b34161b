"""Turn summary.json into a few lines for the terminal. Light to import, since the Snakefile reads it."""

import json
import re
from collections.abc import Mapping
from typing import Any

from ccasep.report.checks import all_warnings, instrument_line


def _estimator_line(name: str, entry: Mapping[str, Any]) -> str:
    """Return a line on one estimator of the spectral parameters, from its `entry` in summary.json.

    The line has the fraction of its fits in sky patches that converged, if it has any, and each spectral parameter's
    median value and median error.
    """
    parts = []
    if "patches" in entry:
        parts.append(f"{entry['converged']:.0%} of {entry['patches']} patches converged")
    for parameter, numbers in entry.items():
        if isinstance(numbers, Mapping):
            parts.append(f"{parameter} = {numbers['median']:.3f} +- {numbers['median_error']:.3f}")
    return f"{name}: {', '.join(parts)}"


def _r_line(r: Mapping[str, Any]) -> str:
    """Return a line with r, its error and its 95% upper limit, from the contents of r.json."""
    return f"r = {r['value']:.3g} +- {r['sigma']:.2g}, below {r['upper_95']:.2g} at 95%"


def _cross_spectra_lines(r: Mapping[str, Any]) -> list[str]:
    """Return lines on r, the other parameters and the goodness of fit of a run from cross-spectra, from its r.json."""
    others = {name: estimate for name, estimate in r["parameters"].items() if name != "r"}
    return [
        _r_line(r),
        *(f"{name} = {estimate['value']:.3g} +- {estimate['sigma']:.2g}" for name, estimate in others.items()),
        f"probability of a worse fit: {r['fit_probability']:.2g}",
        *r["notes"],
    ]


def _spectra_lines(summary: Mapping[str, Any]) -> list[str]:
    """Return lines on the mask, the size of the separation error, r, tau and the null tests, from summary.json.

    The separation error is that from imperfectly removed foregrounds.
    """
    lines = [f"sky masked for spectra: {summary['masked_fraction']:.0%}"]
    if chosen := summary.get("chosen_mask"):
        lines.append(
            "chosen from the data: " + ", ".join(f"{key}: {json.dumps(value)}" for key, value in chosen.items())
        )
    for name, entry in summary["spectra"].items():
        ratio = entry["median_separation_over_noise"]
        lines.append(f"{name}: separation error is {ratio:.2f} of the noise error in the median bin")
    if r := summary["r"]:
        lines.append(_r_line(r))
        if check := r.get("from_map"):
            lines.append(f"r from the CMB's bandpowers, as a check: {check['value']:.3g} +- {check['sigma']:.2g}")
    elif "BB" in summary["spectra"]:
        lines.append("r was not fitted; likelihood: {enabled: true} fits it or says why it cannot")
    if tau := summary.get("tau"):
        lines.append(f"tau = {tau['value']:.4f} +- {tau['sigma']:.4f}")
    for name, probability in (summary["null_test"] or {}).items():
        if probability is not None:
            lines.append(f"null test, {name}: probability to exceed {probability:.3f}")
    if worst := summary.get("worst_split_pair"):
        first, second = worst["splits"]
        lines.append(
            f"null test, worst of {worst['tests']} between pairs: {worst['spectrum']} of splits {first} and {second}, "
            f"probability to exceed {worst['probability']:.2g}"
        )
    return lines


def _lines(summary: Mapping[str, Any]) -> list[str]:
    """Return a run's main results as lines of text, in the order of the pipeline, from the contents of summary.json."""
    if "cross_spectra" in summary:
        return _cross_spectra_lines(summary["r"])
    lines = [_estimator_line(name, entry) for name, entry in summary["estimators"].items()]
    if instrument := summary.get("instrument"):
        lines.insert(0, f"instrument: {instrument_line(instrument)}")
        if angle := instrument.get("birefringence"):
            lines.insert(1, f"birefringence = {angle['value_deg']:.2f} +- {angle['sigma_deg']:.2f} degrees")
    return [*lines, *_spectra_lines(summary), f"reduced chi-squared of the fit: {summary['fit']['chi2_reduced']:.2f}"]


def headlines(summary: Mapping[str, Any]) -> str:
    """Return a run's name, main results and warnings as text for the terminal, from the contents of summary.json.

    Warnings come last, where a terminal leaves them in sight.
    """
    warnings = [f"WARNING: {warning}" for warning in all_warnings(summary)]
    return "\n  ".join([f"ccasep run '{summary['run']}'", *_lines(summary), *warnings])


def headlines_as_rst(summary: Mapping[str, Any]) -> str:
    """Return a run's warnings, then r and tau, then its other results, as reStructuredText for Snakemake's report.

    `summary` holds the contents of summary.json.
    """

    def plain(text: str) -> str:
        """Return the text on one line, with anything that could read as markup escaped, and +- as one sign."""
        return re.sub(r"([^\w ]|_)", r"\\\1", " ".join(text.split())).replace(r"\+\-", "\N{PLUS-MINUS SIGN}")

    warnings = [f"**Warning.** {plain(warning)}" for warning in all_warnings(summary)] or ["**No warnings.**"]
    lines = sorted(_lines(summary), key=lambda line: not line.startswith(("r ", "tau ")))
    return "\n\n".join([*warnings, *(plain(line) for line in lines)]) + "\n"
