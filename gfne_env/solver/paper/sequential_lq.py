"""Nonlinear games by the paper's Algorithm 2: a sequence of LQ games, with a line search."""

from collections.abc import Iterator

import numpy as np

from ...games.symbolic.layout import INEQUALITY
from ..core.conditions import assess, is_solved
from ..core.halts import Stalled
from ..core.moves import begin_move, move
from ..core.progress import CYCLE, assess_iterate, count_solve, end_major
from ..core.workspace import Workspace
from ..lq.passes import find_exact_policies
from ..solution import Solution
from ..verdict.report import report_solved
from ..verdict.run import Run
from . import tuning
from .inequality_lq import ActiveSetMethod


def sequential_lq(run: Run) -> Iterator[Solution]:
    """The one phase of method="paper". It raises Halt if the conditions never come to hold."""
    work, progress, options, price = run.work, run.progress, run.options, run.prices()
    minor_iterations = ActiveSetMethod(work, progress, options, price)
    while True:
        count_solve(progress)
        find_exact_policies(work, price)
        assess_iterate(work, progress)
        if is_solved(work, options.tolerance, options.start_tolerance):
            yield report_solved(run, work.assessment())
            return
        outcome = minor_iterations.solve()
        alpha = _accept_cycle(work, options.tolerance) if outcome == CYCLE else _line_search(work)
        end_major(progress, outcome, 0.0, alpha)
        if outcome == CYCLE:
            minor_iterations.drop_negative()


def _accept_cycle(work: Workspace, tolerance: float) -> float:
    """A cycle's iterate does not solve the LQ game, so the merit need not fall. The paper takes it whole."""
    if abs(work.step.z[work.first :]).max() <= tolerance:
        raise Stalled
    begin_move(work)
    return move(work, 1.0)


def _line_search(work: Workspace) -> float:
    """Backtrack on the merit function, with the quasi-gradients of the LQ solve held fixed.

    Its term |g' gamma| rises along a step that moves onto a constraint, and can hide all progress in the
    others. Only where the paper would then declare failure, the search is repeated without that term.
    """
    at_start = _merits(work)
    begin_move(work)
    for which, merit in enumerate(at_start):
        alpha = 1.0
        while alpha >= tuning.SHORTEST_STEP:
            alpha = move(work, alpha)
            if _merits(work)[which] < (1 - tuning.SUFFICIENT_DECREASE * alpha) * merit:
                return alpha
            alpha /= 2
    raise Stalled


def _merits(work: Workspace) -> tuple[float, float]:
    assess(work)
    k, merit = work.first, work.errors.merit
    products = np.abs(work.lq.constraints[k:] * work.point.multipliers[k:])
    return merit, merit - products[work.layout.kind[k:] == INEQUALITY].sum()
