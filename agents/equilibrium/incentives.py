"""How a car would accelerate if it were another driver: to first order, and without another solve.

Its first acceleration is nudged, and everyone follows the plan's policies from there. That gives the slope of
each part of its cost in that control, and the curvature of the whole. With a new weight on a part, the
control moves by Newton's step. The others' policies are held as they are.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gfne_env.arrays import Floats
from gfne_env.compiler.expressions.rowwise import Rowwise
from gfne_env.freeway import Scenario
from gfne_env.freeway.physics import model
from gfne_env.freeway.physics.model import CAR_SIZE, CONTROL_SIZE
from gfne_env.freeway.planning.believed_game import DRIVER_SIZE, believed_cost, social_costs

from .plans import Plan
from .rows import row_table

_NUDGE = 0.01  # of the limit


class Incentives(NamedTuple):
    """The m/s^2 that a car's first acceleration gains from each."""

    speed: float  # a m/s more of desired speed
    crowding: float  # feeling the nearness of the cars that it yields to
    politeness: float  # a unit of it
    speed_alone: float  # the first, on an empty road


def incentives(
    scenario: Scenario, plan: Plan, goals: Floats, drivers: Floats, cars: Sequence[int]
) -> list[Incentives]:
    """One for each of those `cars`, in a plan for these `drivers`."""
    stages, nudge, count = len(plan.controls), _NUDGE * scenario.limits.acceleration, len(cars)
    nudges = np.zeros((stages, 1 + 2 * count, plan.controls.shape[1]))
    nudges[0, 1 + np.arange(2 * count), CONTROL_SIZE * np.repeat(cars, 2)] = [nudge, -nudge] * count
    _, parts = _policy_step(scenario).scan(
        stages,
        np.broadcast_to(plan.states[0], (nudges.shape[1], plan.states.shape[1])),
        plan.states[:-1, None],
        plan.controls[:, None] + nudges,
        plan.gains.reshape(stages, 1, -1),
        goals.ravel(),
        drivers.ravel(),
    )
    totals, found = parts.sum(axis=0).reshape(1 + 2 * count, len(goals), -1), []
    for k, car in enumerate(cars):
        level, up, down = totals[[0, 2 * k + 1, 2 * k + 2], car]
        gain, curvature_alone = _speed_regulator(scenario, car, stages)
        curvature = max((up[0] - 2 * level[0] + down[0]) / nudge**2, curvature_alone)
        speed, crowding, politeness = ((down[1:] - up[1:]) / (2 * nudge * curvature)).tolist()
        found.append(Incentives(speed, crowding, politeness, gain))
    return found


@lru_cache(maxsize=4096)
def _speed_regulator(scenario: Scenario, car: int, stages: int) -> tuple[float, float]:
    """Alone on the road: its acceleration for each m/s that it lacks, and its cost's curvature in that."""
    weights, step, value = scenario.car_weights[car], scenario.time_step, 0.0
    for _ in range(stages - 1):  # the Riccati recursion
        value = weights.speed + value * weights.control / (weights.control + step * step * value)
    half = weights.control + step * step * value
    return step * value / half, 2 * half


@lru_cache(maxsize=16)
def _policy_step(scenario: Scenario) -> Rowwise:
    count = len(scenario.cars)

    def step(state: Any, planned: Any, controls: Any, gains: Any, goals: Any, drivers: Any) -> Any:
        cars, played = state.reshape(count, -1), (controls + gains @ (state - planned)).reshape(count, -1)
        moved = [model.advance(*pair, scenario.time_step, np) for pair in zip(cars, played, strict=True)]
        parts = []
        for car, weights in enumerate(scenario.car_weights):
            by_desired_speed = -2 * weights.speed * cars[car, 2]
            cost = believed_cost(scenario, car, cars, played, goals, drivers[car])
            parts.append((cost, by_desired_speed, *social_costs(scenario, car, cars, played, goals)))
        return moved, parts

    n, m = count * CAR_SIZE, count * CONTROL_SIZE
    goals = row_table(scenario, False).shapes[1]
    return Rowwise(step, (n,), (n,), (m,), (m, n), goals, (count, DRIVER_SIZE), carries=True)
