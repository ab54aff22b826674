"""Plain Python functions of a few numbers, traced on symbols and applied to many rows by machine code.

For short arrays this is many times faster than NumPy, which pays for every operation separately.
"""

import math
from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import Any

import casadi
import numpy as np

from ...arrays import Floats
from .columns import SYMBOLIC, as_column, entries, numpy_on_symbols
from .machine_code import MOST_OPTIMISED, compile_functions


class Rowwise:
    """Any thread may call it.

    Args:
        function: takes an array of symbols for each of the `shapes`, and returns numbers and symbols in any
            nesting. It is written as a Game's functions are.
        shapes: of one row of each argument.
        carries: whether the function returns a pair, of which the first is its first argument's next row.
        shared: the length of a further, last argument: a vector that all rows read, and that is not copied.
    """

    def __init__(
        self, function: Callable[..., Any], *shapes: tuple[int, ...], carries: bool = False, shared: int = 0
    ) -> None:
        ends = list(accumulate(map(math.prod, shapes), initial=0))
        self._columns = [
            slice(*each) if shape else each[0] for each, shape in zip(pairwise(ends), shapes, strict=True)
        ]
        with SYMBOLIC, numpy_on_symbols():
            given = casadi.SX.sym("given", ends[-1])
            common = [casadi.SX.sym("shared", shared)] if shared else []
            results = function(
                *(entries(given[at], shape) for at, shape in zip(self._columns, shapes, strict=True)),
                *(entries(vector, (shared,)) for vector in common),
            )
            following, values = map(as_column, results if carries else (None, results))
            if carries and following.numel() != ends[1]:
                raise ValueError(f"the function must carry {ends[1]} numbers, got {following.numel()}")
            traced = casadi.Function(
                "rowwise", [given, *common], [*map(casadi.densify, (values, following))], {"cse": True}
            )
            (self._code,) = compile_functions([traced], optimise=traced.n_instructions() <= MOST_OPTIMISED)
            self._inputs, self._width = ends[-1], ends[-1] + values.numel()
        self._arguments = len(shapes) + bool(shared)
        self._carried = (ends[1],) if carries else None

    def __call__(self, count: int, *arguments: Any) -> Floats:
        """(count, results). Each argument has a flat row for each, or is one flat row for all."""
        if self._carried:
            raise ValueError("a function that carries must be applied by `scan`")
        self._require_count(len(arguments))
        block = np.empty((count, self._width))
        for at, argument in zip(self._columns, arguments, strict=False):
            block[:, at] = argument
        self._code.run(block, count, 0, *arguments[len(self._columns) :], self._inputs, 0)
        return block[:, self._inputs :]

    def scan(self, steps: int, start: Floats, *arguments: Any) -> tuple[Floats, Floats]:
        """Carry a `start`, or a batch of them, through steps. Gives it (steps + 1, ...), and the results."""
        if start.shape[-1:] != self._carried:
            raise ValueError(f"the function carries rows of shape {self._carried}, got {start.shape}")
        self._require_count(1 + len(arguments))
        block = np.empty((steps + 1, *start.shape[:-1], self._width))
        block[0, ..., self._columns[0]] = start
        for at, argument in zip(self._columns[1:], arguments, strict=False):
            block[:-1, ..., at] = argument
        batch, shared = start.size // start.shape[-1], arguments[len(self._columns) - 1 :]
        self._code.run(block, steps * batch, 0, *shared, self._inputs, batch * self._width)
        return block[..., self._columns[0]], block[:-1, ..., self._inputs :]

    def _require_count(self, given: int) -> None:
        if given != self._arguments:
            raise ValueError(f"the function takes {self._arguments} arguments, got {given}")
