"""How functions are compiled, cached and joined.

Numba would copy every callee into its caller and optimise it again, at each level of calls. Here a kernel is
compiled once, for the types that it annotates, and others call it through a slot that holds its address.
"""

import ctypes
import inspect
import threading
from collections.abc import Callable
from contextlib import nullcontext
from functools import cached_property, partial, wraps
from typing import Any, TypeVar, cast, get_args, get_origin, get_type_hints

import numba
import numpy as np
from llvmlite import binding as llvm
from numba.core import cgutils, config, types
from numba.core.errors import NumbaError
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, overload

from ..notice import compile_notice
from . import plain
from .annotations import ArrayHint, Lengths, agree, array_hint
from .kernel_cache import StoredKernel
from .stopping import stop_if_asked
from .structs import SCALARS, TYPES, Struct
from .views import View

F = TypeVar("F", bound=Callable[..., Any])

# Kernels never allocate, so reference counting (_nrt), which would cost more than the arithmetic, is off.
# Fused multiply-add is the only liberty taken with floating point: NaN must still be seen.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "_nrt": False,
    "no_cfunc_wrapper": True,
}

_MOST_REMEMBERED = 256  # sizes of arguments, for each kernel. Solvers of many sizes may take turns
_KERNELS: dict[Any, "_Kernel"] = {}  # by the function that stands for each
_LOADING = threading.RLock()


