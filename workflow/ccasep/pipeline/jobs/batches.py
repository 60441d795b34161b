"""Names of batches, which say what they hold: 0000-0024 is items 0 to 24."""


def batch_names(count: int, size: int) -> list[str]:
    return [batch_name(first, min(first + size, count) - 1) for first in range(0, count, size)]


def batch_name(first: int, last: int) -> str:
    return f"{first:04d}-{last:04d}"


def batch_range(name: str) -> range:
    first, last = map(int, name.split("-"))
    return range(first, last + 1)
