"""index.html: one page, complete in itself, by which to judge a run."""

import base64
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined

from ccasep.base.version import __version__
from ccasep.report.checks import all_warnings, checks
from ccasep.report.figures.catalogue import PAGE_FIGURES

_LEAST_SCALE = 0.42
_TEMPLATE = Path(__file__).with_name("page.html")


@dataclass(frozen=True)
class PageFigure:
    """A figure as it was drawn."""

    png: bytes
    caption: str

    @property
    def least_width(self) -> int:
        """In the page's pixels: at less its labels could not be read."""
        width = int.from_bytes(self.png[16:20], "big")  # where every PNG file has it
        return round(_LEAST_SCALE * width)

    @property
    def source(self) -> str:
        """For an image's src."""
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


def with_error(value: float, sigma: float) -> str:
    """The error to two figures, and the value to the same place."""
    decimals = max(0, 1 - math.floor(math.log10(sigma))) if sigma > 0 else 3
    return f"{value:z.{decimals}f} \N{PLUS-MINUS SIGN} {sigma:.{decimals}f}".replace("-", "\N{MINUS SIGN}")


def _assumptions(inputs: str) -> list[str]:
    """The notes in what was understood of the inputs, each once."""
    lines = [line.strip() for line in inputs.splitlines()]
    return list(dict.fromkeys(line.removeprefix("note: ") for line in lines if line.startswith("note: ")))


def render_page(
    summary: Mapping[str, Any], config: Mapping[str, Any], inputs: str, figures: Mapping[str, PageFigure]
) -> str:
    """From summary.json, the resolved config, inputs.txt, and those of `PAGE_FIGURES` that the run has."""
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string(_TEMPLATE.read_text(encoding="utf-8"))
    return template.render(
        summary=summary,
        config=config,
        from_maps="cross_spectra" not in summary,
        simulated=any(channel["map"] is None for channel in config["channels"]),
        warnings=all_warnings(summary),
        checks=checks(summary),
        figures={
            part: {name: figures[name] for name in names if name in figures} for part, names in PAGE_FIGURES.items()
        },
        assumptions=_assumptions(inputs),
        inputs=inputs,
        version=__version__,
        with_error=with_error,
    )
