"""From what the user wrote to a config, or to a message that says what to change."""

import os
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from ccasep.base.errors import InputError
from ccasep.base.settings import Section
from ccasep.channels.settings import MapFile
from ccasep.pipeline.config.presets import with_preset
from ccasep.pipeline.config.schema import Config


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
        keys = {key for section in Section.__subclasses__() + MapFile.__subclasses__() for key in section.model_fields}
        close = get_close_matches(str(fault["loc"][-1]), keys - {fault["loc"][-1]}, 1)
        return path, "unknown key. " + (f"Did you mean '{close[0]}'?" if close else "See docs/config.md.")
    if fault["type"] == "missing":
        return path, "is required."
    if fault["type"] == "value_error":
        return path, str(fault["ctx"]["error"])
    return path, f"{fault['msg'].replace('Input ', '', 1)}; it is {str(fault['input'])[:60]!r}."


def _search_path(raw: Mapping[str, Any], folders: list[Path]) -> list[Path]:
    if not isinstance(given := raw.get("data_folder"), str):
        return folders
    for folder in folders:
        if (found := Path(folder, os.path.expanduser(given)).absolute()).is_dir():
            return [found, *folders]
    raise InputError(f"data_folder: there is no folder '{given}'. Name the one that holds the input files.")


def _as_yaml_would_give(value: Any) -> Any:
    """Settings written in Python, with paths as text, tuples and arrays as lists, and numpy's numbers as plain ones."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.ndarray | np.generic):
        return _as_yaml_would_give(value.tolist())
    if isinstance(value, Mapping):
        return {key: _as_yaml_would_give(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_yaml_would_give(item) for item in value]
    return value


def validate(raw: Mapping[str, Any], folders: Sequence[Path] = ()) -> Config:
    """Check each key on its own. Relative paths are looked for in `folders`, then in the working folder."""
    raw = with_preset(_as_yaml_would_give(raw))
    search = _search_path(raw, [*folders, Path.cwd()])
    try:
        config = Config.model_validate(raw, context={"folders": search})
    except ValidationError as error:
        faults = dict(_describe(fault, raw) for fault in error.errors())
        # A value that fits no member of a union is reported once, by the member that it got furthest into.
        deepest = [path for path in faults if not any(other.startswith(f"{path}.") for other in faults)]
        raise InputError("\n".join(f"{path}: {faults[path]}" for path in deepest[:12])) from None
    config.data_folder = None  # every path is absolute now
    return config
