"""Which phases run, in what order."""

import numpy as np

from . import smoothing
from .pivoting import Rule, pivot_to_solution
from .progress import Halt
from .sequential_lq import sequential_lq
from .solution import Residuals, Status, WarmStart
from .workspace import Workspace

_PRICES = (1e3, 1e6, 1e9)  # per unit of violation, times the player's cost scale
_SMOOTHINGS = (0.1, 0.01)
_HEAVY_SMOOTHING = 1.0


def find_solution(work: Workspace, warm: bool) -> Residuals:
    """Leave the workspace at a solution, with its gains, and return its residuals. Raises Halt otherwise.

    The solution may be smoothed, or may give up constraints at a price.
    """
    options = work.options
    if options.method == "paper":
        work.price = _PRICES[1] * work.cost_scale
        return sequential_lq(work)
    if options.violation_price is not None:
        work.price = np.full(len(work.price), float(options.violation_price))
        return _run_phases(work, warm)
    work.price = _PRICES[0] * work.cost_scale
    residuals = _run_phases(work, warm)
    for price in _PRICES[1:]:
        if residuals.given_up <= options.start_tolerance:
            break
        cheaper, work.progress.best_merit = work.save(), -1.0
        work.progress.best, work.price = cheaper, price * work.cost_scale
        work.adopt_forces()
        dearer = _try(work, Rule.SINGLE, 40)
        if dearer is None or dearer.given_up > 0.9 * residuals.given_up:
            raise Halt(Status.INFEASIBLE)
        residuals = dearer
    return residuals


def _run_phases(work: Workspace, warm: bool) -> Residuals:
    guess = work.save()
    if work.options.method == "auto" and not guess.smoothing:
        for rule, patience in PLAN_WARM if warm else PLAN_COLD:
            if solved := _try(work, rule, patience):
                return solved
            work.restore(guess)

    settled: list[WarmStart] = []
    for mu in [mu for mu in _SMOOTHINGS if mu <= (guess.smoothing or mu)] or _SMOOTHINGS:
        near = smoothing.approach(work, mu, _share(work, 40))
        if not near and not settled and mu == _SMOOTHINGS[0] and HEAVY:
            work.restore(guess)
            if smoothing.approach(work, _HEAVY_SMOOTHING, _share(work, 40)):
                settled.append(work.save())
            near = smoothing.approach(work, mu, _share(work, 40))
        reached = work.save()
        if near:
            settled.append(reached)
        for rule, patience in PLAN_AFTER:
            smoothing.guess_working_set(work)
            if solved := _try(work, rule, patience):
                return solved
            work.restore(reached)

    for start in reversed(settled or [work.save()]):
        work.restore(start)
        if solved := smoothing.settle(work, start.smoothing, 100):
            return solved
    setback = work.progress.setback
    raise setback if setback is not None and setback.status is Status.SINGULAR else Halt(Status.STALLED)


def _try(work: Workspace, rule: Rule, patience: int) -> Residuals | None:
    return pivot_to_solution(work, rule, _share(work, patience, 8))


def _share(work: Workspace, most: int, parts: int = 3) -> int:
    """No phase may use so much of the remaining budget that the later ones starve."""
    return min(most, max(work.progress.remaining // parts, 3))
PLAN_WARM=[(Rule.BLOCK,8),(Rule.SINGLE,20)]
PLAN_COLD=[(Rule.SINGLE,25)]
PLAN_AFTER=[(Rule.BLOCK,30),(Rule.SINGLE,100)]
HEAVY=1
