"""Starts Snakemake, having first read its config files: Snakemake's own reader takes only plain UTF-8."""

import hashlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import yaml

from ccasep.base.errors import InputError
from ccasep.files.store import write_text
from ccasep.files.yaml_text import read_yaml

_CONFIG_OPTIONS = ("--configfile", "--configfiles")
_HASH_DIGITS = 16  # of a copy's name, which follows its contents so that runs side by side do not clash


def _snakemake_reads(path: str, content: dict[str, Any]) -> bool:
    """Whether a plain reader of UTF-8 YAML, as Snakemake's is, would get this `content` from the file."""
    try:
        return yaml.safe_load(Path(path).read_text(encoding="utf-8")) == content
    except (UnicodeDecodeError, yaml.YAMLError):
        return False


def _readable(path: str) -> str:
    """The file itself if Snakemake would read it rightly, or else a clean copy that knows its folder."""
    content = read_yaml(path)
    if _snakemake_reads(path, content):
        return path
    text = yaml.safe_dump({**content, "_folder": str(Path(path).absolute().parent)}, sort_keys=False)
    name = hashlib.sha256(text.encode()).hexdigest()[:_HASH_DIGITS]
    copy = Path(".snakemake", "configs", f"{name}.yaml").absolute()
    write_text(copy, text)
    return str(copy)


def with_readable_configs(arguments: Sequence[str]) -> list[str]:
    """Snakemake's arguments, with a clean copy in place of each config file that it would misread."""
    result = []
    naming_configs = False  # true from a config option up to the next option
    for argument in arguments:
        if argument.startswith("-"):
            option, _, value = argument.partition("=")
            naming_configs = option in _CONFIG_OPTIONS
            if naming_configs and value:
                result.extend([option, _readable(value)])
            else:
                result.append(argument)
        elif naming_configs:
            result.append(_readable(argument))
        else:
            result.append(argument)
    return result


def launch(arguments: Sequence[str]) -> NoReturn:
    """Replace this process by Snakemake, so that signals and the exit status are Snakemake's own."""
    try:
        command = [sys.executable, "-m", "snakemake", *with_readable_configs(arguments)]
    except InputError as error:
        sys.exit(f"ccasep cannot start:\n{error}")
    os.execv(sys.executable, command)


if __name__ == "__main__":
    launch(sys.argv[1:])
