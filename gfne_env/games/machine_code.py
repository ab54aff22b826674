"""CasADi functions as machine code, by the LLVM that comes with Numba, with a cache on disk."""

import ctypes
import hashlib
import marshal
import os
import struct
import tempfile
import threading
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from weakref import WeakValueDictionary

import casadi
import llvmlite
import numpy as np
from llvmlite import binding as llvm

from ..arrays import Floats
from . import llvm_source
from .llvm_source import Program

MOST_OPTIMISED = 12_000  # instructions, which take about a second
_LONG = 50_000  # instructions executed, beyond which other threads run meanwhile
_CACHE_BYTES = 200e6  # beyond which the oldest files go
_CHECKSUM = hashlib.sha256().digest_size
_SIGNATURE = None, ctypes.c_char_p, ctypes.c_int64, ctypes.c_int64


class _Code:
    """Loaded machine code, which lasts as long as this object."""

    def __init__(self, object_file: bytes) -> None:
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target(optimise=False))
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address(llvm_source.NAME)
        self.call = ctypes.PYFUNCTYPE(*_SIGNATURE)(self.address)
        self.call_without_gil = ctypes.CFUNCTYPE(*_SIGNATURE)(self.address)


_LOADED: "WeakValueDictionary[str, _Code]" = WeakValueDictionary()
_LOADING = threading.Lock()


class NotCoveredError(ValueError):
    """The function has an operation that only CasADi's interpreter can do."""


class MachineCode:
    """A function of dense SX expressions, compiled. It gives the values that the interpreter gives.

    To `optimise` makes the code up to twice as fast, but takes time that grows faster than the function.
    """

    def __init__(self, function: casadi.Function, optimise: bool = True) -> None:
        if (program := Program.of(function)) is None:
            raise NotCoveredError(f"{function.name()} cannot be compiled")
        self.constants = np.array(program.constants, np.float64)
        self._constants_at, self._instructions = self.constants.ctypes.data, len(program.instructions)
        self.sizes = [*map(function.nnz_in, range(function.n_in()))]
        self.sizes += map(function.nnz_out, range(function.n_out()))
        with _LOADING:
            key = _key(program, optimise)
            self.code = _LOADED[key] = _LOADED.get(key) or _Code(_object_file(program, optimise, key))

    def run(self, rows: int, *table: int) -> None:
        """Apply it to that many rows. The `table` has each array's address and stride, and is not checked."""
        call = self.code.call_without_gil if rows * self._instructions > _LONG else self.code.call
        call(struct.pack(f"{len(table) + 2}q", self._constants_at, 0, *table), 0, rows)

    def bind(self, inputs: Sequence[Floats], outputs: Sequence[Floats]) -> "BoundCode":
        """Attach the arrays that calls will read and write."""
        return BoundCode(self, [*inputs, *outputs])


class BoundCode:
    """For compiled callers: `address(table, start, stop)` applies the function to those rows in turn.

    A row is one entry along an array's first axis, and is contiguous. Use `np.broadcast_to` for what all rows
    share. An output may be the next row of an input, which makes a rollout.
    """

    def __init__(self, compiled: MachineCode, arrays: Sequence[Floats]) -> None:
        for array, size in zip(arrays, compiled.sizes, strict=True):
            row = array[:1]
            if array.dtype != np.float64 or row.size != size or not row.flags.c_contiguous:
                raise ValueError(f"rows must be {size} contiguous floats, got an array of {array.shape}")
        self._kept = compiled, arrays
        entries = [(compiled.constants.ctypes.data, 0), *((a.ctypes.data, a.strides[0]) for a in arrays)]
        self._table = np.array(entries, np.int64)
        self.address, self.table = compiled.code.address, self._table.ctypes.data

    def __reduce__(self) -> tuple[object, ...]:
        raise TypeError("bound machine code holds addresses, and cannot be copied: bind the copied arrays")


def cache_folder() -> Path:
    """Under NUMBA_CACHE_DIR if that is set, and otherwise under the user's cache folder."""
    from numba.misc.appdirs import user_cache_dir

    return Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_dir("gfne-env", False)) / "machine-code"


def _object_file(program: Program, optimise: bool, key: str) -> bytes:
    path = cache_folder() / key
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[_CHECKSUM:]).digest() == stored[:_CHECKSUM]:
            return stored[_CHECKSUM:]
    with llvm.create_context() as context, llvm.parse_assembly(program.source(), context) as module:
        module.triple = llvm.get_process_triple()
        compiled: bytes = _target(optimise).emit_object(module)
    with suppress(OSError):  # without a cache, it is only slower
        _store(path, hashlib.sha256(compiled).digest() + compiled)
    return compiled


def _store(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
        file.write(data)
    os.replace(file.name, path)
    total = 0
    for entry in sorted(os.scandir(path.parent), key=lambda entry: -entry.stat().st_mtime):
        if (total := total + entry.stat().st_size) > _CACHE_BYTES:
            os.remove(entry)


def _key(program: Program, optimise: bool) -> str:
    content = marshal.dumps((program.arrays, program.instructions, optimise), 2)  # equal values, equal bytes
    return hashlib.sha256(_toolchain() + content).hexdigest()


@cache
def _toolchain() -> bytes:
    """All that the code depends on, besides the program."""
    versions = llvmlite.__version__, casadi.__version__, llvm.get_process_triple(), *_processor()
    return repr(versions).encode() + Path(llvm_source.__file__).read_bytes() + Path(__file__).read_bytes()


@cache
def _processor() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return "", ""


def _target(optimise: bool) -> llvm.TargetMachine:
    cpu, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu, features, opt=int(optimise), jit=True)
