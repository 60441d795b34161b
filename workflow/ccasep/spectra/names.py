"""What spectra are called, and in which order arrays hold them."""


def spectrum_names(spin: int) -> list[str]:
    """All the spectra of a field of this spin."""
    return ["EE", "BB", "EB"] if spin else ["TT"]


def auto_names(spin: int) -> list[str]:
    """Those that a CMB has, and that come first in `spectrum_names`."""
    return ["EE", "BB"] if spin else ["TT"]
