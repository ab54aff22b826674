"""A last check on a planned control, for cars that do not keep to the plan.

The equilibrium rides on the separation limit, trusting the other car to do exactly as predicted. Against
one that does not, a control is safe if some simple manoeuvre after it still keeps clear, whether the other
car coasts or brakes to a stop. In large traffic a swerve would lead among cars that are not in the plan, so
there a control is held to safe distances from all of them.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from gfne_env.arrays import Floats
from gfne_env.compiler.expressions.rowwise import Rowwise
from gfne_env.freeway import Scenario
from gfne_env.freeway.physics import model
from gfne_env.freeway.physics.model import CAR_SIZE, CONTROL_SIZE
from gfne_env.freeway.physics.state import State
from gfne_env.freeway.physics.steering import clip
from gfne_env.freeway.planning.figures import Form, form_of, parameter_vector, rowwise

from ..drivers.safe_distance import kept_safe
from .beliefs import Stray
from .subgame import Plan

_HARD_BRAKING = 0.75  # of the limit
_BRAKING_TIME, _OUR_BRAKING_TIME = 2.5, 1.0  # s of full braking by a leader in large traffic, or by ours
_MOST_STEPS = 12
_ESCAPES = np.array(list(product((-1.0, 0.0, 0.5), (-0.5, 0.0, 0.5))))  # in shares of the limits
_CHOICES = np.array(list(product((-1.0, -0.5, -0.2, 0.0, 0.3, 1.0), (-1.0, -0.5, -0.2, 0.0, 0.2, 0.5, 1.0))))
_BUFFER = 0.1  # m beyond the separation
_SWERVE = 0.5  # m of overlap that a swerve must save: it leads among other cars, where braking does not
_OFF_ROAD_WEIGHT = 0.2  # against a metre of overlap: leaving the road is the lesser evil


def threats_to(car: int, plan: Plan, strays: Mapping[int, Stray], evading: Collection[int]) -> set[int]:
    """Whom a car must be shielded from. A sound plan has room for a stray, but not for one that stops dead.

    The `evading` are cars of ours that the shield has taken off their plans in this step.
    """
    if not (strays or evading):
        return set()
    game, is_trusted = plan.game, plan.is_safe and plan.solution.finished and plan.is_solution
    x, threats = game.state.cars[:, 0], set()
    for other in game.cars:
        stray = strays.get(other)
        is_minded = game.scenario.duties[car, other] or (
            stray and not stray.driver.reacts and x[other] > x[car]
        )
        if is_minded and (other in evading or (stray and (not is_trusted or stray.braking > _HARD_BRAKING))):
            threats.add(other)
    return threats


def guarded_controls(
    scenario: Scenario, state: State, controls: Mapping[int, Sequence[float]]
) -> dict[int, Sequence[float]]:
    """Those that change when held to safe distances from every car, in their games or not."""
    most, cars = np.array(scenario.limits.controls), list(controls)
    wanted = np.zeros((len(state.cars), CONTROL_SIZE))
    wanted[cars] = np.clip(list(controls.values()), -most, most)
    batch = state.cars[..., None], np.array([state.step]), wanted[..., None]
    times = np.full((len(state.cars), 1), _BRAKING_TIME)
    times[cars] = _OUR_BRAKING_TIME
    safe = np.clip(kept_safe(scenario, *batch, braking_times=times)[..., 0], -most, most)
    changes = (np.abs(safe - wanted) / most).max(axis=1).tolist()
    return {car: safe[car].tolist() for car in cars if changes[car] > model.TOLERANCE}


def evasive_control(
    scenario: Scenario, state: State, car: int, planned: Sequence[float], strays: set[int]
) -> list[float] | None:
    """The safest control near the planned one, or None if that needs no change."""
    limits, cars = scenario.limits, state.cars.tolist()
    me = cars[car]
    stopping = math.ceil(abs(me[2]) / (limits.acceleration * scenario.time_step))
    steps = min(stopping + 3, _MOST_STEPS, scenario.horizon - state.step)
    reach = _BUFFER + steps * scenario.time_step * (abs(me[2]) + limits.acceleration)
    threats = [
        j
        for j in sorted(strays)
        if math.dist(me[:2], cars[j][:2])
        < scenario.zones[car][j].reach(me[2]) + reach + steps * scenario.time_step * abs(cars[j][2])
    ]
    if not threats:
        return None
    most = np.array(limits.controls)
    wanted = np.minimum(np.maximum(planned, -most), most)
    overlap, _ = _dangers(scenario, state, car, wanted[None], threats, steps)
    if overlap[0] == 0:
        return None
    choices = np.vstack([wanted, _CHOICES * most])
    overlap, off_road = _dangers(scenario, state, car, choices, threats, steps)
    departure = np.abs((choices - wanted) / most).sum(axis=1)
    swerves = (choices[:, 1] != 0) & (choices[:, 1] != wanted[1])
    best = int(np.argmin(overlap + _OFF_ROAD_WEIGHT * off_road + 0.01 * departure + _SWERVE * swerves))
    return choices[best].tolist() if overlap[best] < overlap[0] else None


def _dangers(
    scenario: Scenario, state: State, car: int, controls: Floats, threats: list[int], steps: int
) -> tuple[Floats, Floats]:
    """For each first control, the summed overlap and road violation of the best escape after it."""
    count, overlap = len(controls) * len(_ESCAPES), 0.0
    ways = controls.repeat(len(_ESCAPES), axis=0), np.concatenate([_ESCAPES] * len(controls))
    for j in threats:
        pair = parameter_vector(scenario, (car, j), state.goals[[car, j]])
        own, off_road = escape_dangers(form_of(scenario, 2))(
            count, *ways, *state.cars[[car, j]], steps, pair
        ).T
        overlap = overlap + own
    best = (overlap + _OFF_ROAD_WEIGHT * off_road).reshape(len(controls), -1).argmin(axis=1)
    best += np.arange(0, count, len(_ESCAPES))
    return np.take(overlap, best), off_road[best]


@lru_cache(maxsize=64)
def escape_dangers(form: Form) -> Rowwise:
    """The first car's overlap with the other, if that coasts and if it brakes, and its road violation."""

    def dangers(figures: Any, control: Any, escape: Any, me: Any, other: Any, steps: Any) -> Any:
        time_step, (most, most_turn), zone = figures.time_step, figures.limits.controls, figures.zone(0, 1)
        coasting, braking, overlap, off_road = other, other, 0.0, 0.0
        for step in range(_MOST_STEPS):
            me = model.advance(me, control, time_step, np)
            coasting = model.advance(coasting, (0.0, 0.0), time_step, np)
            braking = model.advance(braking, (clip(-braking[2] / time_step, -most, most), 0.0), time_step, np)
            if step:  # the first position is the same for every control
                for threat in (coasting, braking):
                    overlap += (step < steps) * np.maximum(_BUFFER - zone.clearance(me, threat, np), 0.0)
            off_road += (step < steps) * model.road_violation(
                figures, me, figures.goals[0][0], figures.sizes[0][1]
            )
            to_rest = np.minimum(-me[2] / time_step, most)
            control = np.maximum(escape[0] * most, to_rest), escape[1] * most_turn * (step < 2)
        return overlap, off_road

    return rowwise(form, dangers, (CONTROL_SIZE,), (CONTROL_SIZE,), (CAR_SIZE,), (CAR_SIZE,), ())
