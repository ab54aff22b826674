"""Which phases run, in what order.

1. Active set: Newton's method straight from the guess. From a good or warm guess that is all.
2. Approach: safeguarded steps on the game with penalties, which need no good guess.
3. Finish: the active set again, each time that the approach has come nearer.

If no finish succeeds, the approach settles on an approximation. From a saddle, 2 and 3 run again.
"""

import math
from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np

from ..arrays import Floats
from .active_set.pivot_rules import BLOCK, DUAL, PRIMAL, thin_contacts
from .active_set.pivoting import Attempt, pivot_to_solution
from .active_set.small_changes import SMALL, Inputs, carry_over, inputs_before
from .core.conditions import assess
from .core.evaluation import approximate
from .core.halts import Halt, Singular, Stalled
from .core.progress import Progress
from .core.scales import measure
from .core.workspace import Assessment, Workspace
from .lq.passes import find_exact_policies
from .options import Options
from .paper.sequential_lq import sequential_lq
from .penalty.approach import Approach
from .penalty.saddles import leave_saddle
from .solution import Phase, Solution, Status, WarmStart
from .verdict.evidence import Origin, is_indifferent
from .verdict.report import report, report_failure, report_solved, with_record

_FROM_SOLUTION = (Attempt(BLOCK, changes=8), Attempt(PRIMAL, changes=20))
_FROM_GUESS = (Attempt(PRIMAL, changes=25),)
_FROM_CONSTANT_CONTROLS = (Attempt(BLOCK, changes=0, idle_steps=0, contraction=0.5),)
_QUICK_FINISH = Attempt(BLOCK, changes=3, idle_steps=3)
_SEARCHING_FINISH = Attempt(DUAL, changes=100, idle_steps=10)
_PLAINLY_WORSE = 0.1  # the mean rise in the players' costs. Smoothing adds about a hundredth
_PAPERS_PRICE, _NO_PRICE = 1e6, 1e9  # in units of each row's multiplier


def find_solution(
    work: Workspace, progress: Progress, options: Options, guess: object, inputs: Inputs
) -> tuple[Solution, bool]:
    """Solve from the workspace's point. Also returns whether the workspace is left at an exact solution."""
    if not approximate(work):
        return report_failure(work, progress, options, Status.NON_FINITE, None), False
    if options.rescale:
        work.use_natural_units()
    found: list[Solution] = []
    start, origin = work.save(), Origin.of(work)
    try:
        for solution in _candidates(work, progress, options, guess, start, origin):
            if _is_final(solution, options, warm=isinstance(guess, Solution | WarmStart)):
                before = inputs_before(work, guess, inputs)
                if before is not None and solution.history[0][2] < SMALL * options.tolerance:
                    return _with_small_change(work, progress, options, solution, start, before, inputs), False
                return solution, solution.phase is not Phase.APPROACH
            found.append(solution)
    except Halt as halt:
        if not found:
            return report_failure(work, progress, options, halt.status, origin.runaway(work)), False
    return with_record(reduce(_better, found), progress), False


def _with_small_change(
    work: Workspace,
    progress: Progress,
    options: Options,
    solution: Solution,
    start: WarmStart,
    before: Inputs,
    now: Inputs,
) -> Solution:
    if solved := carry_over(work, progress, prices(work, options), start, before, now):
        return report_solved(work, progress, options, solved)
    return with_record(solution, progress)


def _candidates(
    work: Workspace, progress: Progress, options: Options, guess: object, start: WarmStart, origin: Origin
) -> Iterator[Solution]:
    """The phases. They run for only as long as more solutions are asked for."""
    if options.method == "paper":
        yield report_solved(
            work, progress, options, sequential_lq(work, progress, options, prices(work, options))
        )
        return
    last = None
    if options.method == "auto" and (last := _active_set(work, progress, options, start, guess)):
        yield last
    if not (last and last.converged):
        work.restore(start)
        chosen = isinstance(guess, WarmStart) or getattr(guess, "states", None) is not None
        for last in _approach_and_finish(work, progress, options, origin, chosen):
            yield last
    sides = [1.0, -1.0]  # each is used for as long as it leads somewhere better
    while sides and last and _can_be_left(last, options) and leave_saddle(work, progress, last, sides[0]):
        saddle = last
        for last in _approach_and_finish(work, progress, options, origin, chosen=False):
            yield last
        if not _is_cheaper(last, saddle):
            sides.pop(0)


def prices(work: Workspace, options: Options) -> Floats:
    """(T + 1, R), the force at which each row is given up."""
    if options.violation_price is None or options.method == "paper":
        measure(work)
        return (_PAPERS_PRICE if options.method == "paper" else _NO_PRICE) * work.scales.multiplier
    if isinstance(options.violation_price, float):
        return options.violation_price * work.units.row
    by_group = np.where(work.layout.members, options.violation_price, np.inf).min(axis=1)
    return by_group[work.layout.group] * work.units.row


