"""The levels at which a solve holds its constraints.

Those that are not in force are dropped. Under noise, the rest are tightened. A car that is already too close
to one ahead is asked for no more than braking can regain, since it cannot back away.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from gfne_env.arrays import Floats
from gfne_env.compiler.expressions.rowwise import Rowwise
from gfne_env.freeway.physics import model
from gfne_env.freeway.physics.model import CAR_SIZE, TOLERANCE
from gfne_env.freeway.physics.steering import clip
from gfne_env.freeway.planning.car_problem import CarProblem, pair_rows
from gfne_env.freeway.planning.figures import STRAYS, Form, rowwise
from gfne_env.freeway.planning.game import LIMIT_ROWS
from gfne_env.freeway.scenario.shapes import Zone
from gfne_env.solver import Margins

_DROPPED_OR_KEPT = np.array([-np.inf, 0.0])
_LEEWAY = 1.1  # on what braking leaves of a violation, so that the limit and the separation do not both bind
_SIGMAS = 4.0  # of the noise, that a margin covers
_EFFORT = 0.4  # the share of the limits that regaining a margin may take
_SIDE_ROOM = 0.8  # the share of the room between two lanes, or within one, that a margin may take


def margins_for(form: Form, parameters: Floats, stages: int, changes: Sequence[Floats]) -> Margins:
    """For the game with those `parameters`. Each of the `changes` is (stages + 1, all inequalities)."""
    flags = rows_in_force(form)(2, (0.0, 1.0), parameters).astype(np.int8).tobytes()
    return _margins(form, flags, stages, changes) if changes else _unchanged_margins(form, flags, stages)


@lru_cache(maxsize=1024)
def _unchanged_margins(form: Form, flags: bytes, stages: int) -> Margins:
    return _margins(form, flags, stages, ())


def _margins(form: Form, flags: bytes, stages: int, changes: Sequence[Floats]) -> Margins:
    running, last = _DROPPED_OR_KEPT[np.frombuffer(flags, np.int8).reshape(2, -1)]
    levels = np.empty((stages + 1, len(last)))
    levels[:], levels[-1] = running, last
    by_car = levels.reshape(stages + 1, form.cars, -1).swapaxes(0, 1)
    inequality, equality = by_car[..., :-1], by_car[..., -1:]
    for change in changes:
        inequality += change.reshape(stages + 1, form.cars, -1).swapaxes(0, 1)
    return Margins(inequality=list(inequality), equality=None if form.has_goal_tolerance else list(equality))


@lru_cache(maxsize=64)
def rows_in_force(form: Form) -> Rowwise:
    """1 or 0 for each car's inequalities, and then for its goal. The solver is quicker without the others."""

    def at_stage(figures: Any, is_last: Any) -> list[Any]:
        cars, flags = np.ones((form.cars, CAR_SIZE)), []
        for car in range(form.cars):
            problem = CarProblem(figures, car)
            goal = [np.where(is_last, row.in_force, 1.0) for row in problem.goal_rows(cars)]
            sides = goal if form.has_goal_tolerance else []
            flags += [row.in_force for row in problem.state_rows(cars)]
            flags += [*sides, *[1.0] * (LIMIT_ROWS - len(sides)), goal[0]]
        return flags

    return rowwise(form, at_stage, ())


@lru_cache(maxsize=64)
def doomed_levels(form: Form) -> Rowwise:
    """From the start and a stage's number: what stays broken, short of touching, if the rear car brakes."""

    def at_stage(figures: Any, cars: Any, stage: Any) -> list[Any]:
        coasted_once, coasted = ([_coasting(figures, car, steps) for car in cars] for steps in (1, stage))
        levels = []
        for i, car in enumerate(cars):
            own, braked_once, braked = [], _braking(figures, car, 1), _braking(figures, car, stage)
            for j, hops in form.pairs[i]:
                zone, other = figures.zone(i, j), cars[j]
                pairs = (car, other), (braked_once, coasted_once[j])
                decided = np.minimum(*(pair_rows(figures, i, j, False, *pair)[0] for pair in pairs))
                is_behind = (other[0] > car[0]) * (np.fabs(other[1] - car[1]) < zone.across / 2)
                bumpers = (figures.sizes[i][0] + figures.sizes[j][0]) / 2 if form.has_sizes else zone.along
                closing, gap = np.maximum(car[2] - other[2], 0.0), other[0] - car[0] - bumpers
                stops = closing * (figures.time_step + closing / (2 * figures.limits.acceleration)) < gap
                touching = (bumpers / (zone.along + zone.headway * np.fabs(car[2])) - 1) * zone.across
                values = pair_rows(figures, i, j, hops, braked, coasted[j])
                own += [
                    (decided < -TOLERANCE) * is_behind * stops * clip(_LEEWAY * v, touching, 0.0)
                    for v in values
                ]
            rows = CarProblem(figures, i).state_rows(cars)
            levels += [row.in_force * row.priority * level for level, row in zip(own, rows, strict=False)]
            levels += [0.0] * (len(rows) - len(own) + LIMIT_ROWS)
        return levels

    return rowwise(form, at_stage, (form.cars, CAR_SIZE), ())


