"""One step of the game with its rewards, for floats or for batches of them."""

from itertools import combinations
from types import ModuleType
from typing import Any

from ..scenario import Scenario
from . import model
from .contact import contact
from .model import COST_PARTS, TOLERANCE, Values

FLAGS = ("collided", "failed_to_yield", "in_goal_lane")
INFO_KEYS = (*COST_PARTS, "penalty", "crash_charge", "violation", *FLAGS)
_NO_COSTS = (0.0,) * len(COST_PARTS)


def transition(
    scenario: Scenario, cars: Values, controls: Values, goals: Values, last: Any, xp: ModuleType
) -> tuple[list[Any], list[Any], list[dict[str, Any]]]:
    """The cars after the step, their rewards before any crash charge, and their infos."""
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
    price, in_lane = 0.0 if costs is None else scenario.penalty, scenario.lane_width / 4
    for i, car in enumerate(cars):
        off_lane = abs(model.lane_error(car, goals[i]))
        broken = violation[i]
        if last is not False:
            excess = off_lane - scenario.goal_tolerance
            broken = broken + excess * (last & (excess > TOLERANCE))
        for margin in model.road_margins(scenario, car, xp, goals[i][0], scenario.sizes[i][1]).values():
            if (crossed := margin < -TOLERANCE) is not False:
                broken = broken - margin * crossed
        penalty = price * broken
        if scenario.collision_penalty and costs is not None:
            penalty = penalty + scenario.collision_cost * collided[i]
        control, lane, speed, heading, politeness = _NO_COSTS if costs is None else costs[i]
        infos.append(
            {
                "control_cost": control,
                "lane_cost": lane,
                "speed_cost": speed,
                "heading_cost": heading,
                "politeness_cost": politeness,
                "penalty": penalty,
                "crash_charge": 0.0,
                "violation": broken,
                "collided": collided[i],
                "failed_to_yield": failed_to_yield[i],
                "in_goal_lane": off_lane <= in_lane,
            }
        )
    return infos
