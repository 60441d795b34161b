"""The steps that resolving any section is made of. A `key` is the path by which a message names a setting."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ccasep.base.errors import InputError
from ccasep.base.settings import Section
from ccasep.emission.bandpass import Band
from ccasep.pipeline.config.schema import Config

_SPARE_FOR_MOMENTS = 2  # channels beyond the components: one each for a falling and a rising foreground
_WORST_CONDITION = 1e6  # of the mixing matrix; beyond it, rounding in single precision swamps the components


def fill(section: Section, **defaults: Any) -> None:
    """Give these values to the keys that the user left unset."""
    for key, value in defaults.items():
        if getattr(section, key) is None:
            setattr(section, key, value)


def check_at_most(key: str, value: float, limit: float, why: str) -> None:
    """Refuse a value above `limit`. `why` names the limit, to follow the words "is beyond"."""
    if value > limit:
        raise InputError(f"{key}: {value:g} is beyond {why}. Set it to {limit:g} or less.")


def check_unique(key: str, names: Iterable[str]) -> None:
    """Refuse a repeated name, whatever its case: names become files, and some file systems ignore case."""
    for name, count in Counter(name.lower() for name in names).items():
        if count > 1:
            raise InputError(f"{key}: the name '{name}' appears {count} times. Give each its own.")


def check_lensing(config: Config) -> None:
    """Refuse to fit the amplitude of lensing where there is none."""
    if config.likelihood.lensing == "free" and not config.cosmology.lensing_amplitude:
        raise InputError("likelihood.lensing: free has nothing to scale. Raise cosmology.lensing_amplitude above 0.")


def check_mixing(key: str, config: Config, bands: Sequence[Band]) -> None:
    """Refuse a mixing matrix that is not finite, or is singular, in these bands at the parameters' starting values."""
    model = config.sky_model
    with np.errstate(all="ignore"):
        mixing = model.mixing(model.start, bands)
        # Scale the rows and columns, so that the condition does not depend on units.
        mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
        mixing /= np.linalg.norm(mixing, axis=0)
    if not np.isfinite(mixing).all():
        raise InputError(f"model: a law is zero or not finite in {key}. Check its parameters.")
    if np.linalg.cond(mixing) > _WORST_CONDITION:
        raise InputError(
            f"{key}: the mixing matrix is singular, so these channels cannot tell "
            f"{', '.join(config.components)} apart. Look for repeated frequencies or laws."
        )


def spare_channels_for_moments(names: Sequence[str], config: Config) -> bool:
    """Tell whether these channels leave enough to spare, beyond the components, to measure moments with."""
    return len(names) >= len(config.components) + _SPARE_FOR_MOMENTS


def enough_for_moments(names: Sequence[str], config: Config) -> bool:
    """Whether these channels can measure the foregrounds' moments, which needs polarization too."""
    return bool(config.spin) and spare_channels_for_moments(names, config)


def check_moments(key: str, names: Sequence[str], config: Config, otherwise: str) -> None:
    """Refuse `key: moments` if the channels `names` cannot measure them. `otherwise` is its other value."""
    if not enough_for_moments(names, config):
        needed = len(config.components) + _SPARE_FOR_MOMENTS
        raise InputError(
            f"{key}: moments needs stokes: QU and at least {needed} channels, and there are {len(names)}. "
            f"Use more channels, or {otherwise}."
        )


def check_channels(key: str, names: Sequence[str], config: Config, *, fitting: bool) -> None:
    """Refuse unknown channels, or too few: separating takes one for each component, and `fitting` one more."""
    check_unique(key, names)
    for name in names:
        if name not in config.channel_names:
            raise InputError(f"{key}: there is no channel '{name}'. Choose from {', '.join(config.channel_names)}.")
    components = len(config.sky_model.components)
    needed = components + 1 if fitting else components
    if len(names) < needed:
        goal = "fit the parameters of" if fitting else "separate"
        raise InputError(
            f"{key}: {len(names)} channels are too few to {goal} {components} components "
            f"({', '.join(config.components)}). Use at least {needed}, or drop a component from `model`."
        )
