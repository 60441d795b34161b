"""What every script starts with: its log, and the run that it works on."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ccasep.base.errors import InputError
from ccasep.files.store import PathLike
from ccasep.pipeline.config.schema import Config
from ccasep.pipeline.paths import Paths
from ccasep.pipeline.run import RunOnDisk


def _start_log(path: PathLike) -> logging.Logger:
    """Progress goes to the file; warnings and errors reach the terminal too."""
    to_file = logging.FileHandler(path, "w", "utf-8")
    to_file.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    to_terminal = logging.StreamHandler()
    to_terminal.setFormatter(logging.Formatter("ccasep %(levelname)s: %(message)s"))
    to_terminal.setLevel(logging.WARNING)
    log = logging.getLogger("ccasep")
    log.handlers = [to_file, to_terminal]
    log.propagate = False
    log.setLevel(logging.INFO)
    return log


@contextmanager
def job(snakemake: Any) -> Iterator[RunOnDisk]:
    """The run, variant or control that the job's `run` wildcard names. Bad input ends the job with no traceback."""
    log = _start_log(snakemake.log[0])
    try:
        family = Paths.of_run(Config(**snakemake.config)).family()
        yield RunOnDisk(family[snakemake.wildcards.run])
    except InputError as error:
        log.error("%s", error)
        sys.exit(1)
    except Exception:
        log.exception("the job failed")
        sys.exit(1)
