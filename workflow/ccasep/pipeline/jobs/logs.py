"""A job's log."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ccasep.base.errors import InputError
from ccasep.files.store import PathLike


@contextmanager
def logged(path: PathLike) -> Iterator[logging.Logger]:
    """Progress goes to the file; warnings and errors reach the terminal too, bad input with no traceback."""
    log, to_file, to_terminal = (
        logging.getLogger("ccasep"),
        logging.FileHandler(path, "w", "utf-8"),
        logging.StreamHandler(),
    )
    to_file.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    to_terminal.setFormatter(logging.Formatter("ccasep %(levelname)s: %(message)s"))
    to_terminal.setLevel(logging.WARNING)
    log.handlers, log.propagate = [to_file, to_terminal], False
    log.setLevel(logging.INFO)
    try:
        yield log
    except InputError as error:
        log.error("%s", error)
        sys.exit(1)
    except Exception:
        log.exception("the job failed")
        sys.exit(1)
