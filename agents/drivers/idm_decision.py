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
    Driver,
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
    if not (road.has_sizes and abs(cars[car][2]) < p.queue_speed):
        return _decide_at_speed(road, p, cars, goals, order, step, car)
    driver = driver_of(car, cars, goals, order)
    lane, target, goal, urgent = _lanes(road, p, driver, step)
    acceleration, turn_rate = drive(road, p, driver, lane, target, goal, urgent)
    return acceleration, cars[car][1], turn_rate


@rule
def _decide_at_speed(
    road: Road, p: Any, cars: Any, goals: Any, order: Any, step: int, car: int
) -> tuple[float, float, float]:
    driver = driver_of(car, cars, goals, order)
    lane, target, goal, _ = _lanes(road, p, driver, step)
    return acceleration_towards(road, p, driver, lane, target, goal), road.lanes[target], math.nan


@rule
def _lanes(road: Road, p: Any, driver: Driver, step: int) -> tuple[int, int, int, bool]:
    """The lane that a car is in, MOBIL's choice, its goal lane, and whether it is urgent to get there."""
    me = driver.cars[driver.car]
    lane, goal = (
        nearest_lane(road, y_after(me, p.commitment)),
        nearest_lane(road, driver.goals[driver.car][0]),
    )
    urgent = is_urgent(road, p, step, me, lane, goal)
    return lane, choose_lane(road, p, driver, lane, goal, urgent), goal, urgent


_OPTIONS = {"error_model": "numpy", "_nrt": False}  # nothing allocates, so nothing counts references


@cache
def compiled(with_queues: bool) -> Callable[..., int]:
    """`decide` for some seats in each of a batch of states, as machine code that fills `out`.

    The rules for queues take long to compile, so a batch in which no car is slow does without them.
    """
    import numba  # only for those who batch

    _register_rules()
    # Numba's cache watches this file only, and the values that the function closes over.
    sources = (inspect.getsource(idm_rules) + inspect.getsource(queue_rules)).encode()
    version = int(hashlib.sha256(sources).hexdigest()[:15], 16)

    def decide_all(
        road: Road, p: Any, cars: Any, goals: Any, order: Any, steps: Any, seats: Any, out: Any
    ) -> int:
        for b in range(len(steps)):
            for k in range(len(seats)):
                if with_queues:  # a constant, so the other branch is not compiled
                    decision = decide(road, p, cars[b], goals[b], order[b], steps[b], seats[k])
                else:
                    decision = _decide_at_speed(road, p, cars[b], goals[b], order[b], steps[b], seats[k])
                out[0, k, b], out[1, k, b], out[2, k, b] = decision
        return version

    try:
        return numba.njit(cache=True, **_OPTIONS)(decide_all)
    except RuntimeError:  # no cache folder can be written
        return numba.njit(**_OPTIONS)(decide_all)


@cache
def _register_rules() -> None:
    from numba.extending import register_jitable

    for each in RULES:
        register_jitable(forceinline=True, no_cfunc_wrapper=True, **_OPTIONS)(each)
