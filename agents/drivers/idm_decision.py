"""One decision of IDM from its rules, in Python for a car and as machine code for a batch."""

import hashlib
import inspect
import math
from collections.abc import Callable
from functools import cache
from typing import Any

from . import idm_rules, queue_rules
from .idm_rules import (
    RULES,
    Road,
    acceleration_towards,
    choose_lane,
    driver_of,
    is_urgent,
    nearest_lane,
    rule,
    y_after,
)
from .queue_rules import drive


@rule
def decide(
    road: Road, p: Any, cars: Any, goals: Any, order: Any, step: int, car: int
) -> tuple[float, float, float]:
    """A car's acceleration, the y that it heads for, and its turn rate, or NaN if it steers as usual.

    `order` has the cars' numbers from back to front.
    """
    me, driver = cars[car], driver_of(car, cars, goals, order)
    lane, goal = nearest_lane(road, y_after(me, p.commitment)), nearest_lane(road, goals[car][0])
    urgent = is_urgent(road, p, step, me, lane, goal)
    target = choose_lane(road, p, driver, lane, goal, urgent)
    if road.has_sizes and abs(me[2]) < p.queue_speed:
        acceleration, turn_rate = drive(road, p, driver, lane, target, goal, urgent)
        return acceleration, me[1], turn_rate
    return acceleration_towards(road, p, driver, lane, target, goal), road.lanes[target], math.nan


@cache
def compiled() -> Callable[..., int]:
    """`decide` for some seats in each of a batch of states, as machine code that fills `out`."""
    import numba  # only for those who batch
    from numba.extending import register_jitable

    # Numba's cache watches this file only, and what the function closes over.
    sources = (inspect.getsource(idm_rules) + inspect.getsource(queue_rules)).encode()
    version = int(hashlib.sha256(sources).hexdigest()[:15], 16)

    def decide_all(
        road: Road, p: Any, cars: Any, goals: Any, order: Any, steps: Any, seats: Any, out: Any
    ) -> int:
        for b in range(len(steps)):
            for k in range(len(seats)):
                decision = decide(road, p, cars[b], goals[b], order[b], steps[b], seats[k])
                out[0, k, b], out[1, k, b], out[2, k, b] = decision
        return version

    options = {"error_model": "numpy", "_nrt": False}  # nothing allocates, so nothing counts references
    for each in RULES:
        # Those for queues are seldom called, and take long to compile into their callers.
        register_jitable(forceinline=each.__module__ != queue_rules.__name__, **options)(each)
    try:
        return numba.njit(cache=True, **options)(decide_all)
    except RuntimeError:  # no cache folder can be written
        return numba.njit(**options)(decide_all)