def _coasting(figures: Any, car: Any, steps: Any) -> Any:
    return model.advance(car, (0.0, 0.0), steps * figures.time_step, np)


def _braking(figures: Any, car: Any, steps: Any) -> Any:
    """After that many steps of braking at the limit, or until it stands."""
    loss = figures.limits.acceleration * figures.time_step / np.maximum(np.fabs(car[2]), TOLERANCE)  # a share
    moving = np.minimum(steps, np.ceil(1 / loss))
    x, y, speed, heading = _coasting(figures, car, moving * (1 - loss * (moving - 1) / 2))
    return x, y, speed * np.maximum(1 - loss * steps, 0.0), heading


def drift(scenario: Any, car: Any, shares: Any, steps: Any) -> list[Any]:
    """What those shares of the limits change of x, y and speed, when held for that many steps."""
    step = scenario.time_step
    push, turn = (share * most for share, most in zip(shares, scenario.limits.controls, strict=True))
    lever = step * step * steps * (steps - 1) / 2
    return [push * lever, turn * abs(car[2]) * lever, push * step * np.maximum(steps - 1, 0)]


def side_room(scenario: Any, zone: Zone) -> Any:
    """The most that two cars leave each other across the road, so that the next lane stays usable."""
    return np.maximum(_SIDE_ROOM * (scenario.lane_width - zone.across), scenario.lane_width / 10)


@lru_cache(maxsize=64)
def noise_levels(form: Form) -> Rowwise:
    """For all the inequalities in the game's order. At the end the goal's sides follow the road's rows."""

    def at_stage(figures: Any, cars: Any, stage: Any, last_stage: Any, noise: Any) -> list[Any]:
        doubts, levels = [_doubt(figures, i, car, stage, noise) for i, car in enumerate(cars)], []
        for i, (car, doubt) in enumerate(zip(cars, doubts, strict=True)):
            problem, regained, own = (
                CarProblem(figures, i),
                drift(figures, car, (_EFFORT, _EFFORT), stage),
                [],
            )
            for j, hops in form.pairs[i]:
                both = [np.hypot(*pair) for pair in zip(doubt, doubts[j], strict=True)]
                separation, *passing = _from_car(figures, i, j, hops, car, cars[j], both, regained)
                own += [separation, *(level * (stage < last_stage) for level in passing)]
            own += _from_road(figures, i, car, doubt, regained)
            sides = problem.goal_rows(cars) if form.has_goal_tolerance else []
            room = np.minimum(doubt[1], _SIDE_ROOM * figures.goal_tolerance)
            own += [clip(side.value + regained[1], 0.0, room) * (stage >= last_stage) for side in sides]
            keeps = (stage >= 2) * (1 - figures.rooms[i][STRAYS])  # the first two stages are decided
            rows = zip(own, problem.state_rows(cars) + sides, strict=True)
            levels += [keeps * row.priority * level for level, row in rows]
            levels += [0.0] * (LIMIT_ROWS - len(sides))
        return levels

    return rowwise(form, at_stage, (form.cars, CAR_SIZE), (), (), ())


def _doubt(figures: Any, i: int, car: Any, stage: Any, noise: Any) -> list[Any]:
    """How far the noise may put a car's x, y and speed off before it can answer."""
    x, y, speed = drift(figures, car, [_SIGMAS * noise] * 2, np.minimum(stage, 2))
    if figures.form.has_sizes:  # turning swings its ends out
        y *= 1 + figures.sizes[i][0] / 2 / np.maximum(np.fabs(car[2]) * figures.time_step, 1.0)
    return [x + figures.headway * speed, y, speed]


def _from_car(
    figures: Any, i: int, j: int, hops: bool, car: Any, other: Any, doubt: Any, regained: Any
) -> list[Any]:
    """What the pair's rows lose if the other car is that much nearer, as far as it can be regained."""
    nearer = doubt[0], np.minimum(doubt[1], side_room(figures, figures.zone(i, j)))
    nearest, furthest = list(other), list(other)
    for axis in range(2):
        offset = other[axis] - car[axis]
        nearest[axis] -= np.sign(offset) * np.minimum(nearer[axis], np.fabs(offset))
        furthest[axis] += np.sign(offset) * regained[axis]
    values = (pair_rows(figures, i, j, hops, car, each) for each in (other, nearest, furthest))
    return [np.maximum(np.minimum(now - worst, best), 0.0) for now, worst, best in zip(*values, strict=True)]


def _from_road(figures: Any, i: int, car: Any, doubt: Any, regained: Any) -> list[Any]:
    sideways = np.minimum(doubt[1], _SIDE_ROOM * figures.lane_width / 4)
    margins = model.road_margins(figures, car, np, figures.drivers[i][0], figures.sizes[i][1])
    return [
        clip(value + regained[1], 0.0, sideways) if "edge" in name else clip(value, 0.0, doubt[2])
        for name, value in margins.items()
    ]
