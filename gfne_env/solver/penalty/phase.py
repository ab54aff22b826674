"""The phases of the augmented Lagrangian method: from a solution, from a guess, and from beside a saddle.

All are one loop. The approach advances by a round, and the active set tries to finish from where it stopped:
quickly if the working set may be nearly right, and then by a search, which waits for settling if solves or
time are short. The first rounds lower the barrier, until the players touch or the steps are stuck. The next
settles at the smoothed game. A last one lowers the barrier from that solution, or if there is none seeks one
by Newton's method. If no round gave a solution, the steadiest iterate is an approximate one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..active_set.phase import finish_by_search, finish_quickly
from ..core.guesses import solution_nearby
from ..core.halts import OutOfBudget, Stalled
from ..solution import Phase, Smoothing, Solution, Status, WarmStart
from ..verdict.ranking import is_cheaper
from ..verdict.run import Run
from . import tuning
from .approach import Approach
from .saddles import leave_saddle
from .smoothing import SmoothedGame, as_asked


class _Stop(NamedTuple):
    """What a round of the approach has found, and which finishes are worth trying from there."""

    solution: Solution | None = None  # of the smoothed game
    is_near: bool = False  # whether the working set that the multipliers suggest may be nearly right
    may_search: bool = False


def _finish_after_each(rounds: Iterator[_Stop], run: Run, game: SmoothedGame) -> Iterator[Solution]:
    """Yield what each round found, and what the finish finds from there."""
    approach, saddles = game.approach, 0
    search_from: WarmStart | None = None
    try:
        for stop in rounds:
            if stop.solution:
                yield stop.solution
            if stop.is_near:
                approach.cross_over()
                for solution in finish_quickly(run, approach.price):
                    yield solution
                    # Newton's method may jump to a saddle that the descent avoids, so one is forgiven.
                    saddles += 1
                    if (saddles > 1 or not solution.converged) and not game.has_settled:
                        return
            if stop.may_search and not search_from:
                search_from = approach.cross_over()
            if search_from and (run.is_unhurried or game.has_settled):
                run.work.restore(search_from)
                search_from = None
                yield from finish_by_search(run, approach.price)
    except OutOfBudget:
        yield from game.approximate()
        raise
    yield from game.approximate()


def _rounds_from_guess(run: Run, game: SmoothedGame) -> Iterator[_Stop]:
    """Lower the barrier, settle, and then go on from the smoothed solution or seek one by Newton's method."""
    approach, work, accepts_saddles = game.approach, run.work, run.options.accept_saddles
    several, has_kinks = len(work.decrements) > 1, bool(work.rounding.size)
    for barrier in tuning.CROSSOVER_BARRIERS:
        arrived = approach.lower_barrier_to(barrier)
        approach.cross_over()
        in_contact, is_stuck = several and work.has_contacts(), has_kinks or not arrived
        is_promising = approach.has_exact_hessians or (arrived and accepts_saddles)
        may_search = several and is_promising and (in_contact or is_stuck)
        yield _Stop(is_near=arrived or is_promising, may_search=may_search)
        if is_stuck or (in_contact and not run.seeks_saddles):
            break

    solution = game.settle()
    is_promising = approach.has_exact_hessians or accepts_saddles
    yield _Stop(solution, approach.is_nearly_decided(), may_search=several and is_promising)

    if solution is None:
        if solution := game.solve_by_newton():
            yield _Stop(solution, approach.is_nearly_decided())
    elif several and not has_kinks:
        approach.lower_barrier_to(tuning.CROSSOVER_BARRIERS[1], may_restart=False)
        yield _Stop(is_near=True)


def _rounds_from_solution(run: Run, game: SmoothedGame, last: Smoothing) -> Iterator[_Stop]:
    """There is one round. A solution that can be followed stays smoothed until its contact is past."""
    is_same_subgame = isinstance(run.guess, Solution) and run.guess.first_stage == run.work.first
    # A raised barrier may no longer be needed, unless this is the same contact a stage later.
    lowers = is_same_subgame and last.barrier > last.asked
    may_follow = not lowers or solution_nearby(run.work, run.guess, tuning.KEEPS_RAISED_BARRIER)
    if may_follow and (solution := game.follow(last)):
        yield _Stop(solution, is_near=not (is_same_subgame or run.work.has_contacts()))
    else:
        solution = game.settle_again(as_asked(last) if lowers else last) or game.solve_by_newton()
        yield _Stop(solution, is_near=game.approach.is_nearly_decided())


def _approach(run: Run, penalties: tuple[float, float]) -> Iterator[Solution]:
    game = SmoothedGame(run, Approach(run, *penalties))
    yield from _finish_after_each(_rounds_from_guess(run, game), run, game)
    if not run.found:
        raise Stalled


def settle_from_solution(run: Run) -> Iterator[Solution]:
    """Solve the smoothed game at once, if the guess is a solution of it."""
    if (last := run.last_smoothing) is not None:
        game = SmoothedGame(run, Approach(run, last.barrier, last.weight))
        yield from _finish_after_each(_rounds_from_solution(run, game, last), run, game)


def approach_from_guess(run: Run) -> Iterator[Solution]:
    """Run the approach from the guess, unless an earlier phase has found a feasible solution."""
    if not any(found.status is not Status.INFEASIBLE for found in run.found):
        run.work.restore(run.start)
        chosen = isinstance(run.guess, WarmStart) or getattr(run.guess, "states", None) is not None
        yield from _approach(run, tuning.FROM_CHOSEN_GUESS if chosen else tuning.FROM_PLAIN_GUESS)


def leave_saddles(run: Run) -> Iterator[Solution]:
    """Slide off a saddle and solve again from there, unless the approach has settled elsewhere."""
    if run.nearby and run.nearby._is_best_found and run.found[0].phase is Phase.ACTIVE_SET:
        return  # the guess's own solve has tried
    sides = [1.0, -1.0]  # each is used for as long as it leads somewhere better
    while sides and not run.options.accept_saddles and (saddles := list(filter(_is_saddle, run.found))):
        if any(_is_elsewhere(found, saddles[-1]) for found in run.found):
            return
        if not leave_saddle(run.work, run.progress, saddles[-1], sides[0]):
            return
        yield from _approach(run, tuning.FROM_PLAIN_GUESS)
        if not (_is_saddle(run.found[-1]) and is_cheaper(run.found[-1], saddles[-1])):
            sides.pop(0)


def _is_elsewhere(found: Solution, saddle: Solution) -> bool:
    has_settled = found.phase is Phase.APPROACH and found.finished and len(found.costs) > 1
    return has_settled and not np.allclose(found.costs, saddle.costs, rtol=tuning.SAME_COST, atol=0)


def _is_saddle(solution: Solution) -> bool:
    """Several players' approximations fail the test for want of exact gains, and not for being saddles."""
    stationary = solution.phase is not Phase.APPROACH or len(solution.costs) == 1
    return stationary and not all(solution.second_order)
