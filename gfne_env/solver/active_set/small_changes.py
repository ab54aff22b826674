"""Warm solves after a small change of the parameters, the start or the margins.

The guess then meets the tolerance already, or nearly. Returning it would make finite differences zero, and a
fresh error of the tolerance's size would swamp them. So the answer is the guess plus the difference of two
solutions that are exact to rounding, before and after the change.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...games.symbolic.layout import Point
from ..core.evaluation import approximate
from ..core.halts import OutOfBudget
from ..core.progress import Progress
from ..core.workspace import Assessment, Workspace
from ..margins import levels_by_row
from ..solution import Solution, WarmStart
from ..verdict.report import report_solved, with_record
from ..verdict.run import Run
from . import tuning
from .pivoting import pivot_to_solution


class Inputs(NamedTuple):
    """All that tells one solve's game from another's, in the game's own units."""

    start: Floats
    parameters: Floats
    levels: Floats | None

    def same_as(self, other: "Inputs") -> bool:
        return all(np.array_equal(mine, theirs) for mine, theirs in zip(self, other, strict=True))  # type: ignore[arg-type]

    def apply(self, work: Workspace) -> None:
        n = work.layout.n
        work.point.z[work.first, :n] = self.start / work.units.variable[:n]
        work.evaluator.parameters[:] = self.parameters
        work.set_levels(self.levels)
        approximate(work)


def follow_small_change(run: Run, solution: Solution, now: Inputs) -> Solution | None:
    """What to return in place of the `solution`, or None if the game has not changed by a little."""
    is_small = solution.history[0][2] < tuning.SMALL_CHANGE * run.options.tolerance
    if not is_small or (before := _inputs_before(run.work, run.guess, now)) is None:
        return None
    solved = _carry_over(run.work, run.progress, run.prices(), run.start, before, now)
    return report_solved(run, solved) if solved else with_record(solution, run.progress)


def _inputs_before(work: Workspace, guess: object, now: Inputs) -> Inputs | None:
    """Those of a converged guess, if they were others. One from an earlier stage expects another start."""
    if not (
        isinstance(guess, Solution) and guess.converged and guess.parameters.shape == now.parameters.shape
    ):
        return None
    if (passed := work.first - guess.first_stage) and np.array_equal(guess.parameters, now.parameters):
        return None
    margins = guess.margins
    levels = None if margins is None else levels_by_row(margins, work.game, guess.first_stage)[passed:]
    before = Inputs(guess.states[passed], guess.parameters, levels)
    return None if before.same_as(now) else before


def _carry_over(
    work: Workspace, progress: Progress, price: Floats, guess: WarmStart, before: Inputs, now: Inputs
) -> Assessment | None:
    """Leave the workspace at the guess plus what the change adds, if that is verified to be a solution."""
    try:
        old = _refined(work, progress, price, guess, before)
        new = _refined(work, progress, price, old, now)
        if np.array_equal(new.mode, guess.mode):
            parts = zip(guess.point, new.point, old.point, strict=True)
            new = new._replace(point=Point(*(given + (after - first) for given, after, first in parts)))
        work.load(new)
        now.apply(work)
        return pivot_to_solution(work, progress, price, tuning.CHECKING)
    except OutOfBudget:
        now.apply(work)
        return None


def _refined(
    work: Workspace, progress: Progress, price: Floats, start: WarmStart, inputs: Inputs
) -> WarmStart:
    """Newton's steps, for as long as they gain."""
    work.load(start)
    inputs.apply(work)
    tolerance, progress.tolerance, progress.least_error = progress.tolerance, tuning.REFINED, np.inf
    try:
        pivot_to_solution(work, progress, price, tuning.REFINING)
    finally:
        progress.tolerance, progress.least_error = tolerance, np.inf
    progress.return_to_best()
    return work.save()
