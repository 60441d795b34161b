"""From what the user wrote to a resolved config, or to a message that says what to change."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ccasep.config.base import Section
from ccasep.config.resolve import resolve
from ccasep.config.schema import Config
from ccasep.errors import InputError


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Mappings merge key by key; anything else, lists included, is replaced."""
    result = dict(base)
    for key, value in changes.items():
        both = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if both else value
    return result


def _key_path(location: Sequence[str | int], raw: Any, *, missing: bool) -> str:
    """channels[030].map for ("channels", 0, "map"), without the steps that pydantic adds for unions."""
    path = ""
    for step in location:
        if isinstance(raw, list) and isinstance(step, int):
            raw = raw[step]
            name = raw.get("name") if isinstance(raw, Mapping) else None
            path += f"[{name if isinstance(name, str) else step}]"
        elif isinstance(raw, Mapping) and step in raw:
            raw, path = raw[step], f"{path}.{step}"
    return (f"{path}.{location[-1]}" if missing else path).lstrip(".")


def _describe(fault: Mapping[str, Any], raw: Mapping[str, Any]) -> tuple[str, str]:
    path = _key_path(fault["loc"], raw, missing=fault["type"] == "missing")
    if fault["type"] == "extra_forbidden":
        keys = {key for section in Section.__subclasses__() for key in section.model_fields}
        close = get_close_matches(str(fault["loc"][-1]), keys - {fault["loc"][-1]}, 1)
        return path, "unknown key. " + (f"Did you mean '{close[0]}'?" if close else "See docs/config.md.")
    if fault["type"] == "missing":
        return path, "is required."
    if fault["type"] == "value_error":
        return path, str(fault["ctx"]["error"])
    return path, f"{fault['msg'].replace('Input ', '', 1)}; it is {str(fault['input'])[:60]!r}."


def parse_config(raw: Mapping[str, Any], folders: Sequence[Path] = ()) -> Config:
    """Relative paths are looked for in each of `folders`, then in the working folder."""
    try:
        return resolve(Config.model_validate(raw, context={"folders": [*folders, Path.cwd()]}))
    except ValidationError as error:
        faults = dict(_describe(fault, raw) for fault in error.errors())
        # A value that fits no member of a union is reported once, by the member that it got furthest into.
        deepest = [path for path in faults if not any(other.startswith(f"{path}.") for other in faults)]
        raise InputError("\n".join(f"{path}: {faults[path]}" for path in deepest[:12])) from None
