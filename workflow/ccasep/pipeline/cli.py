"""The `ccasep` command."""

import sys
from pathlib import Path

from ccasep.base.errors import InputError
from ccasep.base.version import __version__
from ccasep.pipeline.launch import launch
from ccasep.pipeline.shipped import own_or_shipped, workflow_root

USAGE = """\
usage: ccasep [run] [SNAKEMAKE OPTIONS] [TARGETS]   run the workflow here; results go to results/<run>/
       ccasep init [FILE]                           write a starter config (my_sky.yaml)
       ccasep check CONFIG [KEY=VALUE ...]          check a config and its files, and say what was understood
       ccasep --version

examples: ccasep --cores 2                          the demo
          ccasep --cores 2 --configfile my_sky.yaml
          ccasep --cores 2 --configfile litebird.yaml   a ready-made config, by its name
          ccasep --profile slurm --configfile my_sky.yaml
          ccasep run --help                         Snakemake's own options
"""


def _init(name: str = "my_sky.yaml") -> None:
    text = (workflow_root() / "config" / "starter.yaml").read_text(encoding="utf-8")
    try:
        with open(name, "x", encoding="utf-8") as handle:
            handle.write(text)
    except OSError as error:
        raise InputError(f"{name} was not written: {error.strerror}. Give another name.") from None
    print(f"Wrote {name}. Edit it, then run: ccasep check {name}")


def _check(name: str, *changes: str) -> None:
    import yaml

    from ccasep.files.yaml_text import read_yaml
    from ccasep.pipeline.config.load import load_config
    from ccasep.pipeline.config.survey import describe_inputs
    from ccasep.pipeline.config.validation import merged

    path = Path(own_or_shipped(name, "config"))
    try:
        overrides = {key: yaml.safe_load(value) for key, value in (change.split("=", 1) for change in changes)}
    except (ValueError, yaml.YAMLError):
        raise InputError(f"after the config, give changes as KEY=VALUE, not {' '.join(changes)}.") from None
    config = load_config(merged(read_yaml(path), overrides), [path])
    print(describe_inputs(config), end="")


def _run(arguments: list[str]) -> None:
    folders = {"--configfile": "config", "--configfiles": "config", "--profile": "profiles"}
    pairs = zip(["", *arguments], arguments, strict=False)
    located = [own_or_shipped(value, folders[option]) if option in folders else value for option, value in pairs]
    launch(["--snakefile", str(workflow_root() / "Snakefile"), *located])


def main() -> None:
    command, *rest = sys.argv[1:] or ["--help"]
    try:
        if command in ("-h", "--help") or (command in ("init", "check") and {"-h", "--help"} & set(rest)):
            print(USAGE, end="")
        elif command == "--version":
            print(f"ccasep {__version__}")
        elif command == "init" and len(rest) <= 1:
            _init(*rest)
        elif command == "check" and rest and not rest[0].startswith("-"):
            _check(*rest)
        else:
            _run(rest if command == "run" else [command, *rest])
    except InputError as error:
        sys.exit(f"ccasep: {error}")
