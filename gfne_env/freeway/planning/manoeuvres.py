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
from . import constraints
from .figures import Form, form_of, parameter_vector, rowwise

# Times are shares of the steps left, and pushes of the limit on acceleration.
_PUSHES = [
    (0.0, 0.0),
    *product(
        [side * share for share in (0.05, 0.12, 0.25, 0.5, 1.2) for side in (-1, 1)], (0.08, 0.2, 0.45, 1.0)
    ),
]
_WAITS = (0.0, 0.1, 0.2, 0.3, 0.45, 0.6, 0.75)  # before heading for the goal lane
_DETOURS = ((0.0, 0.25), (0.0, 0.45), (0.0, 0.7), (0.2, 0.45), (0.2, 0.7), (0.45, 0.7))  # in another lane
# A car makes for a place in a gap as a critically damped spring would, and turns in when it is near enough.
_URGENCIES = (0.25, 0.6)  # the spring's natural frequency, times the time step
_SPARE, _NEAR_ENOUGH = 0.1, (0.3, 0.8)  # separations: that it adds behind the leader, and from its place
_NO_PLACE = (1e9, 0.0, 1.0, math.inf)  # x, speed, urgency, and how near is enough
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
    cars: Sequence[int] | None = None,
    order: Sequence[int] = (),
    strict: bool = False,
    given: Mapping[int, Floats] | None = None,
    heedless: Collection[int] = (),
    gaps: bool = False,
    corridors: Mapping[int, tuple[float, float]] | None = None,
) -> list[JointManoeuvre]:
    """At most `count`, each with another order of passing, the cheapest first.

    They keep to the `order` of those cars if they can, and if `strict` put the constraints before all costs.
    `given` fixes the paths (4, steps + 1) of some cars, which then keep no constraints. Cars that are
    `heedless` drive as if alone, and all the others keep clear of them. The manoeuvres are of the `cars`, or
    else of all. With `gaps`, a car may also fall in behind any car of its goal lane, and follow that.
    A car stays between the least and greatest y of its `corridors` entry, if it can.
    """
    cars = range(len(scenario.cars)) if cars is None else cars
    price = scenario.fitting_penalty * (_STRICT if strict else _LENIENT)
    wanted = dict.fromkeys(_rivals(scenario, state, order), True)
    wanted |= {(j, i): False for i, j in wanted}
    given = given or {}
    fans = {
        car: _Fan(path[..., None], np.diff(path[2:])[..., None] / scenario.time_step, np.zeros(1))
        for car, path in given.items()
    }
    fans |= {car: _fan(scenario, car, state, steps, price, (), _PUSHES[:1]) for car in heedless}
    beam = [(0.0, {car: int(fan.scores.argmin()) for car, fan in fans.items()})]
    for car in _turns(scenario, cars, set(fans)):
        fan = fans[car] = _fan(scenario, car, state, steps, price, cars if gaps else (), _PUSHES)
        if corridors and car in corridors:
            outside = np.abs(fan.states[1] - np.clip(fan.states[1], *corridors[car])).sum(axis=0)
            fan.scores[:] += _STRICT * scenario.fitting_penalty * outside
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
    return [
        JointManoeuvre(
            np.concatenate([fans[car].states[..., chosen[car]] for car in cars]).T,
            np.concatenate([fans[car].controls[..., chosen[car]] for car in cars]).T,
            score,
        )
        for score, chosen in beam
    ]


def cruising(scenario: Scenario, state: State, car: int, steps: int) -> tuple[Floats, Floats]:
    """States (steps + 1, 4) and controls (steps, 2) of a car that holds its speed and heads for its lane."""
    goal = state.goals[[car]]
    goal[0, 1] = state.cars[car, 2]
    states, results = manoeuvre_step(form_of(scenario, 1)).scan(
        steps, state.cars[car], goal[0, 0], 0.0, _NO_PLACE, False, parameter_vector(scenario, [car], goal)
    )
    return states, results[:, :CONTROL_SIZE]


def keeps_order(
    scenario: Scenario, state: State, cars: Sequence[int], path: Floats, order: Sequence[int]
) -> bool:
    """Whether those of `order`, from front to back, pass so along the joint states `path` of the `cars`."""
    paths = dict(zip(cars, constraints.by_car(path)[..., None], strict=True))
    return all(_is_ahead(scenario, i, j, paths[i], paths[j])[0] for i, j in _rivals(scenario, state, order))


def same_order(
    scenario: Scenario, cars: Sequence[int], path: Floats, other: Floats, pairs: Iterable[tuple[int, int]]
) -> bool:
    """Whether those `pairs` pass alike along two joint paths of the `cars`, if they ever share a lane."""
    both = np.stack([constraints.by_car(path), constraints.by_car(other)], axis=-1)
    paths = dict(zip(cars, both, strict=True))
    meeting = (
        (i, j) for i, j in pairs if np.abs(paths[i][1] - paths[j][1]).min() < scenario.zones[i][j].across
    )
    return all(np.equal(*_is_ahead(scenario, i, j, paths[i], paths[j])) for i, j in meeting)


