"""Compiled kernels on disk, each under a key that describes all that went into its code.

Numba's own cache watches only a kernel's file, and so misses a change in a constant or an inner function from
another. It also trusts its files, and raises if they are damaged or cannot be written.
"""

import dis
import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config, serialize
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from ..code_cache import CacheEntry, chosen_folder, users_folder

Interface = Callable[[Any], str | None]  # describes a function if it is a kernel


class StoredKernel:
    """A kernel has one file for each toolchain, which is replaced when the kernel changes.

    Args:
        function: the kernel's Python.
        settings: its types, and how it is compiled.
        interface: describes the kernels that it calls. Their bodies are no part of its code.
    """

    def __init__(self, function: Any, settings: str, interface: Interface) -> None:
        name = f"{function.__module__}.{function.__name__}-{_short_hash(_toolchain())}.nbc"
        key = "\n".join([_toolchain(), _own_sources(), settings, *_describe_function(function, interface)])
        folders = _folders(Path(function.__code__.co_filename).parent)
        self._entry = CacheEntry([folder / name for folder in folders], key.encode())

    def read(self) -> Any:
        """Numba's result of compiling it, or None."""
        if (content := self._entry.read()) is None:
            return None
        with global_compiler_lock:
            return CompileResult._rebuild(_context(), *pickle.loads(content))

    def write(self, compiled: Any) -> None:
        if not compiled.library.has_dynamic_globals:  # addresses, which hold in this process only
            with global_compiler_lock:
                self._entry.write(serialize.dumps(compiled._reduce()))


def _folders(source: Path) -> list[Path]:
    """As the user chose. Or else beside the source, and for a read-only install in the user's cache."""
    own = Path("kernels", _short_hash(str(source)))
    if chosen := chosen_folder():
        return [chosen / own]
    return [source / "__pycache__", users_folder() / own]


def _describe_function(function: Any, interface: Interface) -> Iterator[str]:
    yield repr((function.__defaults__, function.__kwdefaults__))
    values = [cell.cell_contents for cell in function.__closure__ or ()]
    names: list[str] = []  # of globals and of attributes
    for code in _with_nested(function.__code__):
        constants = [each for each in code.co_consts if not isinstance(each, CodeType)]
        yield repr((code.co_code, code.co_names, code.co_varnames, constants))
        loaded = (each.argval for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL")
        values += map(function.__globals__.get, dict.fromkeys(loaded))  # None for a built-in
        names += code.co_names
    for value in values:
        yield from _describe_value(value, names, interface)


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)


def _describe_value(value: Any, names: list[str], interface: Interface) -> Iterator[str]:
    """Numba freezes a global into the code, and likewise what is read from a module or a class."""
    if inspect.isfunction(value):
        yield from [described] if (described := interface(value)) else _describe_function(value, interface)
    elif inspect.ismodule(value) or inspect.isclass(value):
        yield f"{getattr(value, '__module__', '')} {value.__name__}"
        for name in names:
            if hasattr(value, name):
                others = [other for other in names if other != name]
                yield from _describe_value(getattr(value, name), others, interface)
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape, value.tobytes()))
    elif isinstance(value, tuple):
        yield repr((len(value), getattr(value, "_fields", None)))
        for part in value:
            yield from _describe_value(part, names, interface)
    else:
        yield repr(value)


@cache
def _context() -> Any:
    cpu_target.target_context.refresh()
    return cpu_target.target_context


@cache
def _toolchain() -> str:
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    switches = bool(config.BOUNDSCHECK), config.OPT, config.DEBUGINFO_DEFAULT
    with global_compiler_lock:
        return repr((versions, switches, _context().codegen().magic_tuple()))


@cache
def _own_sources() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()


def _short_hash(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:12]
