"""How a solution moves with the game's parameters and its start.

The gains enter the necessary conditions and move too, so differentiating those conditions with the gains held
fixed would be wrong for several players. These are differences of warm solves, which after a small change are
exact to rounding (active_set/small_changes.py).
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from ..games import Game
from .active_set.tuning import SMALL_CHANGE
from .solution import Solution, Status
from .solver import Solver

_STEP = 1e-6  # of an input's size
_FAINT = 1e-10  # of the trajectory's size: a smaller response is partly rounding, so the step is lengthened
_RESIZE, _TRIES, _LONGEST = 100.0, 6, 1e-4
# A solution that is not exact holds to the root of the tolerance, so it takes a lower one and a long step.
_COARSE_STEP, _COARSE_TOLERANCE = 1e-2, 1e-10
_PROBE = 1e3  # times the step, at which a kink is looked for
_KINK = 0.05  # the share by which the secant there may differ from the slope
_SOLVE_ERROR = 20.0  # times the tolerance, of the trajectory's size
_SAME = 1e-3  # of the trajectory's size, within which a solve has returned to the solution

USABLE = (Status.CONVERGED, Status.SMOOTHED, Status.APPROXIMATE)


class Input(NamedTuple):
    """One entry of a parameter or, with no `name`, of the start."""

    name: str | None
    at: tuple[int, ...]

    def __str__(self) -> str:
        return (self.name or "start") + (str(list(self.at)) if self.at else "")


class Slope(NamedTuple):
    """Of the states and then the controls, as one vector, over a `step` of an input."""

    values: Floats
    step: float
    is_exact: bool


@dataclass(frozen=True, kw_only=True, eq=False)
class Sensitivities:
    """The derivatives of a solution. The last axes of each are those of the parameter or the start.

    Attributes:
        states: for each parameter's name, (T + 1, n, ...).
        controls: likewise, (T, m, ...).
        states_by_start: (T + 1, n, n).
        controls_by_start: (T, m, n).
        switching: the entries, such as "goal[1]" or "start[0]", within about 0.1% of which a constraint
            becomes active or inactive. The solution has a kink there. The derivatives are those with the
            present active set, and so hold only on this side of the kink.
    """

    states: dict[str, Floats] = field(repr=False)
    controls: dict[str, Floats] = field(repr=False)
    states_by_start: Floats = field(repr=False)
    controls_by_start: Floats = field(repr=False)
    switching: tuple[str, ...]


class Differences:
    """Solves near one solution."""

    def __init__(self, solver: Solver, solution: Solution) -> None:
        self._solver, self.solution = solver, solution
        self._parameters = solver.game.parameter_values(solution.parameters)
        self._options: dict[str, Any] = {"accept_saddles": True}
        if not solution.converged:
            self._options["tolerance"] = min(solver.options.tolerance, _COARSE_TOLERANCE)
            self.solution = self.moved(Input(None, (0,)), 0.0)
        self._base = _flat(self.solution)
        self.size = float(np.abs(self._base).max()) or 1.0

    def moved(self, entry: Input, step: float) -> Solution:
        solution = self.solution
        start, parameters = solution.states[0].copy(), {k: v.copy() for k, v in self._parameters.items()}
        (start if entry.name is None else parameters[entry.name])[entry.at] += step
        return self._solver.solve(
            start,
            solution,
            parameters=parameters,
            first_stage=solution.first_stage,
            margins=solution.margins,
            **self._options,
        )

    def secant(self, entry: Input, step: float) -> Floats | None:
        """None if there is no solution at the other end."""
        moved = self.moved(entry, step)
        return (_flat(moved) - self._base) / step if moved.status in USABLE else None

    def slope(self, entry: Input) -> Slope | None:
        """From the first side on which there is a solution. An exact one keeps its active set."""
        solution = self.solution
        given = (
            solution.states[:, entry.at[0]] if entry.name is None else self._parameters[entry.name][entry.at]
        )
        for side in (1.0, -1.0):
            size = side * (float(np.abs(given).max()) or 1.0)
            if solution.converged and (slope := self._exact_slope(entry, _STEP * size)):
                return slope
            if (values := self.secant(entry, _COARSE_STEP * size)) is not None:
                return Slope(values, _COARSE_STEP * size, is_exact=False)
        return None

    def _exact_slope(self, entry: Input, step: float) -> Slope | None:
        """The step is resized until it is small enough to be followed to rounding, and no smaller."""
        slope, may_grow = None, True
        for _ in range(_TRIES):
            moved = self.moved(entry, step)
            if moved.converged and moved.history[0][2] < SMALL_CHANGE * self._solver.options.tolerance:
                slope = Slope((change := _flat(moved) - self._base) / step, step, is_exact=True)
                if not may_grow or np.abs(change).max() > _FAINT * self.size or abs(step) > _LONGEST:
                    break
                step *= _RESIZE
            elif slope:
                break
            else:
                step, may_grow = step / _RESIZE, False
        return slope

    def has_kink(self, entry: Input, slope: Slope) -> bool:
        """Whether an exact slope fails to predict a longer step, to either side."""
        for step in (_PROBE * slope.step, -_PROBE * slope.step):
            if (secant := self.secant(entry, step)) is None:
                return True
            error = _SOLVE_ERROR * self._solver.options.tolerance * self.size / abs(step)
            if np.abs(secant - slope.values).max() > _KINK * np.abs([secant, slope.values]).max() + error:
                return True
        return False


def sensitivities(
    game: Game, solution: Solution, names: str | Sequence[str] | None = None, **options: Any
) -> Sensitivities:
    """The derivatives of a solution's states and controls, along its own family of equilibria.

    Each entry of the parameters and the start takes three warm solves. A warning names any `switching`.

    Args:
        game: the game that was solved.
        solution: a converged one. For a smoothed one they are those of the smoothed game, over a step of 1%.
        names: of the parameters. None is all of them.
        options: those that it was solved with, such as `information`.
    """
    solution.require_game(game)
    if solution.status not in (Status.CONVERGED, Status.SMOOTHED):
        raise ValueError(f"solution must be converged or smoothed, but its status is {solution.status}")
    names = list(game.parameters) if names is None else [names] if isinstance(names, str) else names
    for name in names:
        require_parameter(game, name)
    differences, switching = Differences(Solver(game, **options), solution), []
    again = differences.moved(Input(None, (0,)), 0.0)
    if solution.converged and np.abs(_flat(again) - _flat(solution)).max() > _SAME * differences.size:
        raise ValueError("solution does not solve the game with these options: give those of its own solve")

    def derivative(entry: Input) -> Floats:
        if (slope := differences.slope(entry)) is None:
            raise RuntimeError(f"there is no solution nearby on either side of {entry}, so no derivative")
        if solution.converged and (not slope.is_exact or differences.has_kink(entry, slope)):
            switching.append(str(entry))
        other_side = None if slope.is_exact else differences.secant(entry, -slope.step)
        return slope.values if other_side is None else (slope.values + other_side) / 2

    def derivatives(name: str | None, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
        slopes = np.array([derivative(Input(name, at)) for at in np.ndindex(shape)]).T
        states, controls = np.split(slopes, [solution.states.size])
        return states.reshape(solution.states.shape + shape), controls.reshape(
            solution.controls.shape + shape
        )

    by_name = {name: derivatives(name, game.parameters[name].shape) for name in names}
    states_by_start, controls_by_start = derivatives(None, (game.state_size,))
    if switching:
        warnings.warn(
            f"A constraint is about to switch, so the solution has a kink in {', '.join(switching)}.",
            stacklevel=2,
        )
    return Sensitivities(
        states={name: both[0] for name, both in by_name.items()},
        controls={name: both[1] for name, both in by_name.items()},
        states_by_start=states_by_start,
        controls_by_start=controls_by_start,
        switching=tuple(switching),
    )


def require_parameter(game: Game, name: Any) -> None:
    if not isinstance(name, str) or name not in game.parameters:
        raise ValueError(f"unknown parameter {name!r}; the game has {list(game.parameters)}")


def _flat(solution: Solution) -> Floats:
    return np.concatenate([solution.states.ravel(), solution.controls.ravel()])
