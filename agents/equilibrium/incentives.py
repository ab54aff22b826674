"""How a car would accelerate if it were another driver: to first order, and without another solve.

Its first acceleration is nudged, and everyone follows the plan's policies from there. That gives the slope of
each part of its cost in that control, and the curvature of the whole. With a new weight on a part, the
control moves by Newton's step. The others' policies are held as they are.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gfne_env.compiler.expressions.rowwise import Rowwise
from gfne_env.freeway import Scenario
from gfne_env.freeway.physics import model
from gfne_env.freeway.physics.model import CAR_SIZE, CONTROL_SIZE
from gfne_env.freeway.planning.car_problem import CarProblem
from gfne_env.freeway.planning.figures import Form, rowwise

from .subgame import Plan

_NUDGE = 0.01  # of the limit


class Incentives(NamedTuple):
    """The m/s^2 that a car's first acceleration gains from each."""

    speed: float  # a m/s more of desired speed
    crowding: float  # feeling the nearness of the cars that it yields to
    politeness: float  # a unit of it
    speed_alone: float  # the first, on an empty road


def incentives(plan: Plan, cars: Sequence[int]) -> list[Incentives]:
    """One for each of those `cars`, which are given by their places in the plan."""
    game, scenario = plan.game, plan.game.scenario
    stages, nudge, count = len(plan.controls), _NUDGE * scenario.limits.acceleration, len(cars)
    nudges = np.zeros((stages, 1 + 2 * count, plan.controls.shape[1]))
    nudges[0, 1 + np.arange(2 * count), CONTROL_SIZE * np.repeat(cars, 2)] = [nudge, -nudge] * count
    _, parts = cost_parts_step(game.form).scan(
        stages,
        np.broadcast_to(plan.states[0], (nudges.shape[1], plan.states.shape[1])),
        plan.states[:-1, None],
        plan.controls[:, None] + nudges,
        plan.gains.reshape(stages, 1, -1),
        game.parameters,
    )
    totals, found = parts.sum(axis=0).reshape(1 + 2 * count, len(game.cars), -1), []
    for k, car in enumerate(cars):
        level, up, down = totals[[0, 2 * k + 1, 2 * k + 2], car]
        gain, curvature_alone = _speed_regulator(scenario, game.cars[car], stages)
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


@lru_cache(maxsize=64)
def cost_parts_step(form: Form) -> Rowwise:
    """A step by a plan's policies, which gives each car's cost and what each of its wishes adds to that."""

    def step(figures: Any, state: Any, planned: Any, controls: Any, gains: Any) -> Any:
        cars = state.reshape(form.cars, -1)
        played = (controls + gains @ (state - planned)).reshape(form.cars, -1)
        moved = [model.advance(*pair, figures.time_step, np) for pair in zip(cars, played, strict=True)]
        parts = []
        for car, weights in enumerate(figures.car_weights):
            problem, by_desired_speed = CarProblem(figures, car), -2 * weights.speed * cars[car, 2]
            parts.append(
                (problem.driving_cost(cars, played), by_desired_speed, *problem.social_costs(cars, played))
            )
        return moved, parts

    n, m = form.cars * CAR_SIZE, form.cars * CONTROL_SIZE
    return rowwise(form, step, (n,), (n,), (m,), (m, n), carries=True)