class _Kernel:
    def __init__(self, function: Any, is_entry: bool, nogil: bool) -> None:
        self.function, self.is_entry, self.nogil = function, is_entry, nogil
        self.symbol, self.slot = f"{function.__module__}.{function.__name__}", ctypes.c_void_p()
        self._passed: set[tuple[Any, ...]] = set()  # what `check` saw of the arguments that passed
        llvm.add_symbol(self.symbol, ctypes.addressof(self.slot))

    @cached_property
    def hints(self) -> dict[str, Any]:
        """Of its arguments, and last of its result."""
        hints = get_type_hints(self.function, include_extras=True)
        label = f"{self.function.__name__}'s"
        return {name: array_hint(hint, f"{label} {name}") or hint for name, hint in hints.items()}

    @cached_property
    def signature(self) -> Any:
        *arguments, result = map(_numba_type, self.hints.values())
        return result(*arguments).replace(pysig=inspect.signature(self.function))

    @cached_property
    def sized(self) -> list[tuple[int, str, Any]]:
        """The position, name and hint of each argument that `check` looks at. A lone struct needs no look."""
        hints = [(at, *pair) for at, pair in enumerate(self.hints.items())][:-1]
        sized = [(at, name, hint) for at, name, hint in hints if hint not in (int, float, bool)]
        return sized if len(sized) > 1 or any(isinstance(hint, ArrayHint) for *_, hint in sized) else []

    def check(self, arguments: tuple[Any, ...]) -> None:
        """Arrays must be as annotated, and axes of one name equally long in all arrays and structs."""
        if len(arguments) != len(self.hints) - 1:
            raise TypeError(f"{self.symbol} takes {len(self.hints) - 1} arguments, got {len(arguments)}")
        seen: tuple[Any, ...] = ()
        for at, _, _ in self.sized:
            if isinstance(given := arguments[at], np.ndarray):
                seen += (given.dtype, given.shape, given.flags.num)
            else:
                seen += (getattr(given, "_sizes", None),)
        if seen in self._passed:  # the whole check would add a tenth to a short solve
            return
        lengths: Lengths = {}
        for at, name, hint in self.sized:
            given = arguments[at]
            if isinstance(hint, ArrayHint):
                hint.check(given, lengths)
            elif isinstance(given, Struct) and given.lengths:
                agree(lengths, given.lengths, name)
        if len(self._passed) >= _MOST_REMEMBERED:
            self._passed.clear()
        self._passed.add(seen)

    def callees(self) -> list["_Kernel"]:
        """Those that it names. An inner function calls no kernel."""
        named = (self.function.__globals__.get(name) for name in self.function.__code__.co_names)
        return [_KERNELS[value] for value in named if inspect.isfunction(value) and value in _KERNELS]

    def stored(self) -> StoredKernel:
        def interface(value: Any) -> str | None:
            return _KERNELS[value].interface if value in _KERNELS else None

        return StoredKernel(self.function, f"{self.interface} {self.is_entry} {self.nogil}", interface)

    @cached_property
    def interface(self) -> str:
        """All that a caller's code depends on."""
        names = inspect.getfullargspec(self.function).args
        return f"{self.symbol} {names} {self.function.__defaults__} {self.signature}"

    def install(self, compiled: Any) -> None:
        self.compiled = compiled
        self.slot.value = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)

    @cached_property
    def for_python(self) -> Any:
        """Unpacking Python's arguments takes long to compile, so only an entry has that done in advance."""
        if config.DISABLE_JIT:
            return partial(plain.call_from_python, self.as_plain_python)
        _load(self)
        return (self.compiled if self.is_entry else self.compile(with_wrapper=True)).entry_point

    @cached_property
    def as_plain_python(self) -> Callable[..., Any]:
        def other(value: Any) -> Any:
            return _KERNELS[value].as_plain_python if value in _KERNELS else None

        return plain.typed(self.function, self.hints, other)

    def compile(self, with_wrapper: bool) -> Any:
        options = _OPTIONS | {"nogil": self.nogil, "no_cpython_wrapper": not with_wrapper}
        self._dispatcher = dispatcher = numba.njit(**options)(self.function)
        try:
            dispatcher.compile(self.signature.replace(pysig=None))
        except NumbaError as error:
            error.add_note(f"This is in the kernel {self.symbol}.")  # Numba does not always say
            raise
        return dispatcher.overloads[self.signature.args]

    def lower_call(self, context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        kind = convention.get_function_type(signature.return_type, signature.args).as_pointer()
        slot = builder.module.globals.get(self.symbol) or cgutils.add_global_variable(
            builder.module, kind, self.symbol
        )
        function = builder.load(slot)
        status, result = convention.call_function(
            builder, function, signature.return_type, signature.args, values
        )
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return result


def kernel(function: F, is_entry: bool = False, nogil: bool = False) -> F:
    """Compile a function for other kernels to call, and keep it on disk."""
    own = _Kernel(function, is_entry, nogil)

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if keywords:
            arguments = own.signature.pysig.bind(*arguments, **keywords).args
        if own.sized:
            own.check(arguments)
        return own.for_python(*arguments)

    template = type(own.symbol, (AbstractTemplate,), {"key": call, "generic": lambda *_: own.signature})
    infer_global(call, types.Function(template))
    lower_builtin(call, types.VarArg(types.Any))(own.lower_call)
    _KERNELS[call] = own
    return cast(F, call)


def entry(nogil: bool = False) -> Callable[[F], F]:
    """A kernel that Python calls too. With `nogil`, which pays if it is long, other threads run meanwhile."""
    return lambda function: kernel(function, is_entry=True, nogil=nogil)


def inner(function: F) -> F:
    """Compile a small function into each kernel that calls it, for whatever types it is given."""
    options = _OPTIONS | {"forceinline": True}
    overload(function, jit_options=options, strict=False)(lambda *arguments, **keywords: function)
    return function


def _load(wanted: _Kernel) -> None:
    with _LOADING:
        missing: dict[_Kernel, StoredKernel] = {}

        def visit(own: _Kernel) -> None:  # callees first, so that a kernel with an address is safe to call
            if not own.slot and own not in missing:
                for callee in own.callees():
                    visit(callee)
                missing[own] = own.stored()

        visit(wanted)
        found = {own: stored.read() for own, stored in missing.items()}
        count = sum(compiled is None for compiled in found.values())
        with compile_notice("the solver", count) if count else nullcontext(lambda: None) as advance:
            for own, compiled in found.items():
                if compiled is None:
                    stop_if_asked()
                    compiled = own.compile(with_wrapper=own.is_entry)
                    missing[own].write(compiled)
                    advance()
                own.install(compiled)


def _numba_type(hint: Any) -> Any:
    if isinstance(hint, ArrayHint):
        if hint.axes is None:
            raise TypeError(f"{hint.label} must be annotated with its axes, as a Vector or a Matrix is")
        return View(numba.from_dtype(hint.dtype), len(hint.axes))
    if get_origin(hint) is tuple:
        return types.Tuple([_numba_type(part) for part in get_args(hint)])
    return types.none if hint is type(None) else SCALARS.get(hint) or TYPES[getattr(hint, "_kind", hint)]