def _rivals(scenario: Scenario, state: State, order: Sequence[int]) -> list[tuple[int, int]]:
    """The pairs whose order matters: they end in one lane, or change sides."""
    y, goal = state.cars[:, 1], state.goals[:, 0]
    return [
        (i, j)
        for i, j in combinations(order, 2)
        if goal[i] == goal[j] or (y[i] - y[j]) * np.sign(goal[j] - goal[i]) > scenario.lane_width / 2
    ]


def _turns(scenario: Scenario, cars: Sequence[int], done: set[int]) -> list[int]:
    turns: list[int] = []
    while waiting := [car for car in cars if car not in done]:
        turns.append(min(waiting, key=lambda car: len(set(waiting).intersection(scenario.yields[car]))))
        done = done | {turns[-1]}
    return turns


def _fan(
    scenario: Scenario,
    car: int,
    state: State,
    steps: int,
    price: float,
    leaders: Sequence[int],
    speedings: Sequence[tuple[float, float]],
) -> _Fan:
    start, goal, time = state.cars[car], state.goals[car], (np.arange(steps) / steps)[:, None]
    own = min(scenario.lanes, key=lambda lane: abs(lane - start[1]))
    lines, (pushes, until) = _lines(scenario, own, goal[0], time), np.transpose(speedings)
    pushes = scenario.limits.acceleration * pushes * (time < until)
    lines, pushes = np.tile(lines, pushes.shape[1]), np.repeat(pushes, lines.shape[1], axis=1)
    places: Any = _NO_PLACE
    if len(gaps := _places(scenario, car, state, steps, leaders)):
        places = np.concatenate(
            [np.broadcast_to(places, (*lines.shape, len(places))), gaps.swapaxes(0, 1)], axis=1
        )
        lines = np.hstack([lines, np.full((steps, len(gaps)), own)])
        pushes = np.hstack([pushes, np.zeros((steps, len(gaps)))])
    starts, forwards = np.broadcast_to(start, (lines.shape[1], CAR_SIZE)), min(start[2], goal[1]) >= 0
    states, results = manoeuvre_step(form_of(scenario, 1)).scan(
        steps, starts, lines, pushes, places, forwards, parameter_vector(scenario, [car], goal[None])
    )
    states, (costs, broken) = np.moveaxis(states, 2, 0).copy(), results[..., CONTROL_SIZE:].sum(axis=0).T
    broken += np.maximum(np.abs(model.lane_error(states[:, -1], goal)) - scenario.lane_width / 4, 0.0)
    broken += model.road_violation(scenario, start, goal[0], scenario.sizes[car][1])
    return _Fan(states, np.moveaxis(results[..., :CONTROL_SIZE], 2, 0), costs + price * broken)


def _places(scenario: Scenario, car: int, state: State, steps: int, leaders: Sequence[int]) -> Floats:
    """(ways, steps, 4): behind each of the `leaders` in the car's goal lane, should that hold its speed."""
    places, seconds = [], np.arange(steps) * scenario.time_step
    for leader in leaders:
        x, y, speed, _ = state.cars[leader].tolist()
        if leader != car and abs(y - state.goals[car, 0]) < scenario.lane_width / 2:
            separation = scenario.zones[car][leader].reach(speed)
            behind = x + speed * seconds - (1 + _SPARE) * separation - scenario.comfort_gap * _SPARE
            for urgency, near in product(_URGENCIES, _NEAR_ENOUGH):
                places.append(np.column_stack(np.broadcast_arrays(behind, speed, urgency, near * separation)))
    return np.array(places)


@lru_cache(maxsize=64)
def manoeuvre_step(form: Form) -> Rowwise:
    """It gives one car's controls, their cost, and by how much it then breaks the road's constraints."""

    def step(figures: Any, car: Any, line: Any, push: Any, place: Any, forwards: Any) -> Any:
        (weights,), (goal,), most = figures.car_weights, figures.goals, figures.limits.acceleration
        eagerness = np.minimum(
            np.sqrt(weights.speed / weights.control), 0.75 / figures.time_step
        )  # near LQR's
        x, speed, urgency, near = place
        frequency = urgency / figures.time_step
        following = frequency * (frequency * (x - car[0]) + 2 * (speed - car[2]))
        acceleration = np.minimum(eagerness * (goal[1] - car[2]) + push, following)
        has_turned_in = np.fabs(car[1] - goal[0]) < figures.lane_width / 2
        line = np.where(
            (near < math.inf) * np.maximum(np.fabs(x - car[0]) < near, has_turned_in), goal[0], line
        )
        acceleration = np.where(forwards, within_speed_limits(figures, car[2], acceleration), acceleration)
        control = clip(acceleration, -most, most), steer(figures, car, line, np)
        moved = model.advance(car, control, figures.time_step, np)
        cost = sum(model.own_cost_parts(weights, car, control, goal))
        return moved, (control, cost, model.road_violation(figures, moved, goal[0], figures.sizes[0][1]))

    return rowwise(form, step, (CAR_SIZE,), (), (), (len(_NO_PLACE),), (), carries=True)


def _lines(scenario: Scenario, own: float, goal_y: float, time: Floats) -> Floats:
    """(steps, ways): the y that a car in the lane at `own` heads for."""
    lanes, width = list(scenario.lanes), scenario.lane_width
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
