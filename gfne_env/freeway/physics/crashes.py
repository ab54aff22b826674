"""What each car is charged when a collision ends the episode. Rewards are negative, so ending would pay."""

import math
from functools import lru_cache
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Floats
from ..scenario import AUTO, Scenario
from . import model
from .state import State
from .steering import track

_ONLY_POLITENESS = np.array([0.0, 0.0, 1.0])  # of a goal


def crash_charges(scenario: Scenario, state: State, collided: ArrayLike) -> Floats:
    """(N,), at the `state` after the step in which some cars `collided`."""
    cars, goals, steps = state.cars, state.goals, scenario.horizon - state.step
    if scenario.crash_charge != AUTO:
        return _most_that_playing_on_could_cost(scenario, cars, goals, steps)
    home = _cost_of_driving_home(scenario, cars, goals, steps)
    charge = _cost_of_being_held_up(scenario, cars, goals) * steps + scenario.penalty
    return home[:, :-1].sum(axis=1) + np.multiply(collided, home[:, -1] + charge)


def _cost_of_driving_home(scenario: Scenario, cars: Floats, goals: Floats, steps: int) -> Floats:
    """(N, parts of a cost), if every car headed for its goal lane and speed with none in another's way."""
    now, targets, totals = cars.tolist(), goals.tolist(), np.zeros((len(cars), len(model.COST_PARTS)))
    for _ in range(steps):
        controls = [track(scenario, car, *goal[:2]) for car, goal in zip(now, targets, strict=True)]
        totals += model.cost_parts_given(scenario, now, controls, targets, [0.0] * len(now))
        now = [model.advance(*pair, scenario.time_step, math) for pair in zip(now, controls, strict=True)]
    return totals


def _cost_of_being_held_up(scenario: Scenario, cars: Floats, goals: Floats) -> Floats:
    """Of a step in which every car is a lane from its goal, at the worst speed that any has or wants."""
    speeds = np.concatenate([cars[:, 2], goals[:, 1]])
    least, most = speeds.min(), speeds.max()
    worst = [(0.0, y + scenario.lane_width, v + max(most - v, v - least), 0.0) for y, v in goals[:, :2]]
    return np.sum(
        model.cost_parts_given(scenario, worst, np.zeros((len(cars), 2)), goals, [1.0] * len(cars)), axis=1
    )


@lru_cache(maxsize=16)
def _deepest_violations(scenario: Scenario) -> list[float]:
    """Of each car's separations, in sum."""
    return [
        sum(zone.across if zone.sizes is None else zone.along for zone in compress(zones, duties.tolist()))
        for zones, duties in zip(scenario.zones, scenario.duties, strict=True)
    ]


def _most_that_playing_on_could_cost(
    scenario: Scenario, cars: Floats, goals: Floats, steps_left: int
) -> Floats:
    """Whatever anybody did in the remaining steps."""
    limits, count = scenario.limits, len(cars)
    seconds = np.arange(steps_left + 1)[:, None] * scenario.time_step
    gained = seconds * limits.acceleration
    reach = seconds * (np.abs(cars[:, 2]) + gained / 2)
    off_lane = np.abs(cars[:, 1] - goals[:, 0]) + reach
    off_speed = np.abs(cars[:, 2] - goals[:, 1]) + gained
    heading = np.abs(cars[:, 3]) + seconds * limits.turn_rate
    worst = [(0.0, off_lane[:-1, i], off_speed[:-1, i], heading[:-1, i]) for i in range(count)]
    full = np.full(steps_left, limits.acceleration), limits.turn_rate
    costs = model.cost_parts_given(
        scenario, worst, [full] * count, goals * _ONLY_POLITENESS[: goals.shape[1]], [count - 1] * count
    )

    violation = np.zeros_like(off_lane) + _deepest_violations(scenario)
    if scenario.road_edges:
        violation += off_lane  # the goal lane is always on the road
    if limits.min_speed is not None:
        violation += np.maximum(limits.min_speed - cars[:, 2] + gained, 0.0)
    if limits.max_speed is not None:
        violation += np.maximum(cars[:, 2] + gained - limits.max_speed, 0.0)
    violation[-1] += off_lane[-1]
    penalties = scenario.penalty * violation[1:].sum(axis=0) + scenario.collision_cost * steps_left
    return np.array([np.sum(sum(parts)) for parts in costs]) + penalties
