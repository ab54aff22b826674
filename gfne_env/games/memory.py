"""Refusing a game that would not fit in memory, before anything is allocated."""

import os
from contextlib import suppress
from pathlib import Path

_ASSUMED_BYTES = 8e9  # where the system does not say


class GameTooLargeError(MemoryError):
    """The game needs more memory than the limit allows."""


def default_memory_limit() -> float:
    """Half of the memory of the machine, or of its container if that is less, in bytes."""
    total = _ASSUMED_BYTES
    with suppress(AttributeError, ValueError, OSError):
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(ValueError, OSError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_bytes()))
    return total / 2


def require_memory(needed: float, limit: float, what: str) -> None:
    if needed > limit:
        raise GameTooLargeError(
            f"{what} needs at least {needed / 1e9:,.3g} GB, and the limit is {limit / 1e9:,.3g} GB. "
            "Make the game with a shorter horizon, or raise its memory_limit."
        )
