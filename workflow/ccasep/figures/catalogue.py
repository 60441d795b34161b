"""Which figures there are, and what each needs. Light to import, since the Snakefile reads it."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

INDICES, COMPONENTS, SPECTRA = "3. Index maps", "4. Components", "5. Spectra"


@dataclass(frozen=True)
class Entry:
    name: str  # of the figure, its function and its caption
    module: str
    stage: str
    needs: tuple[str, ...]  # keys of `Run.products`

    def function(self) -> Callable[..., Any]:
        return getattr(import_module(f"ccasep.figures.{self.module}"), self.name)


FIGURES = {
    entry.name: entry
    for entry in (
        Entry("index_maps", "maps", INDICES, ("indices",)),
        Entry("components", "maps", COMPONENTS, ("components",)),
        Entry("mask", "maps", SPECTRA, ("mask",)),
        Entry("spectra", "spectra", SPECTRA, ("spectra",)),
    )
}
