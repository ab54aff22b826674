"""Starting guesses. The game has several equilibria, and a guess picks one by who ends up ahead of whom."""

import heapq
import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy.optimize import isotonic_regression

from ...arrays import Floats
from ..physics import model
from ..physics.model import CAR_SIZE, CONTROL_SIZE
from ..physics.steering import track
from ..scenario import Scenario

Order = tuple[int, ...]  # cars from front to back; only cars with the same goal lane are compared

_ROOM = 1.05  # guesses keep this many separations apart
_AUTHORS_START = ((0, 2, 1, -0.1), (-10, -2, 1, 0), (25, 2, 0.75, 0))
_DODGE_SECONDS = 5.0  # how long before drawing level a car starts to move aside


def passing_orders(
    scenario: Scenario, cars: Floats, goals: Floats, steps: int, fixed: Sequence[int] = ()
) -> Iterator[Order]:
    """Every distinct order that keeps the cars of `fixed` in that sequence, the most natural first.

    An order is the more natural the less it departs from where cars would end at their desired speeds.
    The search swaps neighbours outward from there, so it costs only what is taken from it.
    """
    finish = cars[:, 0] + goals[:, 1] * steps * scenario.time_step
    natural = []
    for lane in _by_goal_lane(np.argsort(-finish, kind="stable").tolist(), goals):
        in_sequence = (car for car in fixed if car in lane)
        natural += [next(in_sequence) if car in fixed else car for car in lane]
    queue, seen = [(0.0, tuple(natural))], {tuple(natural)}
    while queue:
        departure, order = heapq.heappop(queue)
        yield order
        for k, (ahead, behind) in enumerate(pairwise(order)):
            swapped = (*order[:k], behind, ahead, *order[k + 2 :])
            allowed = goals[ahead, 0] == goals[behind, 0] and not (ahead in fixed and behind in fixed)
            if allowed and swapped not in seen:
                seen.add(swapped)
                heapq.heappush(queue, (departure + finish[ahead] - finish[behind], swapped))


def lane_keeping_guess(
    scenario: Scenario, cars: Floats, goals: Floats, steps: int, order: Order
) -> tuple[Floats, Floats]:
    """States and controls of cars that head for their goal lanes at speeds that bring about `order`."""
    seconds = np.arange(steps + 1) * scenario.time_step
    speeds = _speeds_for(scenario, cars, goals, seconds[-1], order)
    targets = _lateral_targets(scenario, cars, goals, cars[:, 0] + seconds[:, None] * speeds)
    states, controls = np.empty((steps + 1, len(cars), CAR_SIZE)), np.empty((steps, len(cars), CONTROL_SIZE))
    for i, (start, speed) in enumerate(zip(cars.tolist(), speeds.tolist(), strict=True)):
        path, inputs = [start], []
        for target in targets[:-1, i].tolist():
            inputs.append(track(scenario, path[-1], target, speed))
            path.append(model.advance(path[-1], inputs[-1], scenario.time_step, math))
        states[:, i], controls[:, i] = path, inputs
    return states.reshape(steps + 1, -1), controls.reshape(steps, -1)


def authors_guess(scenario: Scenario) -> Floats:
    """The states from which the paper's solve starts: cars that coast from a slightly different start."""
    if len(scenario.cars) != len(_AUTHORS_START):
        raise ValueError(
            f"the authors' guess is for three cars, and {scenario.name!r} has {len(scenario.cars)}"
        )
    path: list[Sequence[Sequence[float]]] = [_AUTHORS_START]
    for _ in range(scenario.horizon):
        path.append([model.advance(car, (0.0, 0.0), scenario.time_step, math) for car in path[-1]])
    return np.reshape(path, (len(path), -1))


def _by_goal_lane(order: Sequence[int], goals: Floats) -> list[list[int]]:
    return [[car for car in order if goals[car, 0] == y] for y in sorted(set(goals[:, 0].tolist()))]


def _speeds_for(scenario: Scenario, cars: Floats, goals: Floats, duration: float, order: Order) -> Floats:
    """The speeds nearest to the desired ones that end each lane's cars in order and apart."""
    finish = cars[:, 0] + goals[:, 1] * duration
    for lane in _by_goal_lane(order, goals):
        spacing = _ROOM * scenario.separation * np.arange(len(lane))
        weights = np.array([_say(scenario, car, lane) for car in lane])
        fit = isotonic_regression(finish[lane] + spacing, weights=weights, increasing=False)
        finish[lane] = fit.x - spacing
    return (finish - cars[:, 0]) / duration


def _say(scenario: Scenario, car: int, lane: list[int]) -> float:
    """How much a car's desired speed counts: little if it must yield, unless the others are polite."""
    regard = [
        dict(scenario.politeness[other]).get(car, 0.0) for other in scenario.yields[car] if other in lane
    ]
    return min(max(math.prod(max(weight, 0.1) for weight in regard), 1e-4), 1e4)


def _lateral_targets(scenario: Scenario, cars: Floats, goals: Floats, x: Floats) -> Floats:
    """(steps + 1, cars): the goal lane, except while a car keeps out of the way of one that is level."""
    targets = np.tile(goals[:, 0], (len(x), 1))
    room, lead = _ROOM * scenario.separation, round(_DODGE_SECONDS / scenario.time_step)
    for yielder, others in enumerate(scenario.yields):
        for other in others:
            level = np.flatnonzero(np.abs(x[:, yielder] - x[:, other]) < scenario.separation)
            if not len(level):
                continue
            changes_lane = abs(cars[other, 1] - goals[other, 0]) > scenario.lane_width / 2
            gives_way = changes_lane and dict(scenario.politeness[other]).get(yielder, 0.0) >= 1
            mover, stayer = (other, yielder) if gives_way else (yielder, other)
            window = slice(max(level[0] - lead, 0), level[-1] + 1)
            beside = targets[level[0], stayer]
            if abs(targets[level[0], mover] - beside) < room:
                side = 1.0 if cars[mover, 1] > cars[stayer, 1] + 1e-9 else -1.0
                left, right = model.road_range(scenario, x[level[-1], mover], math)
                if scenario.road_edges and not left <= beside + side * room <= right:
                    side = -side
                targets[window, mover] = beside + side * room
    return targets
