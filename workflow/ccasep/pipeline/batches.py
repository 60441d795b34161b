"""Batches of patches or realisations. A batch's name says what it holds: 0000-0024 is items 0 to 24."""


def batches(count: int, size: int) -> list[range]:
    """`count` items in batches of `size`; the last may be short."""
    return [range(first, min(first + size, count)) for first in range(0, count, size)]


def batch_name(batch: range) -> str:
    """What its file is called."""
    return f"{batch[0]:04d}-{batch[-1]:04d}"


def batch_range(name: str) -> range:
    """The inverse of `batch_name`."""
    first, last = name.split("-")
    return range(int(first), int(last) + 1)
