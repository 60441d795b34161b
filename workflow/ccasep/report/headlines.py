"""summary.json as a few lines for the terminal."""

from collections.abc import Mapping
from typing import Any


def headlines(summary: Mapping[str, Any]) -> str:
    lines = [f"ccasep run '{summary['run']}'"]
    for name, entry in summary["estimators"].items():
        parts = [f"{entry['converged']:.0%} of {entry['patches']} patches converged"] if "patches" in entry else []
        parts += [
            f"{key} = {value['median']:.3f} +- {value['median_error']:.3f}"
            for key, value in entry.items()
            if isinstance(value, Mapping)
        ]
        lines.append(f"  {name}: {', '.join(parts)}")
    lines.append(f"  sky masked for spectra: {summary['masked_fraction']:.0%}")
    for name, entry in summary["spectra"].items():
        ratio = entry["median_separation_over_noise"]
        lines.append(f"  {name}: separation error is {ratio:.2f} of the noise error in the median bin")
    if r := summary["r"]:
        lines.append(f"  r = {r['value']:.3g} +- {r['sigma']:.2g}, below {r['upper_95']:.2g} at 95%")
    elif "BB" in summary["spectra"]:
        lines.append("  r was not fitted; likelihood: {enabled: true} fits it or says why it cannot")
    for name, probability in (summary["null_test"] or {}).items():
        lines += [f"  null test, {name}: probability to exceed {probability:.3f}"] if probability is not None else []
    lines.append(f"  reduced chi-squared of the fit: {summary['fit']['chi2_reduced']:.2f}")
    lines += [f"  WARNING: {warning}" for warning in summary["fit"]["warnings"]]
    return "\n".join(lines)
