"""A scenario as a Game for the solver."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from ..games import Game, Player
from . import model
from .model import CAR_SIZE, CONTROL_SIZE
from .scenario import Scenario

_LIMIT_NAMES = ["braking limit", "acceleration limit", "left turn limit", "right turn limit"]


@lru_cache(maxsize=16)
def freeway_game(scenario: Scenario, horizon: int | None = None) -> Game:
    """The scenario's game, traced once. Its parameter `goals` has each car's goal y and desired speed."""
    count, limits = len(scenario.cars), scenario.limits

    def dynamics(x: Any, u: Any) -> list[Any]:
        pairs = zip(x.reshape(count, CAR_SIZE), u.reshape(count, CONTROL_SIZE), strict=True)
        return [model.advance(car, control, scenario.time_step, np) for car, control in pairs]

    def player(i: int) -> Player:
        def cost(x: Any, u: Any, goals: Any) -> Any:
            return sum(model.cost_parts(scenario, x.reshape(count, -1), u.reshape(count, -1), goals)[i])

        def margins(x: Any) -> list[Any]:
            cars = x.reshape(count, CAR_SIZE)
            clearances = [model.clearance(scenario, cars[i], cars[j], np) for j in scenario.yields[i]]
            return [*clearances, *model.road_margins(scenario, cars[i], np).values()]

        def margins_and_limits(x: Any, u: Any) -> list[Any]:
            controls = zip(u.reshape(count, -1)[i], (limits.acceleration, limits.turn_rate), strict=True)
            return [*margins(x), *((most + control, most - control) for control, most in controls)]

        return Player(
            name=scenario.car_names[i],
            control_size=CONTROL_SIZE,
            cost=cost,
            inequalities=margins_and_limits,
            terminal_inequalities=margins,
            terminal_equalities=lambda x, goals: model.lane_error(x.reshape(count, -1)[i], goals[i]),
        )

    return Game(
        state_size=count * CAR_SIZE,
        horizon=horizon or scenario.horizon,
        dynamics=dynamics,
        players=[player(i) for i in range(count)],
        parameters={
            "goals": [(scenario.lanes[c.goal_lanes[0]], sum(c.ranges[4]) / 2) for c in scenario.cars]
        },
        trust_region=[scenario.separation, scenario.separation / 2, 1e3, 0.4] * count,
    )


def inequality_names(scenario: Scenario, car: int) -> list[str]:
    """What each of a car's inequality constraints is, in the game's order."""
    separations = [f"separation from {scenario.car_names[other]}" for other in scenario.yields[car]]
    return [*separations, *model.road_margins(scenario, (0.0,) * CAR_SIZE, math), *_LIMIT_NAMES]
