"""What the Snakefile does before any job: settle the config, or say what is wrong with it."""

import fcntl
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

from ccasep.base.errors import InputError
from ccasep.files.store import SCRATCH_PREFIX
from ccasep.pipeline.config.load import load_config
from ccasep.pipeline.config.schema import Config
from ccasep.pipeline.jobs.targets import check_targets

_KEPT_HEAP_BYTES = 2**30  # of freed memory, that a job holds on to for its next maps


def _stop(message: str) -> NoReturn:
    """Exit with the status of a usage error, and with no traceback for Snakemake to print."""
    print(f"ccasep cannot start:\n{message}", file=sys.stderr)
    sys.exit(2)


def config_or_exit(given: Mapping[str, Any], files: Sequence[Path], arguments: Iterable[str]) -> Config:
    """The resolved config, from what Snakemake read in `files`. It must suit the targets among `arguments`."""
    try:
        config = load_config(given, files)
        check_targets(arguments, config)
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


def claim_folder(folder: Path) -> None:
    """Keep other runs out of a run's folder, and clear what a killed one left half-written.

    Unlike Snakemake's own lock, this one ends with the process, so a killed run resumes without --unlock.
    """
    folder.mkdir(parents=True, exist_ok=True)
    try:
        descriptor = os.open(folder / ".lock", os.O_CREAT | os.O_WRONLY)  # never closed, which would end the lock
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        _stop(f"another run is writing to {folder}. Wait for it, or give this one another `run` name.")
    except OSError as error:
        print(f"ccasep cannot lock {folder} ({error.strerror}); start no other run there.", file=sys.stderr)
    for path in folder.rglob(f"{SCRATCH_PREFIX}*"):
        path.unlink(missing_ok=True)
