"""The one way in which a reader says what it has assumed of a file.

A reader does not return its assumptions, so no caller can drop them. They reach every `noting` block that is open,
and otherwise the log. `ccasep check` opens each input with the jobs' own readers, inside such a block.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger(__name__)

_ledgers: ContextVar[tuple[list[str], ...]] = ContextVar("ledgers", default=())


def assume(where: str, found: str, assumption: str, key: str | None = None) -> None:
    """Record that the file `where` left something open. `key` is the setting that would settle it."""
    note = f"{where} {found}: assuming {assumption}"
    if key:
        note += f" (`{key}` sets this)"
    ledgers = _ledgers.get()
    if not ledgers:
        log.info("%s", note)
    for ledger in ledgers:
        if note not in ledger:
            ledger.append(note)


@contextmanager
def noting() -> Iterator[list[str]]:
    """A list that gains each assumption made within the block, once."""
    ledger: list[str] = []
    token = _ledgers.set((*_ledgers.get(), ledger))
    try:
        yield ledger
    finally:
        _ledgers.reset(token)
