"""Evaluating a game's derivatives and dynamics in place, with no copies and no Python per stage."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, cached_property
from typing import Annotated, Any, NamedTuple
from weakref import WeakKeyDictionary

import casadi
import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats
from ...compiler.expressions.columns import SYMBOLIC
from ...compiler.expressions.machine_code import (
    MOST_OPTIMISED,
    BoundCode,
    MachineCode,
    NotCoveredError,
    compile_functions,
    in_lockstep,
)
from ...games.game import Game
from ...games.symbolic.derivatives import Derivatives
from ...games.symbolic.layout import Approximation, Point

_MOST_COMPILED = 1_000_000  # instructions, which take about a minute
_MOST_STRAIGHT = MOST_OPTIMISED  # instructions. Longer straight-line code is no quicker than the lockstep one

_Bound = tuple[Any, Callable[[], None]]  # a CasADi buffer, which must be kept, and its call


class Tracking(NamedTuple):
    """What a rollout follows. Its controls are u + K (state - x) for the `reference` z = (x, u)."""

    reference: Annotated[Floats, "stages variables"]
    gains: Annotated[Floats, "stages controls states"]
    gaps: Annotated[Floats, "stages states"]  # by which each next state falls short of the dynamics


class _Functions:
    """A game's functions in the forms that its evaluators share."""

    def __init__(self, game: Game) -> None:
        n, m, runs, derivatives = game.state_size, game.control_size, game.runs, game.derivatives.functions
        self._derivatives, self._runs = derivatives, len(runs)
        self._tracking = tracking = cache(lambda run: _tracking_step(runs[run].function, n, m))
        self.mapped = cache(lambda run, stages: derivatives[run].map(stages))
        self.accumulated = cache(lambda run, stages: tracking(run).mapaccum(stages))
        self.evaluators = 0

    @cached_property
    def compiled(self) -> list[list[MachineCode]] | None:
        """The derivatives and the rollouts of each run, or None if the interpreter must do them."""
        if (length := _length(self._derivatives)) > _MOST_COMPILED:
            return None
        steps = list(map(self._tracking, range(self._runs - 1)))
        try:
            if length > _MOST_STRAIGHT:
                derivatives = list(map(in_lockstep, self._derivatives))
            else:
                derivatives = compile_functions(self._derivatives, optimise=True)
            return [derivatives, compile_functions(steps, optimise=_length(steps) <= MOST_OPTIMISED)]
        except NotCoveredError:
            return None


_FUNCTIONS: "WeakKeyDictionary[Derivatives, _Functions]" = WeakKeyDictionary()