def _active_set(
    work: Workspace, progress: Progress, options: Options, start: WarmStart, guess: object
) -> Solution | None:
    plan: Sequence[Attempt] = _FROM_SOLUTION
    if not isinstance(guess, Solution | WarmStart):
        controls = start.point.z[:-1, work.layout.n :]
        plain = getattr(guess, "states", None) is None and (controls == controls[0]).all()
        plan = _FROM_CONSTANT_CONTROLS if plain else _FROM_GUESS
    price = prices(work, options)
    for number, attempt in enumerate(plan):
        if number:
            work.restore(start)
        frugal = attempt._replace(changes=min(attempt.changes, max(progress.remaining // 8, 3)))
        if solved := pivot_to_solution(work, progress, price, frugal):
            return report_solved(work, progress, options, solved)
    return None


def _approach_and_finish(
    work: Workspace, progress: Progress, options: Options, origin: Origin, chosen: bool
) -> Iterator[Solution]:
    price = None if options.violation_price is None else prices(work, options)
    approach = Approach(work, progress, options, price, chosen)
    saddles = 0
    for number, _ in enumerate(approach.handovers()):
        if finished := _finish(work, progress, options, approach, first=not number):
            yield finished
            saddles += 1
            if saddles > 1 or not finished.converged:  # once, Newton may have jumped to what descent avoids
                return
    if (settled := approach.settle()) is None or origin.runaway(work) is not None:
        raise Stalled
    approximation = _approximation(work, progress, options, approach, *settled)
    yield approximation
    if approximation.status is Status.APPROXIMATE:  # settling may have gone further than any handover
        approach.hand_over()
        if finished := _finish(work, progress, options, approach, first=False):
            yield finished


def _finish(
    work: Workspace, progress: Progress, options: Options, approach: Approach, first: bool
) -> Solution | None:
    progress.phase = Phase.FINISH
    solved = pivot_to_solution(work, progress, approach.price, _QUICK_FINISH)
    if solved is None and len(work.game.control_sizes) > 1:  # for one player, more of the approach is surer
        approach.hand_over()
        if first:
            thin_contacts(work, approach.price)
        search = _SEARCHING_FINISH._replace(solves=progress.remaining // 4)
        solved = pivot_to_solution(work, progress, approach.price, search)
    return solved and report_solved(work, progress, options, solved)


def _approximation(
    work: Workspace,
    progress: Progress,
    options: Options,
    approach: Approach,
    status: Status,
    found: Assessment,
) -> Solution:
    """It keeps the approach's gains. Unless its own conditions hold, it is judged by the exact ones."""
    if status in (Status.CONVERGED, Status.SMOOTHED):
        return report(work, progress, options, status, found, approach.smoothing())
    gains = work.policies.K.copy()
    approach.hand_over()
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
    return report(work, progress, options, status, found, finished=status is not Status.SINGULAR)


def _is_final(solution: Solution, options: Options, warm: bool) -> bool:
    if (
        solution.status is Status.INFEASIBLE and solution.residuals.given_up > 0
    ):  # another way may keep them, but not in a hurry
        return warm and options.violation_price is not None
    exact = solution.converged or (
        solution.status is Status.INFEASIBLE and solution.phase is not Phase.APPROACH
    )
    return exact and (options.accept_saddles or options.method == "paper" or all(solution.second_order))


def _can_be_left(solution: Solution, options: Options) -> bool:
    """Several players' approximations fail the test for want of exact gains, and not for being saddles."""
    stationary = solution.phase is not Phase.APPROACH or len(solution.costs) == 1
    return stationary and not options.accept_saddles and not all(solution.second_order)


def _better(first: Solution, later: Solution) -> Solution:
    """The one that gives up less. A saddle that the guess led to yields only to what is plainly better.

    One that Newton's method jumped to yields to where the approach settled, unless that is plainly worse.
    """
    given_up = first.residuals.given_up, later.residuals.given_up
    if not math.isclose(*given_up, rel_tol=1e-3):
        return later if given_up[1] < given_up[0] else first
    if first.phase is Phase.FINISH and later.phase is Phase.APPROACH and later.finished:
        rises = (later.costs - first.costs) / np.maximum(np.abs(first.costs), np.finfo(float).tiny)
        return later if rises.mean() < _PLAINLY_WORSE else first
    return later if _is_cheaper(later, first) else first


def _is_cheaper(one: Solution, other: Solution) -> bool:
    """Whether it costs some player less, and none more."""
    differ = ~np.isclose(one.costs, other.costs, rtol=1e-6, atol=0)
    return bool(differ.any() and (one.costs < other.costs)[differ].all())
