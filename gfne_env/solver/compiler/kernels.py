"""How functions are compiled, cached and joined.

Numba would copy every callee into its caller and optimise it again, at each level of calls. Here a kernel is
compiled once, for the types that it annotates, and others call it through a slot that holds its address.
"""

import ctypes
import hashlib
import inspect
import threading
from collections.abc import Callable
from functools import cached_property, wraps
from pathlib import Path
from typing import Any, TypeVar, cast, get_args, get_origin, get_type_hints

import numba
from llvmlite import binding as llvm
from numba.core import cgutils, config, types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, overload

from ...games import evaluator, layout
from .notice import compile_notice
from .structs import SCALARS, TYPES

F = TypeVar("F", bound=Callable[..., Any])

# Kernels never allocate, so reference counting (_nrt), which would cost more than the arithmetic, is off.
# Fused multiply-add is the only liberty taken with floating point: NaN must still be seen.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "_nrt": False,
    "no_cfunc_wrapper": True,
}

# Numba's cache watches a kernel's own file only, and would miss a change in what it calls or reads.
_SOURCES = [*sorted(Path(__file__).parents[1].rglob("*.py")), Path(layout.__file__), Path(evaluator.__file__)]
_DIGEST = hashlib.sha256(b"".join(map(Path.read_bytes, _SOURCES)) + bytes([bool(config.BOUNDSCHECK)]))

_KERNELS: dict[Any, "_Kernel"] = {}  # by the function that stands for each
_LOADING = threading.RLock()


class _Kernel:
    def __init__(self, function: Any, is_entry: bool, nogil: bool) -> None:
        self.function, self.is_entry, self.nogil = function, is_entry, nogil
        self.symbol, self.slot = f"{function.__module__}.{function.__name__}", ctypes.c_void_p()
        function.__qualname__ += f"_{_DIGEST.hexdigest()[:8]}"
        llvm.add_symbol(self.symbol, ctypes.addressof(self.slot))

    @cached_property
    def signature(self) -> Any:
        *arguments, result = map(_numba_type, get_type_hints(self.function, include_extras=True).values())
        return result(*arguments).replace(pysig=inspect.signature(self.function))

    def callees(self) -> list["_Kernel"]:
        """Those that it names. An inner function calls no kernel."""
        named = (self.function.__globals__.get(name) for name in self.function.__code__.co_names)
        return [_KERNELS[value] for value in named if inspect.isfunction(value) and value in _KERNELS]

    def load(self) -> None:
        self.compiled = self._compile(with_wrapper=self.is_entry, cache=True)
        self.slot.value = self.compiled.library.get_pointer_to_function(self.compiled.fndesc.llvm_func_name)

    @cached_property
    def for_python(self) -> Any:
        """Unpacking Python's arguments takes long to compile, so only an entry has that done in advance."""
        _load([self])
        return (self.compiled if self.is_entry else self._compile(with_wrapper=True, cache=False)).entry_point

    def _compile(self, with_wrapper: bool, cache: bool) -> Any:
        options = _OPTIONS | {"nogil": self.nogil, "no_cpython_wrapper": not with_wrapper}
        try:
            dispatcher = numba.njit(cache=cache, **options)(self.function)
        except RuntimeError:  # no cache folder can be written
            dispatcher = numba.njit(**options)(self.function)
        dispatcher.compile(self.signature.replace(pysig=None))
        self._dispatcher = dispatcher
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
    """Compile a function for other kernels to call, and keep it on disk if a cache folder can be written."""
    own = _Kernel(function, is_entry, nogil)

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if keywords:
            arguments = own.signature.pysig.bind(*arguments, **keywords).args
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


def _load(wanted: list[_Kernel]) -> None:
    with _LOADING:
        missing: dict[_Kernel, None] = {}

        def visit(own: _Kernel) -> None:  # callees first, so that a kernel with an address is safe to call
            if not own.slot and own not in missing:
                for callee in own.callees():
                    visit(callee)
                missing[own] = None

        for own in wanted:
            visit(own)
        with compile_notice(len(missing)) as advance:
            for own in missing:
                own.load()
                advance()


def _numba_type(hint: Any) -> Any:
    if hasattr(hint, "__metadata__"):
        return hint.__metadata__[0]
    if get_origin(hint) is tuple:
        return types.Tuple([_numba_type(part) for part in get_args(hint)])
    return types.none if hint is type(None) else SCALARS.get(hint) or TYPES[getattr(hint, "_kind", hint)]
