"""Nonlinear games by the paper's Algorithm 2: a sequence of LQ games, with a line search."""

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
    """Backtrack on the merit function, with the quasi-gradients of the LQ solve held fixed."""
    merit = work.residuals().merit
    work.begin_move()
    alpha = 1.0
    while alpha >= _SHORTEST_STEP:
        alpha = work.move(alpha)
        if work.residuals().merit <= (1 - _SUFFICIENT_DECREASE * alpha) * merit:
            return alpha
        alpha /= 2
    raise Halt(Status.STALLED)
