"""The likely ways in which a game goes, as guesses for the solver.

Cars choose in turn, those who need not yield first, from a fan of simple manoeuvres. Choices differ in who
ends up ahead of whom, and a beam search keeps the cheapest of each kind.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats
from ...compiler.expressions.rowwise import Rowwise
from ..physics import model
from ..physics.model import CAR_SIZE, CONTROL_SIZE
from ..physics.state import State
from ..physics.steering import clip, steer, within_speed_limits
from ..scenario import Scenario
from ..scenario.parts import Weights
from . import constraints

# Times are shares of the steps left, and pushes of the limit on acceleration.
_PUSHES = [
    (0.0, 0.0),
    *product(
        [side * share for share in (0.05, 0.12, 0.25, 0.5, 1.2) for side in (-1, 1)], (0.08, 0.2, 0.45, 1.0)
    ),
]
_WAITS = (0.0, 0.1, 0.2, 0.3, 0.45, 0.6, 0.75)  # before heading for the goal lane
_DETOURS = ((0.0, 0.25), (0.0, 0.45), (0.0, 0.7), (0.2, 0.45), (0.2, 0.7), (0.45, 0.7))  # in another lane
# Times the fitting penalty. The solver often mends what a simple manoeuvre breaks, so the first is low.
_LENIENT, _STRICT, _OUT_OF_ORDER = 0.1, 10.0, 1e3


class JointManoeuvre(NamedTuple):
    """A guess: joint states (steps + 1, 4 N) and controls (steps, 2 N), and about what they cost in all."""

    states: Floats
    controls: Floats
    score: float


class _Fan(NamedTuple):
    states: Floats  # (4, steps + 1, manoeuvres)
    controls: Floats  # (2, steps, manoeuvres)
    scores: Floats  # alone on the road


def likely_manoeuvres(
    scenario: Scenario,
    state: State,
    steps: int,
    count: int,
    *,
    order: Sequence[int] = (),
    strict: bool = False,
    given: Mapping[int, Floats] | None = None,
    heedless: Collection[int] = (),
) -> list[JointManoeuvre]:
    """At most `count`, each with another order of passing, the cheapest first.

    They keep to the `order` of those cars if they can, and if `strict` put the constraints before all costs.
    `given` fixes the paths (4, steps + 1) of some cars, which then keep no constraints. Cars that are
    `heedless` drive as if alone, and all the others keep clear of them.
    """
    price = scenario.fitting_penalty * (_STRICT if strict else _LENIENT)
    wanted = dict.fromkeys(_rivals(scenario, state, order), True)
    wanted |= {(j, i): False for i, j in wanted}
    given = given or {}
    still = np.zeros((CONTROL_SIZE, steps, 1))
    fans = {car: _Fan(path[..., None], still, np.zeros(1)) for car, path in given.items()}
    fans |= {car: _fan(scenario, car, state, steps, price) for car in heedless}
    beam = [(0.0, {car: int(fan.scores.argmin()) for car, fan in fans.items()})]
    for car in _turns(scenario, set(fans)):
        fan = fans[car] = _fan(scenario, car, state, steps, price)
        rivals = [
            j for j in fans if j in scenario.yields[car] or (car in scenario.yields[j] and j not in given)
        ]
        meetings: dict[tuple[int, int], tuple[Floats, Floats]] = {}
        longer = []
        for score, chosen in beam:
            scores, kinds = score + fan.scores, np.zeros(len(fan.scores))
            for j in rivals:
                if (j, chosen[j]) not in meetings:
                    meetings[j, chosen[j]] = _meeting(
                        scenario, car, fan, j, fans[j].states[..., [chosen[j]]], price
                    )
                penalty, ahead = meetings[j, chosen[j]]
                scores, kinds = scores + penalty, 2 * kinds + ahead
                if (car, j) in wanted:
                    scores += _OUT_OF_ORDER * scenario.fitting_penalty * (ahead != wanted[car, j])
            cheapest_first = np.argsort(scores, kind="stable")
            best = cheapest_first[np.unique(kinds[cheapest_first], return_index=True)[1]]
            longer += [(float(scores[k]), chosen | {car: int(k)}) for k in best]
        beam = sorted(longer, key=lambda entry: entry[0])[:count]
    cars = range(len(scenario.cars))
    return [
        JointManoeuvre(
            np.concatenate([fans[car].states[..., chosen[car]] for car in cars]).T,
            np.concatenate([fans[car].controls[..., chosen[car]] for car in cars]).T,
            score,
        )
        for score, chosen in beam
    ]


def keeps_order(scenario: Scenario, state: State, path: Floats, order: Sequence[int]) -> bool:
    """Whether the cars of `order`, from front to back, pass so along the joint states `path`."""
    cars = constraints.by_car(path)[..., None]
    return all(_is_ahead(scenario, i, j, cars[i], cars[j])[0] for i, j in _rivals(scenario, state, order))


def same_order(scenario: Scenario, path: Floats, other: Floats, pairs: Iterable[tuple[int, int]]) -> bool:
    """Whether those `pairs` of cars pass alike along two paths of joint states, if they ever share a lane."""
    cars = np.stack([constraints.by_car(path), constraints.by_car(other)], axis=-1)
    meeting = (
        (i, j) for i, j in pairs if np.abs(cars[i, 1] - cars[j, 1]).min() < scenario.zones[i][j].across
    )
    return all(np.equal(*_is_ahead(scenario, i, j, cars[i], cars[j])) for i, j in meeting)


def _rivals(scenario: Scenario, state: State, order: Sequence[int]) -> list[tuple[int, int]]:
    """The pairs whose order matters: they end in one lane, or change sides."""
    y, goal = state.cars[:, 1], state.goals[:, 0]
    return [
        (i, j)
        for i, j in combinations(order, 2)
        if goal[i] == goal[j] or (y[i] - y[j]) * np.sign(goal[j] - goal[i]) > scenario.lane_width / 2
    ]


def _turns(scenario: Scenario, done: set[int]) -> list[int]:
    turns: list[int] = []
    while waiting := [car for car in range(len(scenario.cars)) if car not in done]:
        turns.append(min(waiting, key=lambda car: len(set(scenario.yields[car]) - done)))
        done = done | {turns[-1]}
    return turns


def _fan(scenario: Scenario, car: int, state: State, steps: int, price: float) -> _Fan:
    start, goal, time = state.cars[car], state.goals[car], (np.arange(steps) / steps)[:, None]
    lines, (pushes, until) = _lines(scenario, start[1], goal[0], time), np.transpose(_PUSHES)
    pushes = scenario.limits.acceleration * pushes * (time < until)
    lines, pushes = np.tile(lines, pushes.shape[1]), np.repeat(pushes, lines.shape[1], axis=1)
    starts, forwards = np.broadcast_to(start, (lines.shape[1], CAR_SIZE)), min(start[2], goal[1]) >= 0
    states, results = _manoeuvre_step(scenario, scenario.car_weights[car]).scan(
        steps, starts, lines, pushes, goal[:2], forwards
    )
    states, (costs, broken) = np.moveaxis(states, 2, 0).copy(), results[..., CONTROL_SIZE:].sum(axis=0).T
    broken += np.maximum(np.abs(model.lane_error(states[:, -1], goal)) - scenario.lane_width / 4, 0.0)
    broken += model.road_violation(scenario, start, goal[0])
    return _Fan(states, np.moveaxis(results[..., :CONTROL_SIZE], 2, 0), costs + price * broken)


@lru_cache(maxsize=64)
def _manoeuvre_step(scenario: Scenario, weights: Weights) -> Rowwise:
    """It gives the controls, their cost, and by how much the car then breaks the road's constraints."""
    most = scenario.limits.acceleration
    eagerness = min(
        math.sqrt(weights.speed / weights.control), 0.75 / scenario.time_step
    )  # about the optimum

    def step(car: Any, line: Any, push: Any, goal: Any, forwards: Any) -> Any:
        acceleration = eagerness * (goal[1] - car[2]) + push
        acceleration = np.where(forwards, within_speed_limits(scenario, car[2], acceleration), acceleration)
        control = clip(acceleration, -most, most), steer(scenario, car, line, np)
        moved, cost = (
            model.advance(car, control, scenario.time_step, np),
            sum(model.own_cost_parts(weights, car, control, goal)),
        )
        return moved, (control, cost, model.road_violation(scenario, moved, goal[0]))

    return Rowwise(step, (CAR_SIZE,), (), (), (2,), (), carries=True)


