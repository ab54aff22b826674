"""The rounds of the approach, which is a method of multipliers. They are compiled, and release the GIL.

Each takes safeguarded steps (descent.py) on the game with penalties (penalties.py), then updates the
multiplier estimates, lowers the barrier and raises the weights.
"""

import math

from ...compiler.kernels import Struct, entry, kernel, struct
from ..core.arrays import Prices, Work
from ..core.progress import Progress
from .descent import Descent, begin_descent, rescale, resume, take_step
from .penalties import (
    UNBEARABLE,
    add_fines_to_stakes,
    clip_multipliers,
    set_penalties,
    set_prices,
    shortfall,
    update_estimates,
)

WEIGHT_GROWTH, _URGENT_WEIGHT_GROWTH = 1.5, 5.0  # urgent unless the rows' errors fell to a quarter
MOST_WEIGHT = 1e6
_BARRIER_FALL, _LATE_BARRIER_FALL, _LATE = 0.2, 0.03, 1e-4  # in a round; once late, Newton keeps up with more
_STEPS_IN_A_ROUND = 12
_RESTLESS_ROUNDS = 3  # in a row that do not settle, after which the players are taken to be chasing a kink
_MOST_ROUNDS = 25  # between handovers. Players who need more settle and unsettle by turns
_NO_MOVE = 1e-16  # of the stakes: rounding
_STALE = 1.0  # responses are measured afresh after steps worth this share of the stakes


@struct
class Rounds(Struct):
    price_is_given: bool
    has_stepped: bool
    is_at_guess: bool  # no step has promised anything yet
    travel: float  # since the responses were measured
    shortfall: float  # after the last step
    settled_shortfall: float  # at the end of the last round that settled
    descent: Descent

    def __init__(self, work: Work) -> None:
        super().__init__(descent=Descent(work))


@entry(nogil=True)
def begin_rounds(
    w: Work, progress: Progress, r: Rounds, price: Prices, barrier: float, weight: float
) -> None:
    """Start from the workspace's point, whose multipliers become the estimates."""
    r.has_stepped, r.is_at_guess, r.travel, r.settled_shortfall = False, True, 0.0, math.inf
    begin_descent(w, r.descent)
    _scale_from_guess(w, progress, r, price, barrier, weight)
    clip_multipliers(w, r.descent.penalties, r.descent.penalties.estimate)


@entry(nogil=True)
def come_to(w: Work, progress: Progress, r: Rounds, price: Prices, barrier: float) -> bool:
    """Run rounds until the barrier and the shortfall are that low, or they stop settling (False)."""
    p, restless, rounds = r.descent.penalties, 0, 0
    alone = len(w.decrements) == 1  # then every step gains
    resume(w, r.descent)
    while alone or (restless < _RESTLESS_ROUNDS and rounds < _MOST_ROUNDS):
        settled = _round(w, progress, r, price)
        arrived = settled and p.barrier <= barrier and r.shortfall <= barrier
        update_estimates(w, p)
        rounds, restless = rounds + 1, 0 if settled else restless + 1
        if settled:
            growth = _URGENT_WEIGHT_GROWTH if r.shortfall > r.settled_shortfall / 4**2 else WEIGHT_GROWTH
            fall = _BARRIER_FALL if p.barrier > _LATE else _LATE_BARRIER_FALL
            p.barrier, p.weight = max(fall * p.barrier, barrier), min(growth * p.weight, MOST_WEIGHT)
            r.settled_shortfall = r.shortfall
        _rescale(w, progress, r, afresh=r.travel > _STALE)
        if arrived:
            return True
    return False


@kernel
def _round(w: Work, progress: Progress, r: Rounds, price: Prices) -> bool:
    """Step until what is left to gain is less than what the penalties themselves get wrong, if that comes."""
    d, p = r.descent, r.descent.penalties
    for _ in range(_STEPS_IN_A_ROUND):
        alpha = take_step(w, progress, d)
        if d.decrement > UNBEARABLE and not r.has_stepped:  # the guess's gaps hid all effort
            _scale_from_guess(w, progress, r, price, p.barrier, p.weight)
        r.travel, r.has_stepped, r.shortfall = r.travel + alpha**2 * d.decrement, True, shortfall(w, p)
        r.is_at_guess = r.is_at_guess and d.decrement < _NO_MOVE
        left = d.decrement * max((1 - alpha) ** 2, 0.1) * (1 + d.damping)
        if left <= (r.shortfall + p.barrier) / 2:
            return True
        if d.decrement > 10:  # the stakes were measured where little was happening
            _rescale(w, progress, r, afresh=False)
    return False


@kernel
def _scale_from_guess(
    w: Work, progress: Progress, r: Rounds, price: Prices, barrier: float, weight: float
) -> None:
    rescale(w, progress, r.descent, afresh=True, from_guess=True)
    set_prices(w, r.descent.penalties, price, r.price_is_given)
    set_penalties(r.descent.penalties, barrier, weight)


@kernel
def _rescale(w: Work, progress: Progress, r: Rounds, afresh: bool) -> None:
    rescale(w, progress, r.descent, afresh=afresh, from_guess=r.is_at_guess)
    add_fines_to_stakes(w, r.descent.penalties)
    if afresh:
        r.travel = 0.0
