"""The one error that users are meant to see."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A fault in a config or an input file. The message names the key or file, the cause and the fix."""


@contextmanager
def naming(key: str) -> Iterator[None]:
    """Puts a config key in front of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
