"""List the tests that a run made of itself, from its summary. Light to import, since the Snakefile reads it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

# How the warnings of quality/fit.json begin. Any other warning there is about the index maps.
NOISE_MISSTATED = "The noise seems misstated"
FOREGROUNDS_OR_NOISE = "Unfitted foregrounds reach the faint sky, or the noise is misstated"
MODEL_MISFIT = "The model does not fit"
_LEAST_PROBABILITY = 0.001  # a null test fails below this probability to exceed, as the other tests do


@dataclass(frozen=True)
class Check:
    """One test that a run made of itself, with its outcome, as the report's page shows it."""

    name: str  # what holds if it passes, as in "The model fits"
    finding: str  # the numbers that it measured, in words
    warnings: list[str]  # none if it passed


def _null_check(summary: Mapping[str, Any]) -> list[Check]:
    """Return the null test of the data splits as a list of one check, from the contents of summary.json.

    Splits are maps from independent parts of the data, and should differ only by noise. The test fails if a spectrum's
    probability to exceed is below 0.001, or if the lowest probability of any pair of splits, times the number of such
    tests, is below 0.001. The list is empty if the run has no splits, or too few realisations for a probability.
    """
    probabilities = {name: value for name, value in (summary["null_test"] or {}).items() if value is not None}
    if not probabilities:
        return []
    failed = [
        f"{name} (probability {value:.1g})" for name, value in probabilities.items() if value < _LEAST_PROBABILITY
    ]
    worst = summary.get("worst_split_pair")
    if worst and worst["probability"] * worst["tests"] < _LEAST_PROBABILITY:
        first, second = worst["splits"]
        failed.append(f"{worst['spectrum']} of splits {first} and {second} (probability {worst['probability']:.1g})")
    warning = f"The splits differ by more than their noise, in {', '.join(failed)}. See figures/null_test.png."
    finding = ", ".join(f"{name} {value:.2g}" for name, value in probabilities.items())
    return [
        Check("The splits differ only by noise", f"probabilities to exceed: {finding}", [warning] if failed else [])
    ]


def _r_check(r: Mapping[str, Any] | None) -> list[Check]:
    """Return the goodness of fit and consistency tests of r as a list of one check, from the contents of r.json.

    The list is empty if r was not fitted or not tested, as in the results of release 1.0.0.
    """
    if not r or "warnings" not in r:
        return []
    findings = []
    if r["fit_probability"] is not None:
        findings.append(f"probability of a worse fit {r['fit_probability']:.2g}")
    if r["shifts"]:
        largest = max(abs(shift["significance"]) for shift in r["shifts"])
        findings.append(f"largest shift between parts of the data {largest:.1f} sigma")
    return (
        [Check("The B modes fit the model of r", "; ".join(findings), r["warnings"])]
        if findings or r["warnings"]
        else []
    )


def _instrument_check(instrument: Mapping[str, Any] | None) -> list[Check]:
    """Return the outcome of the fit of the instrument as a list of one check, from its entry in summary.json.

    The list is empty if nothing was fitted.
    """
    if not instrument:
        return []
    return [Check("The instrument's flaws could be fitted", instrument_line(instrument), instrument["warnings"])]


def instrument_line(instrument: Mapping[str, Any]) -> str:
    """Return a phrase on what was corrected of the instrument, from its entry in summary.json."""
    done = [kind for kind in ("angles", "offsets", "leakage") if instrument.get(kind, {}).get("corrected")]
    if instrument.get("shared_noise"):
        done.append("shared noise")
    line = f"corrected for {', '.join(done)}" if done else "nothing was corrected"
    if left_out := instrument.get("left_out"):
        line += f"; too little shared sky to fit {', '.join(left_out)}"
    return line


def checks(summary: Mapping[str, Any]) -> list[Check]:
    """Return every test that a run made of itself, in the order of the pipeline, from the contents of summary.json.

    They cover the noise, the model and the index maps, and any fit of the instrument, data splits, r and tau.
    """
    if "cross_spectra" in summary:
        return _r_check(summary["r"])
    fit = summary["fit"]
    r_warnings = (summary["r"] or {}).get("warnings", [])
    noise_warnings = [text for text in fit["warnings"] if text.startswith((NOISE_MISSTATED, FOREGROUNDS_OR_NOISE))]
    model_warnings = [text for text in fit["warnings"] if text.startswith(MODEL_MISFIT)]
    index_warnings = [text for text in fit["warnings"] if text not in (*noise_warnings, *model_warnings, *r_warnings)]
    estimator = summary["separation_estimator"]
    converged = summary["estimators"][estimator].get("converged")
    how_fitted = "fitted as fields" if converged is None else f"{converged:.0%} of the patches converged"
    ratios = fit["channel_noise_ratios"].values()
    noise_left = f"in the faint sky, the channels' residuals are {min(ratios):.2f} to {max(ratios):.2f} of its rms"
    galaxy_left = (
        f"in the bright Galaxy, {fit['foreground_excess']:.3g} times the noise power is left, "
        f"and {fit['model_excess']:.3g} times in what no index could explain"
    )
    unmeasured = summary.get("unmeasured", [])
    run_checks = [
        *([Check("The data can measure what is reported", "not all of it", unmeasured)] if unmeasured else []),
        *_instrument_check(summary.get("instrument")),
        Check("The noise is as stated", noise_left, noise_warnings),
        Check("The model fits", galaxy_left, model_warnings),
        Check("The index maps converged within their bounds", f"{estimator}: {how_fitted}", index_warnings),
        *_null_check(summary),
        *_r_check(summary["r"]),
    ]
    if tau := summary.get("tau"):
        finding = f"probability of a worse fit {tau['fit_probability']:.2g}"
        run_checks.append(Check("The largest scales fit the model of tau", finding, tau["warnings"]))
    return run_checks


def all_warnings(summary: Mapping[str, Any]) -> list[str]:
    """Return the warnings of all the tests that a run made of itself, from the contents of summary.json."""
    if "cross_spectra" in summary:
        return summary["r"]["warnings"]
    split_warnings = [warning for check in _null_check(summary) for warning in check.warnings]
    tau_warnings = (summary.get("tau") or {}).get("warnings", [])
    of_instrument = summary.get("instrument", {}).get("warnings", [])
    return [*summary.get("unmeasured", []), *of_instrument, *summary["fit"]["warnings"], *split_warnings, *tau_warnings]
