"""CMB component separation by Correlated Component Analysis.

Only the names in `__all__` are public. Every submodule is private and may change between releases.
"""

__version__ = "1.0.0"
__all__ = ["__version__"]
