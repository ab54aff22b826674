"""Checking a traced function against the user's own, on plain numbers.

Only a difference that has no innocent cause is an error. A point at which the function fails, or leaves its
domain, shows nothing; nor does rounding, or a function that answers differently each time that it is called.
"""

import warnings
from collections.abc import Iterable, Mapping
from itertools import cycle, islice
from typing import Any, NamedTuple

import casadi
import numpy as np

from ...arrays import Floats
from ...compiler.expressions.columns import as_column, numpy_on_symbols
from .constraint_rows import EQUALITIES, LOGIC
from .symbols import leaves, watching
from .tracing import Symbols, UserFunction

# The sizes of the entries of each point, since units are unknown. Every other point is positive throughout,
# for roots and logarithms.
_SIZES = (1.0, 1.0, 0.1, 10.0, 1e3, 1e-3, 1e-9, 1e9, 10.0, 0.3)
_MOST_CALLS = 200  # of a function that is traced at many stages
_RELATIVE, _ABSOLUTE = 1e-6, 1e-12  # differences below these count as rounding
_NUDGE, _NUDGE_MARGIN = 1e-10, 100  # so do those within this many times the effect of a relative nudge
_SINGLE_SHARE = 0.1  # and those within this share of the error in single precision

Point = dict[str, Floats]  # x, u and each parameter


class _Answer(NamedTuple):
    values: Floats
    is_bool: list[bool]


