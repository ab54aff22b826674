"""One step of the game with its rewards, for floats or for batches of them."""

import math
from itertools import combinations
from types import ModuleType
from typing import Any

import numpy as np

from ...arrays import Floats
from ..scenario import Scenario
from . import many_cars, model
from .contact import contact
from .model import COST_PARTS, TOLERANCE, Values

FLAGS = ("collided", "failed_to_yield", "in_goal_lane")
INFO_KEYS = (*COST_PARTS, "penalty", "crash_charge", "violation", *FLAGS)
_NO_COSTS = (0.0,) * len(COST_PARTS)


def transition(
    scenario: Scenario, cars: Values, controls: Values, goals: Values, last: Any, xp: ModuleType
) -> tuple[list[Any], list[Any], list[dict[str, Any]]]:
    """The cars after the step, their rewards before any crash charge, and their infos."""
    if scenario.has_many_cars and xp is math:
        cars, controls, goals = map(_batch_of_one, (cars, controls, goals))
        after, rewards, arrays = transition_of_all(scenario, cars, controls, goals, last)
        return after[..., 0].tolist(), rewards[:, 0].tolist(), _by_car(arrays)
    costs, time_step = model.cost_parts(scenario, cars, controls, goals), scenario.time_step
    moved = [model.advance(car, controls[i], time_step, xp) for i, car in enumerate(cars)]
    infos = describe(scenario, moved, goals, last, xp, costs, cars)
    return moved, [-sum(costs[i]) - info["penalty"] for i, info in enumerate(infos)], infos


def describe(
    scenario: Scenario,
    cars: Values,
    goals: Values,
    last: Any,
    xp: ModuleType,
    costs: Values | None = None,
    before: Values | None = None,
) -> list[dict[str, Any]]:
    """Each car's infos at a state. A step from `before` led to it at these `costs`, or none did."""
    if scenario.has_many_cars and xp is math and costs is None and before is None:
        return _by_car(describe_all(scenario, _batch_of_one(cars), _batch_of_one(goals), last))
    count = len(cars)
    violation: list[Any] = [0.0] * count
    collided: list[Any] = [False] * count
    failed_to_yield: list[Any] = [False] * count
    for i, j in combinations(range(count), 2):
        if (found := contact(scenario, i, j, before, cars, xp)) is not None:
            touching, depth = found
            for car, other in ((i, j), (j, i)):
                collided[car] = collided[car] | touching
                if other in scenario.yields[car]:
                    failed_to_yield[car] = failed_to_yield[car] | touching
                    violation[car] = violation[car] + depth
    infos = []
    for i, car in enumerate(cars):
        separations, own_costs = (
            (violation[i], collided[i], failed_to_yield[i]),
            None if costs is None else costs[i],
        )
        infos.append(_infos(scenario, car, goals[i], scenario.sizes[i][1], separations, own_costs, last, xp))
    return infos


def transition_of_all(
    scenario: Scenario, cars: Floats, controls: Floats, goals: Floats, last: Any
) -> tuple[Floats, Floats, dict[str, Any]]:
    """The `transition` of many cars, (N, 4, B) in a batch. Rewards and infos are (N, B)."""
    fields, pedals = cars.swapaxes(0, 1), controls.swapaxes(0, 1)
    costs = many_cars.cost_parts(scenario, fields, pedals, goals.swapaxes(0, 1))
    moved = np.stack(model.advance(fields, pedals, scenario.time_step, np), axis=1)
    infos = describe_all(scenario, moved, goals, last, costs, cars)
    return moved, -sum(costs) - infos["penalty"], infos


def describe_all(
    scenario: Scenario,
    cars: Floats,
    goals: Floats,
    last: Any,
    costs: Values | None = None,
    before: Floats | None = None,
) -> dict[str, Any]:
    """The same as `describe`, for many cars (N, 4, B). Each info is (N, B)."""
    fields, width = cars.swapaxes(0, 1), many_cars.car_table(scenario).width
    separations = many_cars.separations(scenario, None if before is None else before.swapaxes(0, 1), fields)
    infos = _infos(scenario, fields, goals.swapaxes(0, 1), width, separations, costs, last, np)
    return {key: np.full(fields.shape[1:], values) for key, values in infos.items()}


def _infos(
    scenario: Scenario,
    car: Values,
    goal: Values,
    width: Any,
    separations: Values,
    costs: Values | None,
    last: Any,
    xp: ModuleType,
) -> dict[str, Any]:
    """A car's infos, where `separations` has its violation of those, `collided` and `failed_to_yield`."""
    broken, collided, failed_to_yield = separations
    off_lane = abs(model.lane_error(car, goal))
    if last is not False:
        excess = off_lane - scenario.goal_tolerance
        broken = broken + excess * (last & (excess > TOLERANCE))
    for margin in model.road_margins(scenario, car, xp, goal[0], width).values():
        if (crossed := margin < -TOLERANCE) is not False:
            broken = broken - margin * crossed
    penalty = (0.0 if costs is None else scenario.penalty) * broken
    if scenario.collision_penalty and costs is not None:
        penalty = penalty + scenario.collision_cost * collided
    control, lane, speed, heading, politeness = _NO_COSTS if costs is None else costs
    return {
        "control_cost": control,
        "lane_cost": lane,
        "speed_cost": speed,
        "heading_cost": heading,
        "politeness_cost": politeness,
        "penalty": penalty,
        "crash_charge": 0.0,
        "violation": broken,
        "collided": collided,
        "failed_to_yield": failed_to_yield,
        "in_goal_lane": off_lane <= scenario.lane_width / 4,
    }


def _batch_of_one(table: Values) -> Floats:
    return np.array(table, float)[..., None]


def _by_car(infos: dict[str, Any]) -> list[dict[str, Any]]:
    columns = [values[:, 0].tolist() for values in infos.values()]
    return [dict(zip(infos, row, strict=True)) for row in zip(*columns, strict=True)]
