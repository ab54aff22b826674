"""Which phases run, in what order."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from . import smoothing
from .pivoting import Rule, pivot_to_solution
from .progress import Halt
from .sequential_lq import sequential_lq
from .solution import Residuals, Status, WarmStart
from .workspace import Workspace

_PRICES = (1e3, 1e6, 1e9)  # per unit of violation, times the player's cost scale
_SMOOTHINGS = (0.1, 0.01)
_APPROACH_ITERATIONS = 40
_SETTLING_ITERATIONS = 400

# The pivoting rules to try, and how many changes of the working set each may make.
Plan = tuple[tuple[Rule, int], ...]
_FROM_GUESS: Plan = ((Rule.SINGLE, 25),)
_FROM_SOLUTION: Plan = ((Rule.BLOCK, 8), (Rule.SINGLE, 20))
_FROM_SMOOTHED: Plan = ((Rule.BLOCK, 30), (Rule.SINGLE, 100))


def find_solution(work: Workspace, warm: bool) -> Residuals:
    """Leave the workspace at a solution, with its gains, and return its residuals. Raises Halt otherwise.

    The solution may be smoothed, or may give up constraints at a price.
    """
    options = work.options
    if options.method == "paper":
        work.price = _PRICES[1] * work.cost_scale
        return sequential_lq(work)
    if options.violation_price is not None:
        if np.shape(options.violation_price) not in ((), work.price.shape):
            raise ValueError(
                f"violation_price must be one number, or one for each of {len(work.price)} players"
            )
        work.price = np.full(len(work.price), options.violation_price, dtype=float)
        return _first_good_solution(work, warm)
    if options.method == "auto":
        # First with next to no cap: a cap changes the game even if the solution's multipliers are below it.
        guess, work.price = work.save(), _PRICES[-1] * work.cost_scale
        direct = _pivot(work, guess, _FROM_SOLUTION if warm else _FROM_GUESS)
        if direct is not None and direct.given_up <= options.tolerance:
            return direct
        work.progress.best_merit = math.inf
        work.restore(guess)
    work.price = _PRICES[0] * work.cost_scale
    try:
        residuals = _first_good_solution(work, warm)
        if residuals.given_up <= options.tolerance:
            return residuals
        work.progress.insist_on(work.save())
    except Halt as halt:
        if halt.status is not Status.INFEASIBLE:
            raise
    return _raise_the_price(work)


def _raise_the_price(work: Workspace) -> Residuals:
    """The best iterate gives up constraints. Perhaps their multipliers are merely large."""
    for price in _PRICES[1:]:
        work.restore(work.progress.best or work.save())
        cheap, before = work.price, work.violations().max()
        work.price = price * work.cost_scale
        work.adopt_forces()
        solved = _pivot(work, work.save(), _FROM_SMOOTHED)
        if solved is not None and solved.given_up <= work.options.tolerance:
            return solved
        if solved is None or solved.given_up > 0.9 * before:
            work.price = cheap
            break
        work.progress.insist_on(work.save())
    raise Halt(Status.INFEASIBLE)


def _first_good_solution(work: Workspace, warm: bool) -> Residuals:
    """Try the routes in turn. From a cold start, go on past solutions that give up constraints."""
    guess, least_given_up, failure = work.save(), math.inf, Halt(Status.STALLED)
    for attempt, route in enumerate(_routes(work, guess, warm)):
        if attempt:
            work.restore(guess)
        try:
            solved = route()
        except Halt as halt:
            failure = halt
            break
        if solved is not None and (warm or solved.given_up <= work.options.tolerance):
            return solved
        if solved is not None and solved.given_up < least_given_up:
            least_given_up = solved.given_up
            work.progress.insist_on(work.save())
    if least_given_up < math.inf:
        raise Halt(Status.INFEASIBLE)
    setback = work.progress.setback
    singular = setback is not None and setback.status is Status.SINGULAR and not failure.out_of_budget
    raise setback if setback is not None and singular else failure


def _routes(work: Workspace, guess: WarmStart, warm: bool) -> Iterator[Callable[[], Residuals | None]]:
    options = work.options
    if options.method == "auto" and not guess.smoothing:
        yield lambda: _pivot(work, guess, _FROM_SOLUTION if warm else _FROM_GUESS)
    smoothings = [mu for mu in _SMOOTHINGS if mu <= (guess.smoothing or mu)]
    if options.convexify is None and not warm:
        yield lambda: _smooth_then_pivot(work, smoothings, convexify=False, insist=False)
    yield lambda: _smooth_then_pivot(work, smoothings, convexify=options.convexify is not False, insist=True)


def _smooth_then_pivot(
    work: Workspace, smoothings: list[float], convexify: bool, insist: bool
) -> Residuals | None:
    """At each smoothing, come near its solution and try the active set from there.

    Unless told to `insist`, this gives up if the first smoothing does not settle.
    """
    work.convexify = convexify
    settled: list[WarmStart] = []
    for mu in smoothings:
        near = smoothing.approach(work, mu, _share(work, _APPROACH_ITERATIONS, 3))
        reached = work.save()
        if near:
            settled.append(reached)
        elif not settled and not insist:
            return None
        smoothing.guess_working_set(work)
        if solved := _pivot(work, work.save(), _FROM_SMOOTHED):
            return solved
        work.restore(reached)
    for start in reversed(settled or [work.save()]):
        work.restore(start)
        if solved := smoothing.settle(work, start.smoothing, _SETTLING_ITERATIONS):
            return solved
    return None


def _pivot(work: Workspace, start: WarmStart, plan: Plan) -> Residuals | None:
    """Try each rule from `start`, where the workspace is now."""
    for attempt, (rule, patience) in enumerate(plan):
        if attempt:
            work.restore(start)
        if solved := pivot_to_solution(work, rule, _share(work, patience, 8)):
            return solved
    return None


def _share(work: Workspace, most: int, parts: int) -> int:
    """No phase may use so much of the remaining budget that the later ones starve."""
    return min(most, max(work.progress.remaining // parts, 3))
