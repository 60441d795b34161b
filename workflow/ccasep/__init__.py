"""CMB component separation by Correlated Component Analysis.

Only the names in `__all__` are public. Every submodule is private and may change between releases.
"""

from typing import TYPE_CHECKING, Any

from ccasep.base.errors import InputError
from ccasep.base.version import __version__

if TYPE_CHECKING:
    from ccasep.emission.laws import register_law
    from ccasep.pipeline.api import Analysis
    from ccasep.pipeline.finished import open_results

__all__ = ["Analysis", "InputError", "__version__", "open_results", "register_law"]

# The module that defines each public name that is slow to import.
_HOMES = {"Analysis": "pipeline.api", "open_results": "pipeline.finished", "register_law": "emission.laws"}


def __getattr__(name: str) -> Any:
    """Imports on first use, since every job imports this package and most need little of it."""
    from importlib import import_module

    if name not in _HOMES:
        raise AttributeError(f"module 'ccasep' has no attribute '{name}'")
    module = import_module(f"ccasep.{_HOMES[name]}")
    return getattr(module, name)
