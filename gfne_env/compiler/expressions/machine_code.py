"""CasADi functions as machine code, by the LLVM that comes with Numba, with a cache on disk."""

import ctypes
import hashlib
import marshal
import struct
import threading
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from functools import cache
from pathlib import Path
from weakref import WeakValueDictionary

import casadi
import llvmlite
import numpy as np
from llvmlite import binding as llvm
from numpy.typing import ArrayLike

from ...arrays import Floats
from ..code_cache import CacheEntry, chosen_folder, drop_oldest, users_folder
from ..notice import compile_notice
from . import llvm_source, lockstep
from .llvm_source import Program

MOST_OPTIMISED = 12_000  # instructions, which take about a second
_NOTICED = 20_000  # instructions to compile, beyond which the user is told
_LONG = 50_000  # instructions executed, beyond which other threads run meanwhile
_CACHE_BYTES = 200e6  # beyond which the oldest files go
_FLOAT = np.dtype(np.float64)
_SIGNATURE = None, ctypes.c_char_p, ctypes.c_int64, ctypes.c_int64


class _Code:
    """Loaded machine code, which lasts as long as this object."""

    def __init__(self, object_files: Iterable[bytes]) -> None:
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target(optimise=False))
        for object_file in object_files:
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
    """An SX function, from `compile_functions` or `in_lockstep`. It gives the values that CasADi gives."""

    def __init__(self, function: casadi.Function, code: _Code, constants: ArrayLike, work_size: int) -> None:
        self.code, self.constants = code, np.array(constants, np.float64)
        self.work_size, self._instructions = work_size, function.n_instructions()
        self._constants_at = self.constants.ctypes.data
        self.sizes: list[int] = [*map(function.nnz_in, range(function.n_in()))]
        self.sizes += map(function.nnz_out, range(function.n_out()))

    def run(self, block: Floats, rows: int, *offsets: int | Floats) -> None:
        """Apply it to the first rows of a block, which lie along its last axis. Any thread may.

        The `offsets` say how many entries after the start of a row each input and output begins. In
        place of one, a vector is an input that all rows share.
        """
        if block.dtype != _FLOAT or not block.flags.carray:
            raise ValueError(f"the block must be contiguous, writable float64, got {block.dtype}")
        width, start = block.shape[-1], block.ctypes.data
        work = np.empty(self.work_size) if self.work_size else None
        table = [self._constants_at, 0, 0 if work is None else work.ctypes.data, 0]
        room = block.size - (rows - 1) * width
        for offset, size in zip(offsets, self.sizes, strict=True):
            if isinstance(offset, np.ndarray):
                if offset.dtype != _FLOAT or offset.shape != (size,) or not offset.flags.c_contiguous:
                    raise ValueError(
                        f"{size} contiguous float64 are needed, got {offset.dtype} {offset.shape}"
                    )
                table += offset.ctypes.data, 0
                continue
            if rows > 0 and not 0 <= offset <= room - size:
                raise ValueError(f"{rows} rows of {size} at offset {offset} overrun a block of {block.shape}")
            table += start + 8 * offset, 8 * width
        call = self.code.call_without_gil if rows * self._instructions > _LONG else self.code.call
        call(struct.pack(f"{len(table)}q", *table), 0, rows)

    def bind(self, inputs: Sequence[Floats], outputs: Sequence[Floats], rows: int) -> "BoundCode":
        """Attach the arrays that calls will read and write, up to that many rows."""
        if not all(array.flags.writeable for array in outputs):
            raise ValueError("outputs must be writable")
        return BoundCode(self, [*inputs, *outputs], rows)


class BoundCode:
    """For one compiled caller at a time: `address(table, start, stop)` applies the function to those rows.

    A row is one entry along an array's first axis, and is contiguous. Use `np.broadcast_to` for what all rows
    share. An output may be the next row of an input, which makes a rollout.
    """

    def __init__(self, compiled: MachineCode, arrays: Sequence[Floats], rows: int) -> None:
        for array, size in zip(arrays, compiled.sizes, strict=True):
            row = array[:1]
            is_dense = row.flags.c_contiguous and array.flags.aligned
            if array.dtype != _FLOAT or len(array) < rows or row.size != size or not is_dense:
                raise ValueError(
                    f"{rows} rows of {size} contiguous float64 are needed, got {array.dtype} {array.shape}"
                )
        shared = compiled.constants, np.empty(compiled.work_size)
        self._kept = compiled, arrays, shared
        entries = [*((a.ctypes.data, 0) for a in shared), *((a.ctypes.data, a.strides[0]) for a in arrays)]
        self._table = np.array(entries, np.int64)
        self.address, self.table = compiled.code.address, self._table.ctypes.data

    def __reduce__(self) -> tuple[object, ...]:
        raise TypeError("bound machine code holds addresses, and cannot be copied: bind the copied arrays")


def compile_functions(functions: Sequence[casadi.Function], optimise: bool) -> list[MachineCode]:
    """To `optimise` makes the code up to twice as fast, but takes longer."""
    programs = list(map(_program, functions))
    keys = [_key(program, optimise) for program in programs]
    with _LOADING:
        codes = _load(dict(zip(keys, programs, strict=True)), optimise)
        _LOADED.update(codes)
    return [
        MachineCode(function, codes[key], program.constants, program.work_size)
        for function, program, key in zip(functions, programs, keys, strict=True)
    ]


def in_lockstep(function: casadi.Function) -> MachineCode:
    """For a long function and many rows, none of which may read another's output."""
    program = _program(function)
    with _LOADING:
        return MachineCode(function, _lockstep_code(), *lockstep.tape(program))


def cache_folder() -> Path:
    return (chosen_folder() or users_folder()) / "machine-code"


def _program(function: casadi.Function) -> Program:
    if (program := Program.of(function)) is None:
        raise NotCoveredError(f"{function.name()} cannot be compiled")
    return program


@cache
def _lockstep_code() -> _Code:
    return _Code(_compile([lockstep.source()], optimise=True, advance=lambda: None))


def _load(programs: dict[str, Program], optimise: bool) -> dict[str, _Code]:
    """By their keys: from memory, or else from the disk, or else compiled."""
    codes = {key: code for key in programs if (code := _LOADED.get(key) or _stored(key))}
    missing = {key: program for key, program in programs.items() if key not in codes}
    size = sum(len(program.instructions) for program in missing.values())
    notice = compile_notice(f"a game of {size:,} operations", sum(p.parts for p in missing.values()))
    with notice if size > _NOTICED else nullcontext(lambda: None) as advance:
        for key, program in missing.items():
            object_files = _compile(program.sources(), optimise, advance)
            codes[key] = _Code(object_files)
            _cache_entry(key).write(marshal.dumps(object_files))
    if missing:
        drop_oldest(cache_folder(), _CACHE_BYTES)
    return codes


def _cache_entry(key: str) -> CacheEntry:
    return CacheEntry([cache_folder() / key], key.encode())


def _stored(key: str) -> _Code | None:
    content = _cache_entry(key).read()
    return None if content is None else _Code(marshal.loads(content))


def _compile(sources: Iterable[str], optimise: bool, advance: Callable[[], None]) -> list[bytes]:
    """An object file for each. Between them, Python can see Ctrl-C."""
    object_files, target = [], _target(optimise)
    for source in sources:
        with llvm.create_context() as context, llvm.parse_assembly(source, context) as module:
            module.triple = llvm.get_process_triple()
            object_files.append(target.emit_object(module))
        advance()
    return object_files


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
