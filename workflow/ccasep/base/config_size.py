"""Limits on a config's size, so that one whose aliases multiply is refused before anything expands them."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from ccasep.base.errors import InputError

MAX_CONFIG_MEGABYTES = 20
MAX_CONFIG_VALUES = 500_000  # with every alias counted in full: 128 channels with 1000 simulations each have a quarter
MAX_CONFIG_DEPTH = 32
TOO_DEEP = f"is nested more than {MAX_CONFIG_DEPTH} deep, which is the limit. Check for an alias that holds itself."


def _members(value: Any) -> Iterable[Any]:
    """Return what a mapping or a list holds, and nothing for any other value."""
    if isinstance(value, Mapping):
        return value.values()
    return value if isinstance(value, list | tuple) else ()


def check_config_size(config: Any, where: str, members: Callable[[Any], Iterable[Any]] = _members) -> None:
    """Refuse a config that has too many values, or is nested too deeply. `where` names it in the message.

    `members` gives what a part of the config holds, if that is not made of mappings and lists.
    """
    level = [config]
    count = 0
    for _ in range(MAX_CONFIG_DEPTH + 1):
        deeper: list[Any] = []
        for part in level:
            deeper.extend(members(part))
            if count + len(deeper) > MAX_CONFIG_VALUES:
                raise InputError(
                    f"{where} has over {MAX_CONFIG_VALUES} values once its aliases are written out, "
                    "which is the limit. Check the aliases, and name long lists of files by a pattern with *."
                )
        if not deeper:
            return
        count += len(deeper)
        level = deeper
    raise InputError(f"{where} {TOO_DEEP}")
