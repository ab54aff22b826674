"""Versioned files of arrays, with no pickle: a NumPy .npz whose `header` entry is JSON."""

import json
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gfne_env import __version__
from gfne_env.files import PathLike, atomic_path

Arrays = dict[str, NDArray[Any]]


class FormatError(ValueError):
    """A file that is cut off, damaged, of another kind, or from a later release."""


def stamp(kind: str, version: int) -> dict[str, Any]:
    """What every stored file begins with."""
    return {"format": f"gfne-{kind}", "format_version": version, "package_version": __version__}


def check_stamp(header: Any, kind: str, version: int, path: PathLike) -> None:
    found = header.get("format") if isinstance(header, dict) else None
    if found != f"gfne-{kind}":
        raise FormatError(f"{path} is not a gfne {kind} file" + (f"; its format is {found}" if found else ""))
    if header.get("format_version") not in range(1, version + 1):
        raise FormatError(
            f"{path} has format version {header.get('format_version')!r}, and this release reads up to "
            f"{version}. Upgrade gfne-env."
        )


def is_archive_of(path: PathLike, kind: str) -> bool:
    with (
        suppress(zipfile.BadZipFile, zlib.error, EOFError, ValueError, OSError, KeyError, TypeError),
        Path(path).expanduser().open("rb") as file,
        np.load(file, allow_pickle=False) as archive,
    ):
        return bool(json.loads(str(archive["header"]))["format"] == f"gfne-{kind}")
    return False


def write_archive(path: PathLike, kind: str, version: int, header: dict[str, Any], arrays: Arrays) -> None:
    entries: dict[str, Any] = {"header": np.array(json.dumps(stamp(kind, version) | header)), **arrays}
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, **entries)


@contextmanager
def read_archive(path: PathLike, kind: str, version: int) -> Iterator[tuple[dict[str, Any], Arrays]]:
    """The header and arrays. An error in making sense of them, inside the block, becomes a FormatError."""
    with Path(path).expanduser().open("rb") as file:
        if file.read(2) != b"PK":
            raise FormatError(f"{path} is not a gfne {kind} file")
        file.seek(0)
        try:
            with np.load(file, allow_pickle=False) as archive:
                arrays = {name: archive[name] for name in archive.files}
            header = json.loads(str(arrays.pop("header", "null")))
        except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, OSError, MemoryError) as error:
            raise FormatError(
                f"{path} is cut off or damaged, or is not a gfne {kind} file ({error})"
            ) from None
    check_stamp(header, kind, version, path)
    try:
        yield header, arrays
    except (KeyError, TypeError, ValueError, IndexError) as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else error
        raise FormatError(f"{path} is a damaged gfne {kind} file: {reason}") from None
