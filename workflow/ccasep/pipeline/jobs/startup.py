"""What the Snakefile does before any job: settle the config, or say what is wrong with it."""

import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

from ccasep.base.errors import InputError
from ccasep.pipeline.config.load import load_config
from ccasep.pipeline.config.schema import Config
from ccasep.pipeline.jobs.claims import claim_folder
from ccasep.pipeline.jobs.targets import check_targets

_KEPT_HEAP_BYTES = 2**30  # of freed memory, that a job holds on to for its next maps


def _stop(message: str) -> NoReturn:
    """Exit with the status of a usage error, and with no traceback for Snakemake to print."""
    print(f"ccasep cannot start:\n{message}", file=sys.stderr)
    sys.exit(2)


def requested_targets(command_line: Sequence[str]) -> list[str]:
    """The rules and files that Snakemake was asked for, as its own parser tells them from the values of options."""
    from snakemake.cli import get_argument_parser

    if "snakemake" not in command_line[0]:  # another program is using Snakemake's API
        return []
    targets = get_argument_parser().parse_known_args(command_line[1:])[0].targets or []
    return [os.path.relpath(target) if "/" in target else target for target in map(str, targets)]


def config_or_exit(given: Mapping[str, Any], files: Sequence[Path], targets: Iterable[str]) -> Config:
    """The resolved config, from what Snakemake read in `files`. It must suit the `targets`."""
    try:
        config = load_config(given, files)
        check_targets(targets, config)
    except InputError as error:
        _stop(str(error))
    return config


def prepare_environment() -> None:
    """Set what the scripts inherit."""
    home = Path(__file__).resolve().parents[3]
    if home.name == "workflow":  # they import the copy of ccasep that the Snakefile did
        inherited = os.environ.get("PYTHONPATH")
        os.environ["PYTHONPATH"] = f"{home}{os.pathsep}{inherited}" if inherited else str(home)
    # By default glibc returns each freed map to the system, and the next one pays to fault its pages in.
    os.environ.setdefault("MALLOC_MMAP_MAX_", "0")
    os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(_KEPT_HEAP_BYTES))


def claim_or_exit(folder: Path) -> None:
    """Keep other runs out of a run's folder."""
    try:
        claim_folder(folder)
    except InputError as error:
        _stop(str(error))
