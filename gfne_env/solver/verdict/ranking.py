"""Which solution ends a solve, and which is returned if none does."""

import math

import numpy as np

from ..solution import Phase, Solution, Status
from . import tuning
from .run import Run


def is_final(run: Run, solution: Solution) -> bool:
    """Whether no later phase need run."""
    options, infeasible = run.options, solution.status is Status.INFEASIBLE
    if infeasible and solution.residuals.given_up > 0:
        # Another phase may keep those constraints. A warm solve with a price of its own does not wait for it.
        return run.is_warm and options.violation_price is not None
    exact = solution.converged or (infeasible and solution.phase is not Phase.APPROACH)
    return exact and (options.accept_saddles or options.method == "paper" or all(solution.second_order))


def better(first: Solution, later: Solution) -> Solution:
    """The one that gives up less. A saddle that the guess led to yields only to what is plainly better.

    One that Newton's method jumped to yields to where the approach settled, unless that is plainly worse.
    """
    given_up = first.residuals.given_up, later.residuals.given_up
    if not math.isclose(*given_up, rel_tol=1e-3):
        return later if given_up[1] < given_up[0] else first
    if first.phase is Phase.APPROACH and later.phase is Phase.FINISH:
        return better(later, first)
    if first.phase is Phase.FINISH and later.phase is Phase.APPROACH and later.finished:
        rises = (later.costs - first.costs) / np.maximum(np.abs(first.costs), np.finfo(float).tiny)
        return later if rises.mean() < tuning.PLAINLY_WORSE else first
    return later if is_cheaper(later, first) else first


def is_cheaper(one: Solution, other: Solution) -> bool:
    """Whether it costs some player less, and none more."""
    differ = ~np.isclose(one.costs, other.costs, rtol=1e-6, atol=0)
    return bool(differ.any() and (one.costs < other.costs)[differ].all())
