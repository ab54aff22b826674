"""Compiled code on disk. A cache only saves time: whatever is wrong with it, the code is compiled afresh."""

import hashlib
import os
import uuid
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from .notice import say_once

_CHECKSUM = hashlib.sha256().digest_size


def chosen_folder() -> Path | None:
    """Where the user wants all compiled code to be kept, if they have said."""
    return Path(chosen) if (chosen := os.environ.get("NUMBA_CACHE_DIR")) else None


def users_folder() -> Path:
    from numba.misc.appdirs import user_cache_dir

    return Path(user_cache_dir("gfne-env", False))


class CacheEntry:
    """One file, which is replaced whole, so that any number of processes may read and write it at once.

    Args:
        paths: where it may be. It is written to the first that allows it.
        key: all that its content depends on. The file's checksum covers this too.
    """

    def __init__(self, paths: Sequence[Path], key: bytes) -> None:
        self._paths, self._key = paths, key

    def read(self) -> bytes | None:
        """None if it is missing or damaged, or was written for another key."""
        for path in self._paths:
            with suppress(OSError):
                stored = path.read_bytes()
                if stored[:_CHECKSUM] == self._checksum(content := stored[_CHECKSUM:]):
                    return content
        return None

    def write(self, content: bytes) -> None:
        for path in self._paths:
            try:
                return _replace(path, self._checksum(content) + content)
            except OSError as error:
                problem = f"{path.parent} ({error.strerror})"
        say_once(
            f"compiled code cannot be kept in {problem}, so the next run will compile it again. "
            "NUMBA_CACHE_DIR chooses another folder",
            topic="cache",
        )

    def _checksum(self, content: bytes) -> bytes:
        return hashlib.sha256(self._key + content).digest()


def drop_oldest(folder: Path, most_bytes: float) -> None:
    with suppress(OSError):  # another process may be doing the same
        total = 0
        for entry in sorted(os.scandir(folder), key=lambda entry: -entry.stat().st_mtime):
            if (total := total + entry.stat().st_size) > most_bytes:
                os.remove(entry)


def _replace(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        temporary.write_bytes(content)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
