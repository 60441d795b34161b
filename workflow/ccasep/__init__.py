"""CMB component separation by Correlated Component Analysis.

Only the names in `__all__` are public. Every submodule is private and may change between releases.
"""

from ccasep.emission.laws import register_law
from ccasep.errors import InputError

__version__ = "1.0.0"
__all__ = ["InputError", "__version__", "register_law"]
