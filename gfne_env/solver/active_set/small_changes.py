"""Following a solution through a small change of the parameters, the start or the margins.

The guess may then meet the tolerance already. Returning it would make finite differences zero, and a fresh
error of the tolerance's size would swamp them. So the answer is the point that has, after the change, the
very LQ step that the guess had before it. That is as good a solution as the guess, and a smooth function of
the change.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...compiler.kernels import Flags
from ...games.checks import all_true
from ..core.moves import relative_length
from ..core.step_map import StepMap
from ..core.workspace import Workspace
from ..margins import levels_by_row
from ..solution import Solution
from ..verdict.run import Run
from . import tuning
from .newton_krylov import newton_iterates


class Inputs(NamedTuple):
    """All that tells one solve's game from another's, in the game's own units."""

    start: Floats
    parameters: Floats
    levels: Floats | None

    @classmethod
    def of(cls, work: Workspace) -> "Inputs":
        return cls(_start_of(work), work.evaluator.parameters.copy(), work.given_levels)

    def same_as(self, other: "Inputs") -> bool:
        return all(np.array_equal(mine, theirs) for mine, theirs in zip(self, other, strict=True))  # type: ignore[arg-type]

    def apply(self, work: Workspace) -> None:
        n = work.layout.n
        work.point.z[work.first, :n] = self.start / work.units.variable[:n]
        work.evaluator.parameters[:] = self.parameters
        work.set_levels(self.levels)


def _start_of(work: Workspace) -> Floats:
    return (work.point.z[work.first] * work.units.variable)[: work.layout.n]


def inputs_before(run: Run) -> Inputs | None:
    """The inputs of a guess that is a solution, if they were others than the workspace's.

    At a later stage, a solve is a finite difference only if it starts from the guess's very own state, with
    other parameters. Otherwise play has merely moved on.
    """
    work, guess = run.work, run.guess
    if not (isinstance(guess, Solution) and guess.parameters.shape == work.evaluator.parameters.shape):
        return None
    passed, start = work.first - guess.first_stage, _start_of(work)
    if passed and (
        not all_true(start == guess.states[passed]) or all_true(guess.parameters == work.evaluator.parameters)
    ):
        return None
    margins = guess.margins
    levels = None if margins is None else levels_by_row(margins, work.game, guess.first_stage)[passed:]
    before = Inputs(guess.states[passed], guess.parameters, levels)
    return None if before.same_as(Inputs.of(work)) else before


def is_small_change(run: Run, first_step: float) -> bool:
    """Whether the inputs have hardly changed, or else the first step is short."""
    return first_step <= tuning.NEARBY or run.nearby is not None


def follow(
    run: Run, solve: Callable[[], bool], holds: Callable[[], bool], positive: Flags | None = None
) -> bool:
    """Move the workspace from the guess to the solution beside it. Returns whether there is one.

    Args:
        run: whose workspace is at the guess, approximated.
        solve: see StepMap, as for `positive`.
        holds: whether the conditions hold at the point whose LQ game was last solved.
    """
    work, before = run.work, inputs_before(run)
    steps = StepMap(work, solve, positive)
    first = steps(np.zeros(steps.size))
    if not np.isfinite(first).all():
        return False
    if holds() and before is None:
        return True
    if not is_small_change(run, relative_length(work, work.step.z[work.first :])):
        return False
    if before is not None:
        _carry_over(work, steps, first, before)
        if holds():
            return True
    return any(holds() for _ in newton_iterates(steps, first))


def _carry_over(work: Workspace, steps: StepMap, first: Floats, before: Inputs) -> None:
    """Leave the workspace where the step is what it was at the guess `before`, and not the `first`."""
    now, best = Inputs.of(work), np.zeros(steps.size)
    before.apply(work)
    try:
        target = steps.step()
    finally:
        now.apply(work)
    enough = max(tuning.CARRIED * float(np.sum((first - target) ** 2)), tuning.ROUNDING)
    for move, left in newton_iterates(lambda move: steps(move) - target, first - target):
        if left <= enough:
            return
        best = move
    steps(best)