class Evaluator:
    """Owns a `point` and the `approximation` around it.

    With machine code, compiled callers go by `calls`. Otherwise `evaluate` and `roll_out` interpret.

    Args:
        game: a Game.
        once: whether it serves one solve only. It then compiles only a game that was solved before.

    Attributes:
        parameters: the game's, as one vector.
        rounding: the widths over which the kinks of the costs are rounded off.
        calls: (2, runs, 4), for the derivatives and for the rollout: the address of each run's function and
            of its table, and the run's first and stop stages. With no machine code there are no runs.
    """

    def __init__(self, game: Game, once: bool = False) -> None:
        stages, n, m = game.horizon + 1, game.state_size, game.control_size
        if game.runs[-1].stop != stages:
            raise ValueError(
                f"the game was traced for a horizon of {game.runs[-1].start}, not {game.horizon}"
            )
        self._runs, self._stages, self._n, self._m = game.runs, stages, n, m
        point, approximation = self.shapes(game)
        self.point = Point(*map(np.zeros, point))
        self.approximation = Approximation(*map(np.zeros, approximation))
        self.tracking = Tracking(*(np.zeros((stages, *shape)) for shape in [(n + m,), (m, n), (n,)]))
        self.parameters = game.parameter_vector()
        self.rounding = np.zeros(game.derivatives.kinks)
        self._discounts = np.zeros((stages, 1))
        self.set_discount(game.discount)
        self._derivatives: dict[tuple[int, int, int], _Bound] = {}
        self._rollouts: dict[tuple[int, int, int], _Bound] = {}
        self._bound: list[BoundCode] = []
        with SYMBOLIC:
            self._functions = functions = _FUNCTIONS.setdefault(game.derivatives, _Functions(game))
            functions.evaluators += 1
            self.calls = self._bind_code(None if once and functions.evaluators == 1 else functions.compiled)

    @staticmethod
    def shapes(game: Game) -> tuple[list[tuple[int, ...]], list[tuple[int, ...]]]:
        """The shapes of the fields of a Point and of an Approximation."""
        stages, players, n = game.horizon + 1, len(game.control_sizes), game.state_size
        size = n + game.control_size
        rows, dynamics, hessian, jacobian = game.derivatives.sizes
        point = [(size,), (players, n), (rows,)]
        approximation = [(players,), (n,), (dynamics,), (players, size), (hessian,), (rows,), (jacobian,)]
        return [(stages, *shape) for shape in point], [(stages, *shape) for shape in approximation]

    def set_discount(self, discount: float) -> None:
        """Weigh the stages by it."""
        if self._discounts[1, 0] != discount:
            self._discounts[:, 0] = discount ** np.arange(len(self._discounts), dtype=float)

    def evaluate(self, first: int) -> None:
        """Refresh the approximation at stages `first` to T."""
        self._parameter_rows[:], self._rounding_rows[:] = self.parameters, self.rounding
        for span in self._spans(first, self._stages):
            if span not in self._derivatives:
                run, start, stop = span
                inputs = self._derivative_inputs(run, self._parameter_rows, self._rounding_rows)
                rows = ([array[start:stop] for array in part] for part in (inputs, self.approximation))
                with SYMBOLIC:
                    self._derivatives[span] = _bind(self._functions.mapped(run, stop - start), *rows)
            self._derivatives[span][1]()

    def roll_out(self, first: int) -> None:
        """Set the point's z to a rollout of the true dynamics by `tracking`, from its state at `first`."""
        n, z, (states, controls) = self._n, self.point.z, self._states_and_controls
        self._parameter_rows[:], states[first] = self.parameters, z[first, :n]
        for span in self._spans(first, self._stages - 1):
            if span not in self._rollouts:
                run, start, stop = span
                given = [states[start], *(a[start:stop] for a in (*self.tracking, self._parameter_rows))]
                with SYMBOLIC:
                    function = self._functions.accumulated(run, stop - start)
                    self._rollouts[span] = _bind(
                        function, given, [states[start + 1 : stop + 1], controls[start:stop]]
                    )
            self._rollouts[span][1]()
        z[first:, :n], z[first:-1, n:] = states[first:], controls[first:-1]

    def _bind_code(self, compiled: list[list[MachineCode]] | None) -> NDArray[np.int64]:
        runs, z, n = self._runs, self.point.z, self._n
        calls = np.zeros((2, len(runs) if compiled else 0, 4), np.int64)
        parameters = np.broadcast_to(self.parameters, (len(z), self.parameters.size))
        rounding = np.broadcast_to(self.rounding, (len(z), self.rounding.size))
        for kind, codes in enumerate(compiled or ()):
            for k, (code, run) in enumerate(zip(codes, runs, strict=False)):
                if kind:
                    bound = code.bind([z[:, :n], *self.tracking, parameters], [z[1:, :n], z[:, n:]], run.stop)
                else:
                    bound = code.bind(
                        self._derivative_inputs(k, parameters, rounding), self.approximation, run.stop
                    )
                self._bound.append(bound)
                calls[kind, k] = bound.address, bound.table, run.start, run.stop
        return calls

    def _derivative_inputs(self, run: int, parameters: Floats, rounding: Floats) -> list[Floats]:
        z, costates, multipliers = self.point
        following = z[1:] if run < len(self._runs) - 1 else z  # unused at the terminal stage
        return [
            z,
            following,
            costates,
            multipliers,
            parameters,
            self._discounts,
            *[rounding] * bool(rounding.size),
        ]

    @cached_property
    def _parameter_rows(self) -> Floats:
        return np.zeros((self._stages, self.parameters.size))

    @cached_property
    def _rounding_rows(self) -> Floats:
        return np.zeros((self._stages, self.rounding.size))

    @cached_property
    def _states_and_controls(self) -> list[Floats]:
        return [np.zeros((self._stages, size)) for size in (self._n, self._m)]

    def _spans(self, first: int, end: int) -> Iterator[tuple[int, int, int]]:
        """Each run's number, and its stages from `first` up to `end`."""
        for index, run in enumerate(self._runs):
            if first < run.stop <= end:
                yield index, max(first, run.start), run.stop


def _length(functions: Iterable[casadi.Function]) -> int:
    return sum(function.n_instructions() for function in functions)


def _tracking_step(stage: casadi.Function, n: int, m: int) -> casadi.Function:
    """From a state, a stage of a `Tracking` and the parameters, to the next state and the controls."""
    x, reference, gap, p = (casadi.SX.sym("s", k) for k in (n, n + m, n, stage.numel_in(2)))
    gains = casadi.SX.sym("K", n, m)  # CasADi stores by column, and NumPy by row
    u = reference[n:] + gains.T @ (x - reference[:n])
    return casadi.Function(
        "step", [x, reference, gains, gap, p], [casadi.densify(stage(x, u, p)[0] - gap), u]
    )


def _bind(function: Any, inputs: Iterable[Floats], outputs: Iterable[Floats]) -> _Bound:
    buffer, call = function.buffer()
    sides = (buffer.set_arg, function.nnz_in, inputs), (buffer.set_res, function.nnz_out, outputs)
    for attach, size, arrays in sides:
        for index, array in enumerate(arrays):
            if array.dtype != np.float64 or array.size != size(index) or not array.flags.c_contiguous:
                raise ValueError(
                    f"{size(index)} contiguous float64 are needed, got {array.dtype} {array.shape}"
                )
            if array.size:
                attach(index, array.reshape(-1).data)
    return buffer, call
