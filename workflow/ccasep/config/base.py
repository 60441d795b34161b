"""What every section of the config shares: strictness, names and paths."""

import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

MAX_NSIDE = 8192
MAX_CHANNELS = 128
NAME_PATTERN = r"[A-Za-z0-9][A-Za-z0-9_.+-]{0,63}"


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


def _check_name(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(
            f'YAML read this name as {value!r}, not as text. Put it in quotes, as in "030": '
            "unquoted, 030 is the octal number 24."
        )
    if not re.fullmatch(NAME_PATTERN, value):
        raise ValueError(
            f"{value!r} cannot name a file. Use up to 64 letters, digits and _ . + -, "
            "starting with a letter or digit."
        )
    return value


def _check_nside(value: int) -> int:
    if value & (value - 1) or not 8 <= value <= MAX_NSIDE:
        raise ValueError(f"must be a power of two from 8 to {MAX_NSIDE}, not {value}.")
    return value


def _locate(value: str, info: ValidationInfo) -> str:
    """An absolute path. Without folders in the context the value is already one."""
    if not info.context:
        return value
    tried = [Path(folder, Path(value).expanduser()).absolute() for folder in info.context["folders"]]
    for path in tried:
        if path.is_file():
            return str(path)
    places = " or ".join(dict.fromkeys(map(str, tried)))
    raise ValueError(f"there is no file {places}. Give a path that is absolute or relative to the config.")


Name = Annotated[str, BeforeValidator(_check_name)]
Nside = Annotated[int, AfterValidator(_check_nside)]
InputFile = Annotated[str, AfterValidator(_locate)]
Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(ge=1)]

# The default of a key that follows from other keys. `resolve` replaces it, so later code never sees None.
AUTO: Any = None
