"""The phases that begin with the augmented Lagrangian method: from the guess, and from beside a saddle."""

from collections.abc import Iterator

import numpy as np

from ..active_set.phase import finish
from ..core.conditions import assess
from ..core.halts import Singular, Stalled
from ..core.workspace import Assessment
from ..lq.passes import find_exact_policies
from ..solution import Phase, Solution, Status, WarmStart
from ..verdict.evidence import is_indifferent
from ..verdict.ranking import is_cheaper
from ..verdict.report import report
from ..verdict.run import Run
from .approach import Approach
from .saddles import leave_saddle


def approach_from_guess(run: Run) -> Iterator[Solution]:
    """Unless a stationary point is known already."""
    if not (run.found and run.found[-1].converged):
        run.work.restore(run.start)
        chosen = isinstance(run.guess, WarmStart) or getattr(run.guess, "states", None) is not None
        yield from _approach_and_finish(run, chosen)


def leave_saddles(run: Run) -> Iterator[Solution]:
    """Slide off the last solution, if it is a saddle, and solve again from there."""
    sides = [1.0, -1.0]  # each is used for as long as it leads somewhere better
    while sides and run.found and not run.options.accept_saddles and _is_saddle(saddle := run.found[-1]):
        if not leave_saddle(run.work, run.progress, saddle, sides[0]):
            return
        yield from _approach_and_finish(run, chosen=False)
        if not is_cheaper(run.found[-1], saddle):
            sides.pop(0)


def _is_saddle(solution: Solution) -> bool:
    """Several players' approximations fail the test for want of exact gains, and not for being saddles."""
    stationary = solution.phase is not Phase.APPROACH or len(solution.costs) == 1
    return stationary and not all(solution.second_order)


def _approach_and_finish(run: Run, chosen: bool) -> Iterator[Solution]:
    """Try the finish each time that the barrier has fallen. If none succeeds, settle on an approximation."""
    price = None if run.options.violation_price is None else run.prices()
    approach = Approach(run.work, run.progress, run.options, price, chosen)
    saddles = 0
    for number, _ in enumerate(approach.crossovers()):
        if finished := finish(run, approach.price, approach.cross_over, first=not number):
            yield finished
            saddles += 1
            # Newton's method may have jumped to a saddle that the descent would avoid, so one is forgiven.
            if saddles > 1 or not finished.converged:
                return
    if (settled := approach.settle()) is None or run.summary.runaway(run.work) is not None:
        raise Stalled
    approximation = _approximation(run, approach, *settled)
    yield approximation
    # Settling may have gone further than any crossover.
    if approximation.status is Status.APPROXIMATE and (
        finished := finish(run, approach.price, approach.cross_over, first=False)
    ):
        yield finished


def _approximation(
    run: Run,
    approach: Approach,
    status: Status,
    found: Assessment,
) -> Solution:
    """It keeps the approach's gains. Unless its own conditions hold, it is judged by the exact ones."""
    if status in (Status.CONVERGED, Status.SMOOTHED):
        return report(run, status, found, approach.smoothing())
    work = run.work
    gains = work.policies.K.copy()
    approach.cross_over()
    try:
        find_exact_policies(work, approach.price)
        assess(work)
        found = work.assessment()
    except Singular:
        if status is Status.APPROXIMATE and is_indifferent(
            work, work.singular_stage, work.singular_player, gains
        ):
            status = Status.SINGULAR
        work.policies.curvature[:] = np.nan
    work.policies.K[:] = gains
    return report(run, status, found, finished=status is not Status.SINGULAR)