def _lines(scenario: Scenario, y: float, goal_y: float, time: Floats) -> Floats:
    """(steps, ways): the y that the car heads for."""
    lanes, width = list(scenario.lanes), scenario.lane_width
    own = min(lanes, key=lambda lane: abs(lane - y))
    if not scenario.road_edges:
        lanes = [lanes[0] - width, *lanes, lanes[-1] + width]
    ways = [np.where(time < wait, own, goal_y) for wait in (_WAITS if own != goal_y else _WAITS[:1])]
    first, last = sorted(map(lanes.index, (own, goal_y)))
    for lane in set(lanes[max(first - 1, 0) : last + 2]) - {own, goal_y}:
        ways += [np.where(time < start, own, np.where(time < end, lane, goal_y)) for start, end in _DETOURS]
    return np.hstack(ways)


def _meeting(
    scenario: Scenario, car: int, fan: _Fan, other: int, path: Floats, price: float
) -> tuple[Floats, Floats]:
    """For each manoeuvre: the cost of coming too near the other's `path`, and whether it ends up ahead."""
    values = constraints.pair_values(scenario, car, other, fan.states, path, np)
    broken = sum((np.maximum(-value, 0.0).sum(axis=0) for value in values), np.zeros(fan.states.shape[-1]))
    penalty = price * broken
    if scenario.comfort_gap:
        weight = scenario.car_weights[car if other in scenario.yields[car] else other].gap
        penalty += weight * model.closeness(scenario, car, other, fan.states, path).sum(axis=0)
    return penalty, _is_ahead(scenario, car, other, fan.states, path)


def _is_ahead(scenario: Scenario, i: int, j: int, paths: Floats, other: Floats) -> Floats:
    """Cars that part for different lanes count as they stood when they last shared one."""
    offsets = paths[:2] - other[:2]
    in_line = np.abs(offsets[1]) < scenario.zones[i][j].across
    last = len(in_line) - 1 - np.argmax(in_line[::-1], axis=0)
    return offsets[0, last, np.arange(len(last))] > 0