def verify(functions: Iterable[UserFunction], symbols: Symbols, defaults: Mapping[str, Floats]) -> None:
    """Raise a ValueError that names a function whose trace is not what it computes on numbers.

    Call it after all tracing, which these calls could disturb in a function that keeps state.
    """
    points = _points(symbols, defaults)
    with warnings.catch_warnings(action="ignore"), numpy_on_symbols():
        for function in functions:
            turns, each = cycle(points), min(len(points), _MOST_CALLS // len(function.samples))
            for stage, column in function.samples.items():
                trace = casadi.Function("traced", symbols.inputs, [column])
                for point in islice(turns, each):
                    _Trial(function, stage, point, trace).verify(symbols, points[:2])


def _points(symbols: Symbols, defaults: Mapping[str, Floats]) -> list[Point]:
    rng, points = np.random.default_rng(0), []
    shapes = {name: symbols.by_name[name].shape for name in "xu"} | {k: v.shape for k, v in defaults.items()}
    for index, size in enumerate(_SIZES):
        point = {name: size * rng.standard_normal(shape) for name, shape in shapes.items()}
        point = {name: np.abs(value) if index % 2 else value for name, value in point.items()}
        points.append(point if index % 3 == 2 else point | dict(defaults))
    return points


class _Trial(NamedTuple):
    """A function and its trace, at one stage and point."""

    function: UserFunction
    stage: int
    point: Point
    trace: casadi.Function

    def verify(self, symbols: Symbols, unit_points: list[Point]) -> None:
        function, answer = self.function, self._on_numbers()
        if answer is None or (traced := _evaluated(self.trace, self.point)) is None:
            return
        if len(answer.values) == len(traced):
            self._require_undecided(answer)
            # A bool that was returned on symbols too stands in the trace as a row that holds.
            plain = np.where(answer.is_bool, traced, answer.values) if function.has_bools else answer.values
            if (index := self._differing(plain, traced, unit_points)) is None:
                return
            entry = f" in entry {index}" if len(traced) > 1 else ""
            difference = f"{answer.values[index]:.9g}{entry}, and its trace {traced[index]:.9g}"
        elif function.kind:
            difference = f"{len(answer.values)} values, and its trace {len(traced)}"
        else:
            return  # dynamics or a cost of the wrong size on numbers are written for symbols only
        if self._mixes_matrices() or _adds_truths(self.trace) or self._keeps_state(symbols, answer):
            return
        names = (name for name in (*function.leading, *function.wanted) if name in self.point)
        at = ", ".join(f"{k} = {np.array2string(np.asarray(self.point[k]), threshold=12)}" for k in names)
        raise ValueError(
            f"{function.where(self.stage)} is not the same function on symbols as on numbers. At {at} it "
            f"gives {difference}. Look for a test of type, an exception that is caught, or an array times "
            "one symbol, which is a CasADi matrix and is indexed and reshaped by columns."
        )

    def _on_numbers(self, dtype: Any = np.float64) -> _Answer | None:
        """None if the function does not take these numbers."""
        given = {name: np.array(each, dtype)[()] for name, each in self.point.items()}
        values: list[float] = []
        is_bool: list[bool] = []
        try:
            with np.errstate(all="raise", under="ignore"):
                result = self.function.call(self.stage, given)
            for item in leaves(result):
                is_number = isinstance(item, float | int | np.generic)
                part = [float(item)] if is_number else casadi.evalf(as_column(item)).nonzeros()
                values += part
                is_bool += [isinstance(item, bool | np.bool_)] * len(part)
        except Exception:
            return None
        return _Answer(np.array(values), is_bool)

    def _differing(self, plain: Floats, traced: Floats, unit_points: list[Point]) -> int | None:
        """The first entry that differs by more than rounding can explain. NaN differs from nothing."""
        gap = np.abs(plain - traced)
        differs = gap > _RELATIVE * np.maximum(np.abs(plain), np.abs(traced)) + _ABSOLUTE
        if not differs.any():
            return None
        for point in unit_points:  # a tiny value may be what is left of ordinary ones that cancel
            if (usual := _evaluated(self.trace, point)) is not None:
                differs &= gap > _RELATIVE * np.nan_to_num(np.abs(usual), posinf=0)
        coarse = self._on_numbers(np.float32)
        if coarse is not None and coarse.values.shape == plain.shape:
            differs &= ~(gap <= _SINGLE_SHARE * np.abs(coarse.values - plain))
        rng = np.random.default_rng(0)
        for _ in range(4):
            near = {k: v * (1 + _NUDGE * rng.standard_normal(np.shape(v))) for k, v in self.point.items()}
            if (moved := _evaluated(self.trace, near)) is not None:
                differs &= gap > _NUDGE_MARGIN * np.abs(moved - traced)
        return int(np.argmax(differs)) if differs.any() else None

    def _require_undecided(self, answer: _Answer) -> None:
        """CasADi turns a comparison such as `0 * x[0] >= 1` into a constant, which then reads as a value."""
        function = self.function
        if function.kind is None or function.has_bools:
            return
        for index in np.flatnonzero(answer.is_bool).tolist():
            entry = function.samples[self.stage][index]
            if entry.is_constant() and (function.kind == EQUALITIES or not entry):
                raise ValueError(
                    f"{function.where(self.stage)} has a comparison, in entry {index}, that is {bool(entry)} "
                    "whatever the states and controls are. Leave it out, or correct it."
                )

    def _mixes_matrices(self) -> bool:
        """NumPy broadcasts a CasADi column of numbers against a vector, but not a column of symbols."""
        with watching(casadi.DM, "full", lambda matrix: matrix.numel() > 1) as conversions:
            self._on_numbers()
        return bool(conversions)

    def _keeps_state(self, symbols: Symbols, answer: _Answer) -> bool:
        """Whether either of its answers changes when it is asked again."""
        for repeats in (1, 2, 3):  # unevenly, so that no cycle of answers keeps step
            for _ in range(repeats):
                again = self._on_numbers()
                if again is None or not np.array_equal(again.values, answer.values, equal_nan=True):
                    return True
            for _ in range(repeats):
                try:
                    column = self.function.column(self.stage, symbols)
                    retraced = casadi.Function("traced", symbols.inputs, [column])
                except (ValueError, RuntimeError):
                    return True
                if retraced.serialize() != self.trace.serialize():
                    return True
        return False


def _evaluated(trace: casadi.Function, point: Point) -> Floats | None:
    parameters = [np.ravel(value) for name, value in point.items() if name not in ("x", "u")]
    try:
        return np.array(trace(point["x"], point["u"], np.concatenate([[], *parameters])).nonzeros())
    except RuntimeError:  # from a CasADi function that it calls
        return None


def _adds_truths(trace: casadi.Function) -> bool:
    """A sum of indicators counts them on symbols, as is meant, while NumPy's True + True is True."""
    is_truth: dict[int, bool] = {}
    for k in range(trace.n_instructions()):
        operation = trace.instruction_id(k)
        if operation != casadi.OP_OUTPUT:
            combines = operation in (casadi.OP_ADD, casadi.OP_TWICE, casadi.OP_MUL)
            of_truths = combines and all(is_truth.get(place) for place in trace.instruction_input(k))
            if of_truths and operation != casadi.OP_MUL:
                return True
            is_truth |= dict.fromkeys(trace.instruction_output(k), of_truths or operation in LOGIC)
    return False
