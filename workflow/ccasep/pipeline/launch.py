"""Starts Snakemake, having first read its config files: Snakemake's own reader takes only plain UTF-8."""

import hashlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import yaml

from ccasep.base.errors import InputError
from ccasep.files.store import write_text
from ccasep.files.yaml_text import read_yaml


def _readable(path: str) -> str:
    """The file itself if Snakemake would read it rightly, or else a clean copy that knows its folder."""
    content = read_yaml(path)
    try:
        if yaml.safe_load(Path(path).read_text(encoding="utf-8")) == content:
            return path
    except (UnicodeDecodeError, yaml.YAMLError):
        pass
    text = yaml.safe_dump({**content, "_folder": str(Path(path).absolute().parent)}, sort_keys=False)
    copy = Path(".snakemake", "configs", hashlib.sha256(text.encode()).hexdigest()[:16] + ".yaml").absolute()
    write_text(copy, text)
    return str(copy)


def with_readable_configs(arguments: Sequence[str]) -> list[str]:
    result, reading = [], False
    for argument in arguments:
        if argument.startswith("-"):
            option, _, value = argument.partition("=")
            reading = option in ("--configfile", "--configfiles")
            result += [option, _readable(value)] if reading and value else [argument]
        else:
            result.append(_readable(argument) if reading else argument)
    return result


def launch(arguments: Sequence[str]) -> NoReturn:
    try:
        command = [sys.executable, "-m", "snakemake", *with_readable_configs(arguments)]
    except InputError as error:
        sys.exit(f"ccasep cannot start:\n{error}")
    os.execv(sys.executable, command)


if __name__ == "__main__":
    launch(sys.argv[1:])
