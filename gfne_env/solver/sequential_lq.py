"""Nonlinear games by the paper's Algorithm 2: a sequence of LQ games, with a line search."""

import numpy as np

from ..games.layout import INEQUALITY
from .inequality_lq import CYCLE, ActiveSetMethod
from .progress import Halt
from .solution import Residuals, Status
from .workspace import Workspace

_SUFFICIENT_DECREASE = 1e-4
_SHORTEST_STEP = 1e-4


def sequential_lq(work: Workspace) -> Residuals:
    """Iterate until the conditions hold, and return their residuals there. Raises Halt otherwise."""
    minor_iterations = ActiveSetMethod(work)
    while True:
        work.find_exact_policies()
        residuals = work.assess()
        if work.is_solved(residuals):
            return residuals
        outcome = minor_iterations.solve()
        work.progress.end_major(outcome, _accept_cycle(work) if outcome == CYCLE else _line_search(work))
        if outcome == CYCLE:
            minor_iterations.drop_negative()


def _accept_cycle(work: Workspace) -> float:
    """A cycle's iterate does not solve the LQ game, so the merit need not fall. The paper takes it whole."""
    if abs(work.step.z[work.first :]).max() <= work.options.tolerance:
        raise Halt(Status.STALLED)
    work.begin_move()
    return work.move(1.0)


def _line_search(work: Workspace) -> float:
    """Backtrack on the merit function, with the quasi-gradients of the LQ solve held fixed.

    Its term |g' gamma| rises along a step that moves onto a constraint, and can hide all progress in the
    others. Only where the paper would then declare failure, the search is repeated without that term.
    """
    at_start = _merits(work)
    work.begin_move()
    for which, merit in enumerate(at_start):
        alpha = 1.0
        while alpha >= _SHORTEST_STEP:
            alpha = work.move(alpha)
            if _merits(work)[which] < (1 - _SUFFICIENT_DECREASE * alpha) * merit:
                return alpha
            alpha /= 2
    raise Halt(Status.STALLED)


def _merits(work: Workspace) -> tuple[float, float]:
    k, merit = work.first, work.residuals().merit
    products = np.abs(work.lq.constraints[k:] * work.point.multipliers[k:])
    return merit, merit - products[work.layout.kind[k:] == INEQUALITY].sum()
