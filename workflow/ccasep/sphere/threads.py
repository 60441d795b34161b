"""How many threads the transforms use. Each sum is made by one thread, so the results do not depend on it."""

from ducc0 import misc

_threads = 1


def use_threads(count: int) -> None:
    """From now on, in this process."""
    global _threads
    _threads = count
    if count > 1:
        misc.resize_thread_pool(count)


def threads() -> int:
    """As last set, or one."""
    return _threads
