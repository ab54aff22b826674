"""One descent to a local minimum of a fit's squares, by SciPy's trust-region reflective method.

SciPy's tests for stopping depend on the size of its steps, and pass wherever those are small. Here a minimum
is a point from which the Gauss-Newton step promises nothing that the noise would not hide.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from .problem import FitProblem, Trial

# Gains are in variances of the noise, so a gain of 1 is a step of one standard error.
_NO_GAIN = 1e-3  # at which a descent ends
_HARMLESS_GAIN = 1.0  # that may be left where the steps fail, as they do at a minimum on a kink
_RESCALING_PERIOD = 15  # evaluations, after which the unknowns are given their present sizes
_SHORTEST_STEP = 1e-6  # of those sizes
_TELLING = 0.1  # the share of the errors that a change of an unknown by its size should be able to explain
_RIDGE = 1e-5  # on slopes of length 1, so that their own errors promise nothing
_OPTIMISM = 2.0  # times the promised gain, or that of the last period, that a descent may still make
_PATIENCE = 3  # points in a row from which even that would not do, at which it is abandoned


class Descent(NamedTuple):
    """Where a descent ended, after how many evaluations, and whether that is a minimum."""

    trial: Trial
    evaluations: int
    is_minimum: bool


class _Finished(Exception):
    """It leaves SciPy's loop, which has no callback before version 1.16."""


def descend(problem: FitProblem, trial: Trial, budget: int, to_beat: float = np.inf) -> Descent:
    """Descend for at most `budget` evaluations. Give up once squares of `to_beat` are out of reach."""
    state = _State(problem, trial, to_beat)
    with suppress(_Finished):
        while state.evaluations < budget:
            before = state.best
            state.run(min(budget - state.evaluations, _RESCALING_PERIOD))
            gain = before.squares - state.best.squares
            if gain <= _NO_GAIN * before.variance or state.best.squares - _OPTIMISM * gain > to_beat:
                break
    best = state.best
    harmless = _HARMLESS_GAIN if state.evaluations < budget else _NO_GAIN
    # Only what the step would leave is noise, or among few observations any gain would excuse itself.
    gain = promised_gain(problem, best)
    variance = (best.squares - gain) / max(best.degrees_of_freedom, 1)
    return Descent(best, state.evaluations, gain <= harmless * variance + problem.resolution(best))


def promised_gain(problem: FitProblem, trial: Trial) -> float:
    """By how much the Gauss-Newton step within the bounds would lower the squares."""
    from scipy.optimize import lsq_linear  # slow to import

    if not (norm := np.sqrt(trial.squares)):
        return 0.0
    slopes, errors = problem.slopes(trial), trial.errors / norm
    lengths = np.linalg.norm(slopes, axis=0)
    lengths[lengths == 0] = 1.0
    matrix = np.vstack([slopes / lengths, _RIDGE * np.eye(len(lengths))])
    limits = (problem.bounds(trial) - trial.unknowns) * lengths / norm
    step = lsq_linear(matrix, np.pad(-errors, (0, len(lengths))), limits, method="bvls")
    return float(1 - 2 * step.cost) * trial.squares


class _State:
    """The best trial so far, from which every solve is warm-started.

    SciPy's x stands for the unknowns `origin + sizes (x - 1)`, so its first trust region is about their size.
    """

    def __init__(self, problem: FitProblem, trial: Trial, to_beat: float) -> None:
        self._problem, self._to_beat, self._hopeless = problem, to_beat, 0
        self.best, self.evaluations = trial, 1

    def run(self, evaluations: int) -> None:
        """Take up to that many more evaluations, with the sizes that the unknowns have now."""
        from scipy.optimize import least_squares  # slow to import

        self._origin, self._sizes = self.best.unknowns, self._present_sizes()
        self._bounds, self._is_first = self._problem.bounds(self.best), True
        least_squares(
            self._errors,
            np.ones(len(self._origin)),
            self._slopes,
            1 + (self._bounds - self._origin) / self._sizes,
            ftol=None,
            xtol=_SHORTEST_STEP,
            gtol=None,
            max_nfev=evaluations + 1,
        )

    def _present_sizes(self) -> Floats:
        """Each parameter's magnitude and each state's range. One too small to tell is raised, up to 1."""
        trial = self.best
        ranges = [np.ptp(play.solution.states, axis=0)[play.trajectory.unknown] for play in trial.plays]
        effects = np.linalg.norm(self._problem.slopes(trial), axis=0)
        telling = np.fmin(_TELLING * np.sqrt(trial.squares + self._problem.resolution(trial)) / effects, 1.0)
        sizes = np.maximum(np.concatenate([np.abs(trial.values), *ranges]), telling)
        return np.minimum(sizes, np.ptp(self._problem.bounds(trial), axis=0))

    def _errors(self, x: Floats) -> Floats:
        """Where the game has no solution they are infinite, and SciPy takes a shorter step."""
        if self._is_first:
            self._is_first = False
            return self.best.errors
        self.evaluations += 1
        unknowns = np.clip(self._origin + self._sizes * (x - 1), *self._bounds)
        trial = self._problem.moved(self.best, unknowns) if np.isfinite(x).all() else None
        if trial is None:
            return np.full_like(self.best.errors, np.inf)
        if trial.squares < self.best.squares:
            self.best = trial
        return trial.errors

    def _slopes(self, x: Floats) -> Floats:
        """SciPy asks for them only where it has found its least errors so far."""
        best, gain = self.best, promised_gain(self._problem, self.best)
        self._hopeless = self._hopeless + 1 if best.squares - _OPTIMISM * gain > self._to_beat else 0
        if gain <= _NO_GAIN * (best.variance + self._problem.resolution(best)) or self._hopeless >= _PATIENCE:
            raise _Finished
        return self._problem.slopes(best) * self._sizes
