"""The outer loop of the method of multipliers. It is compiled, and releases the GIL.

Each iteration takes safeguarded steps (descent.py) on the game with penalties (penalties.py), then updates
the multiplier estimates, lowers the barrier and raises the weights.
"""

import math

from ...compiler.kernels import Struct, entry, kernel, struct
from ..core.arrays import Prices, Work
from ..core.progress import Progress
from . import tuning
from .descent import Descent, begin_descent, rescale, resume, round_kinks, take_step
from .penalties import (
    Penalties,
    clip_multipliers,
    constraint_error,
    cover_elastic_costs,
    set_penalties,
    set_prices,
    update_estimates,
)

ARRIVED, STALLED, LOST = range(3)


@struct
class OuterLoop(Struct):
    price_is_given: bool
    has_stepped: bool
    is_at_guess: bool  # no step has promised anything yet
    first_violation: float
    travel: float  # what the steps have promised since the dual curvatures were measured
    constraint_error: float  # after the last step
    last_constraint_error: float  # at the end of the last inner loop that converged
    descent: Descent

    def __init__(self, work: Work) -> None:
        super().__init__(descent=Descent(work))


@entry(nogil=True)
def begin_outer_loop(
    w: Work, progress: Progress, r: OuterLoop, price: Prices, barrier: float, weight: float
) -> None:
    """Start from the workspace's point, whose multipliers become the estimates."""
    r.has_stepped, r.is_at_guess, r.travel, r.last_constraint_error = False, True, 0.0, math.inf
    begin_descent(w, r.descent, barrier)
    _scale_from_guess(w, progress, r, price, barrier, weight)
    clip_multipliers(w, r.descent.penalties, r.descent.penalties.estimate)


@entry(nogil=True)
def lower_barrier_to(
    w: Work, progress: Progress, r: OuterLoop, price: Prices, barrier: float, may_be_lost: bool
) -> int:
    """Iterate until the barrier and the constraint error are that low."""
    p, unconverged, iterations = r.descent.penalties, 0, 0
    alone = len(w.decrements) == 1  # then every step gains
    resume(w, r.descent)
    while alone or (unconverged < tuning.MOST_UNCONVERGED and iterations < tuning.MOST_OUTER_ITERATIONS):
        outcome = _inner_loop(w, progress, r, price, may_be_lost)
        if outcome == LOST:
            return LOST
        converged = outcome == ARRIVED
        arrived = converged and p.barrier <= barrier and r.constraint_error <= barrier
        update_estimates(w, p)
        iterations, unconverged = iterations + 1, 0 if converged else unconverged + 1
        if converged:
            growth = (
                tuning.URGENT_WEIGHT_GROWTH
                if r.constraint_error > r.last_constraint_error * tuning.ENOUGH_PROGRESS
                else tuning.WEIGHT_GROWTH
            )
            fall = tuning.BARRIER_FALL if p.barrier > tuning.LATE_BARRIER else tuning.LATE_BARRIER_FALL
            p.barrier, p.weight = max(fall * p.barrier, barrier), min(growth * p.weight, tuning.MOST_WEIGHT)
            r.last_constraint_error = r.constraint_error
        _rescale(w, progress, r, afresh=r.travel > tuning.STALE_TRAVEL)
        if arrived:
            return ARRIVED
    return STALLED


@entry(nogil=True)
def renormalise(w: Work, progress: Progress, r: OuterLoop, barrier: float, weight: float) -> None:
    """Measure the cost ranges at the iterate, and set the penalties from them."""
    resume(w, r.descent)
    r.descent.penalties.barrier, r.descent.penalties.weight = barrier, weight
    _rescale(w, progress, r, afresh=False)


@kernel
def _inner_loop(w: Work, progress: Progress, r: OuterLoop, price: Prices, may_be_lost: bool) -> int:
    """Step until what is left to gain is less than what the penalties themselves get wrong, if that comes."""
    d, p = r.descent, r.descent.penalties
    for _ in range(tuning.INNER_STEPS):
        alpha = take_step(w, progress, d)
        if not r.has_stepped:
            r.first_violation = _violation(w, p)
        # A guess of states can break the dynamics in place of paying for controls, and so look free.
        if d.decrement > tuning.DEFAULT_PRICE and not r.has_stepped:
            _scale_from_guess(w, progress, r, price, p.barrier, p.weight)
        r.travel, r.has_stepped, r.constraint_error = (
            r.travel + alpha**2 * d.decrement,
            True,
            constraint_error(w, p),
        )
        r.is_at_guess = r.is_at_guess and d.decrement < tuning.NO_MOVE
        left = d.decrement * max((1 - alpha) ** 2, tuning.LEAST_LEFT) * (1 + d.damping)
        if left <= (r.constraint_error + p.barrier) / 2:
            return ARRIVED
        if may_be_lost and d.decrement > tuning.OUTGROWN and is_far_outside(w, r):
            return LOST
        if d.decrement > tuning.OUTGROWN:  # the ranges were measured where little was happening
            _rescale(w, progress, r, afresh=False)
    return STALLED


@kernel
def _scale_from_guess(
    w: Work, progress: Progress, r: OuterLoop, price: Prices, barrier: float, weight: float
) -> None:
    rescale(w, progress, r.descent, afresh=True, from_guess=True)
    set_prices(w, r.descent.penalties, price, r.price_is_given)
    set_penalties(r.descent.penalties, barrier, weight)


@kernel
def _rescale(w: Work, progress: Progress, r: OuterLoop, afresh: bool) -> None:
    round_kinks(r.descent, r.descent.penalties.barrier)
    rescale(w, progress, r.descent, afresh=afresh, from_guess=r.is_at_guess)
    cover_elastic_costs(w, r.descent.penalties)
    if afresh:
        r.travel = 0.0


@entry()
def is_far_outside(w: Work, r: OuterLoop) -> bool:
    """Whether the iterate breaks a constraint on the state plainly, and by more than the first did."""
    return _violation(w, r.descent.penalties) > max(tuning.FAR_OUTSIDE, 2 * r.first_violation)


@kernel
def _violation(w: Work, p: Penalties) -> float:
    """The largest of the rows that are no limits, in its scale."""
    g, scale, largest = w.lq.constraints.ravel(), w.scales.value.ravel(), 0.0
    for j in range(p.rows.count):
        at = p.rows.position[j]
        if not p.rows.is_limit[j]:
            largest = max(largest, (-g[at] if p.rows.inequality[j] else abs(g[at])) / scale[at])
    return largest
