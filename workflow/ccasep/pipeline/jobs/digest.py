"""A fingerprint of the library code behind a script: Snakemake does not follow imports."""

import hashlib
import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[2]
_IMPORT = re.compile(r"^\s*from ccasep\.([\w.]+) import", re.MULTILINE)


def _path(module: str) -> Path:
    return _PACKAGE / f"{module.replace('.', '/')}.py"


@cache
def _read(path: Path) -> tuple[str, list[Path]]:
    text = path.read_text(encoding="utf-8")
    return text, [_path(module) for module in _IMPORT.findall(text)]


def code_digest(script: Path, *modules: str, laws: Sequence[str] = ()) -> str:
    """Of the script, these modules of ccasep, and every one that they import, at any depth.

    `laws` are the user's files of emission laws, which count wherever laws are used.
    """
    found = [script, *map(_path, modules)]
    for path in found:
        found += [module for module in dict.fromkeys(_read(path)[1]) if module not in found]
    found += map(Path, laws if _path("emission.laws") in found else ())
    return hashlib.sha256("".join(_read(path)[0] for path in found).encode()).hexdigest()[:16]
