"""The least-squares problem of a fit: the observed trajectories, the unknowns, errors and slopes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..games import Game
from ..games.checks import finite_array
from .many import Parameters
from .sensitivity import USABLE, Differences, Input
from .solution import Guess, Solution
from .solver import AnyGuess, Solver


def checked_trajectories(game: Game, states: Any) -> list[Floats]:
    """Each as (T + 1, n), with NaN for what is missing, and for the stages after its end."""
    try:
        several = np.ndim(states[0][0]) > 0
        given = [np.array(each, np.float64) for each in (states if several else [states])]
    except (TypeError, ValueError, IndexError, KeyError):
        raise ValueError("states must be an array (stages, n) of numbers, or a list of those") from None
    whole = np.full((len(given), game.horizon + 1, game.state_size), np.nan)
    for k, (own, padded) in enumerate(zip(given, whole, strict=True)):
        name = f"states[{k}]" if several else "states"
        if own.ndim != 2 or own.shape[1] != game.state_size or len(own) > len(padded):
            raise ValueError(f"{name} must have shape {padded.shape}, or fewer rows, got {own.shape}")
        if np.isinf(own).any():
            raise ValueError(f"{name} is infinite somewhere; mark what is missing with NaN")
        if np.isnan(own[1:]).all():
            raise ValueError(f"{name} has no observation after the start")
        padded[: len(own)] = own
    return list(whole)


def _filled_in(observed: Floats) -> Floats:
    """Gaps are bridged by lines, and ends held. What was never observed is zero."""
    stages, columns = np.arange(len(observed)), []
    for values in observed.T:
        known = ~np.isnan(values)
        columns.append(np.interp(stages, stages[known], values[known]) if known.any() else 0.0 * stages)
    return np.column_stack(columns)


class FitProblem:
    """The unknowns are the `entries` and then each trajectory's start, as `origin + sizes (x - 1)`.

    SciPy's first trust region is then about as large as the unknowns themselves.
    """

    def __init__(
        self,
        solver: Solver,
        observed: list[Floats],
        entries: list[Input],
        noise: Floats,
        known: Sequence[Parameters],
        starts: ArrayLike | None,
    ) -> None:
        game, n = solver.game, solver.game.state_size
        self.solver, self.observed, self.entries, self.noise = solver, observed, entries, noise
        self._known = [game.parameter_values(game.parameter_vector(each)) for each in known]
        self._starts = np.array([_filled_in(each)[0] for each in observed])
        if starts is not None:
            if (given := finite_array(starts, "starts")).shape not in ((n,), self._starts.shape):
                raise ValueError(f"starts must have shape ({n},) or {self._starts.shape}, got {given.shape}")
            self._starts[:] = given
        self._free = [Input(None, (a,)) for a in range(n * (starts is None))]
        defaults = np.array([self._known[0][str(entry.name)][entry.at] for entry in entries])
        spreads = np.array([np.ptp(_filled_in(each), axis=0) for each in observed])[:, : len(self._free)]
        self.origin = np.concatenate([defaults, self._starts[:, : len(self._free)].ravel()])
        self.sizes = np.concatenate([np.abs(defaults), spreads.ravel()])
        self.sizes[self.sizes == 0] = 1.0
        self.best, self.least = np.ones(len(self.origin)), np.inf
        self.solutions: list[Solution] = []  # at `best`

    def limits(self, entries: dict[Input, str], bounds: Mapping[str, Any]) -> Floats:
        """(2, unknowns)."""
        limits = np.array([[-np.inf], [np.inf]]).repeat(len(self.origin), axis=1)
        for name, pair in bounds.items():
            chosen = [k for k, (entry, given) in enumerate(entries.items()) if name in (given, entry.name)]
            if not chosen or np.shape(pair) != (2,):
                raise ValueError(f"bounds must map fitted names to (lower, upper), got {name!r}: {pair!r}")
            low, high = (
                side if given is None else given for given, side in zip(pair, (-np.inf, np.inf), strict=True)
            )
            if not (low < high and low <= self.origin[chosen].min() and self.origin[chosen].max() <= high):
                raise ValueError(f"the bounds of {name}, {pair!r}, must be in order and hold its default")
            limits[:, chosen] = [[low], [high]]
        return 1 + (limits - self.origin) / self.sizes

    def inputs(self, x: Floats, k: int) -> tuple[Floats, dict[str, Floats]]:
        """The start and the parameters of trajectory k."""
        values, starts = np.split(self.origin + self.sizes * (x - 1), [len(self.entries)])
        parameters = {name: value.copy() for name, value in self._known[k].items()}
        for entry, value in zip(self.entries, values, strict=True):
            parameters[str(entry.name)][entry.at] = value
        return starts.reshape(self._starts.shape)[k] if self._free else self._starts[k], parameters

    def begin(self, guesses: Sequence[AnyGuess]) -> None:
        """Of the equilibria at the defaults, follow the one that is nearest to each trajectory."""
        for k, guess in enumerate(guesses):
            found = [
                self._solve(self.best, k, each)
                for each in (guess, Guess(states=_filled_in(self.observed[k])))
            ]
            if not (usable := [each for each in found if each.status in USABLE]):
                raise ValueError(
                    f"the game has no solution at its default parameters for trajectory {k}, so there is "
                    f"nothing to start from. Give other defaults, `starts` or a `guess`. {found[0].message}"
                )
            self.solutions.append(min(usable, key=lambda each: np.square(self._errors(k, each.states)).sum()))

    def errors(self, x: Floats) -> Floats:
        """Where the game has no solution they are infinite, and SciPy takes a shorter step."""
        solutions = [self._solve(x, k, last) for k, last in enumerate(self.solutions)]
        errors = np.concatenate([self._errors(k, each.states) for k, each in enumerate(solutions)])
        if any(each.status not in USABLE for each in solutions):
            return np.full_like(errors, np.inf)
        if (squares := float(errors @ errors)) < self.least:
            self.best, self.least, self.solutions = x.copy(), squares, solutions
        return errors

    def slopes(self, x: Floats) -> Floats:
        """SciPy asks for them only where it has found its least error so far."""
        blocks, count = [], len(self.entries)
        for k, solution in enumerate(self.solutions):
            differences, seen = Differences(self.solver, solution), ~np.isnan(self.observed[k])
            block = np.zeros((np.count_nonzero(seen), len(x)))
            columns = [*range(count), *(count + k * len(self._free) + np.arange(len(self._free)))]
            for column, entry in zip(columns, self.entries + self._free, strict=True):
                if slope := differences.slope(entry):
                    block[:, column] = (slope.values[: seen.size].reshape(seen.shape) / self.noise)[seen]
            blocks.append(block)
        return np.vstack(blocks) * self.sizes

    def _errors(self, k: int, states: Floats) -> Floats:
        return ((states - self.observed[k]) / self.noise)[~np.isnan(self.observed[k])]

    def _solve(self, x: Floats, k: int, guess: AnyGuess) -> Solution:
        start, parameters = self.inputs(x, k)
        return self.solver.solve(start, guess, parameters=parameters)
