"""Running a user's plain Python function on symbols."""

import inspect
import math
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import casadi
import numpy as np

from ...compiler.expressions.columns import as_column, entries, numpy_on_symbols
from .constraint_rows import UnreadableError, require_return, rows_by_kind, without_bools
from .symbols import SymbolArray, is_symbolic, leaves, watching

Function = Callable[..., Any]
STAGE_ARGUMENT = "t"
_MOST_SAMPLES = 64  # stages of one function whose traces are kept, to be checked on numbers


class Symbols(NamedTuple):
    """A game's states, controls and parameters."""

    inputs: list[casadi.SX]  # x, u and all parameters, as three columns
    by_name: dict[str, Any]  # as a user's functions get them

    @classmethod
    def of(cls, n: int, m: int, parameters: Mapping[str, tuple[int, ...]]) -> "Symbols":
        shapes = {"x": (n,), "u": (m,), **parameters}
        x, u, *others = columns = [casadi.SX.sym(name, math.prod(shape)) for name, shape in shapes.items()]
        by_name = {k: entries(column, shapes[k]) for k, column in zip(shapes, columns, strict=True)}
        by_name |= {k: array.view(SymbolArray) for k, array in by_name.items() if shapes[k]}
        return cls([x, u, casadi.vertcat(casadi.SX(0, 1), *others)], by_name)


class UserFunction:
    """A function of `(x, u)` or `(x)` that may also ask, by name, for the stage and for parameters.

    Attributes:
        kind: "equalities" or "inequalities" for a constraint, and otherwise None.
        samples: what it returned on symbols, at stages spread evenly over those that were traced.
        has_bools: whether that held a True or a False.
    """

    def __init__(
        self,
        function: Function,
        label: str,
        leading: tuple[str, ...],
        parameters: list[str],
        kind: str | None = None,
    ) -> None:
        if not callable(function):
            raise ValueError(f"{label} must be a function of ({', '.join(leading)}), got {function!r}")
        self.function, self.label, self.leading, self.kind = function, label, leading, kind
        signature = inspect.signature(function)
        offered = [STAGE_ARGUMENT, *parameters]
        self.wanted = [name for name in list(signature.parameters)[len(leading) :] if name in offered]
        try:
            signature.bind(*leading, **dict.fromkeys(self.wanted))
        except TypeError as error:
            raise ValueError(
                f"{label} must take ({', '.join(leading)}) and then, by name, any of {offered}: {error}"
            ) from None
        self.samples: dict[int, casadi.SX] = {}
        self.has_bools = False
        self._sample_stride = 1
        self._traced: Any = None

    @property
    def varies(self) -> bool:
        return STAGE_ARGUMENT in self.wanted

    def where(self, stage: int) -> str:
        return f"{self.label} at stage {stage}"

    def call(self, stage: int, values: Mapping[str, Any]) -> Any:
        """What it returns, given symbols or numbers by name."""
        # Copies, because a function may write into its arguments.
        given = {name: v.copy() if isinstance(v, np.ndarray) else v for name, v in values.items()}
        given[STAGE_ARGUMENT] = stage
        return self.function(*(given[k] for k in self.leading), **{k: given[k] for k in self.wanted})

    def trace(self, stage: int, symbols: Symbols, size: int) -> casadi.SX:
        """The value of dynamics or a cost at `stage`, as a column of `size` expressions."""
        if self._traced is None or self.varies:
            column = self._sampled(stage, symbols)
            if column.numel() != size:
                expected = "a scalar" if size == 1 else f"{size} values"
                hint = "" if column.numel() else ". Is a `return` missing?"
                raise ValueError(
                    f"{self.where(stage)} must return {expected}, got {column.numel()} values{hint}"
                )
            self._traced = self._finite(column, stage)
        return self._traced

    def trace_rows(self, stage: int, symbols: Symbols) -> dict[str, casadi.SX]:
        """A constraint's rows at `stage`, as a column of each kind."""
        if self._traced is None or self.varies:
            column = self._sampled(stage, symbols)
            with self._named_errors(stage):
                rows = rows_by_kind(column, str(self.kind), casadi.vertcat(*symbols.inputs[:2]))
            self._traced = {
                kind: self._finite(casadi.vertcat(*own), stage) if own else casadi.SX(0, 1)
                for kind, own in rows.items()
            }
        return self._traced

    def column(self, stage: int, symbols: Symbols) -> casadi.SX:
        """Call it on symbols. Comparisons are still as they were written."""
        with self._named_errors(stage), numpy_on_symbols():
            # CasADi makes such a float NaN, which `max` or `if` may swallow without a trace.
            with watching(casadi.SX, "__float__", is_symbolic) as conversions:
                value = self.call(stage, symbols.by_name)
            if conversions:
                raise UnreadableError(
                    f"contains NaN: {conversions[0]} turns a symbol into a float, as math.sin, math.hypot, "
                    "float() and writing into a float array do. Use NumPy's functions, and lists."
                )
            if self.kind:
                require_return(self.function, value, self.varies)
                self.has_bools |= any(isinstance(item, bool | np.bool_) for item in leaves(value))
                value = without_bools(value, self.kind, self.varies)
            return as_column(value)

    def _sampled(self, stage: int, symbols: Symbols) -> casadi.SX:
        column = self.column(stage, symbols)
        if stage % self._sample_stride == 0:
            self.samples[stage] = column
        if len(self.samples) > _MOST_SAMPLES:
            self._sample_stride *= 2
            self.samples = {k: kept for k, kept in self.samples.items() if k % self._sample_stride == 0}
        return column

    def _finite(self, column: casadi.SX, stage: int) -> casadi.SX:
        if _has_non_finite_constant(column):
            raise ValueError(f"{self.where(stage)} contains NaN or infinity. Check its data.")
        return column

    @contextmanager
    def _named_errors(self, stage: int) -> Iterator[None]:
        where = self.where(stage)
        try:
            yield
        except UnreadableError as error:
            raise ValueError(f"{where} {error}") from None
        except Exception as error:
            if "truth value" in f"{error} {error.__cause__}":
                raise ValueError(
                    f"{where} branches on a symbol (if, min, max, and, or, a <= x <= b). States, controls "
                    "and parameters have no value while a game is traced: use np.where, np.minimum or "
                    "np.maximum on single entries, and list comparisons one by one. To compare or clip a "
                    "vector, build it with casadi.vertcat and use casadi.fmax."
                ) from error
            is_linalg = any("linalg" in frame.filename for frame in traceback.extract_tb(error.__traceback__))
            hint = ". For np.linalg on symbols, use casadi.solve, casadi.inv or casadi.det." * is_linalg
            raise ValueError(f"{where} raised {type(error).__name__}: {error}{hint}") from error


def _has_non_finite_constant(column: casadi.SX) -> bool:
    function = casadi.Function("constants", casadi.symvar(column), [column])
    return any(
        function.instruction_id(k) == casadi.OP_CONST and not math.isfinite(function.instruction_constant(k))
        for k in range(function.n_instructions())
    )
