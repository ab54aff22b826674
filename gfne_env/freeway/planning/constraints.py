"""The inequalities on the state that each car must keep in a plan, as rows."""

import math
from types import ModuleType
from typing import Any, NamedTuple

from ...arrays import Floats
from ..physics import model
from ..physics.model import CAR_SIZE, Values
from ..scenario import Scenario
from ..scenario.shapes import nearest_on_line

# A line between two steps that keeps out of this share of a zone keeps the two bodies apart.
_CIRCLE_CORE, _BOX_CORE = 0.75, 0.98
_TAKEN_OVER = 0.01  # m more, in another's duty: the solver would take two equal rows for a shared constraint


class Row(NamedTuple):
    name: str
    between_steps: bool = False
    other: int | None = None  # the car that it keeps clear of


def kept_clear_of(scenario: Scenario, car: int, everyone: bool) -> tuple[int, ...]:
    """The cars that it yields to and then, for `everyone`, those whose duty it may have to take over."""
    own = scenario.yields[car]
    return own + tuple(j for j in range(len(scenario.cars) * everyone) if j != car and j not in own)


def rows_of(scenario: Scenario, car: int, everyone: bool = False) -> list[Row]:
    """What `values_of` gives, in order."""
    kinds = ("separation from", "passing of")
    rows = [
        Row(f"{kind} {scenario.car_names[j]}", bool(k), j)
        for j in kept_clear_of(scenario, car, everyone)
        for k, kind in enumerate(kinds[: 1 + _can_hop(scenario, car, j)])
    ]
    return rows + [Row(name) for name in model.road_margins(scenario, (0.0,) * CAR_SIZE, math)]


def values_of(
    scenario: Scenario,
    car: int,
    cars: Values,
    goal: Values,
    xp: ModuleType,
    last: bool = False,
    everyone: bool = False,
) -> list[Any]:
    """Each must be 0 or above. `cars` is everyone, and `goal` this car's. No step follows the `last`."""
    values = []
    for j in kept_clear_of(scenario, car, everyone):
        if j in scenario.yields[car]:
            separation, *passing = pair_values(scenario, car, j, cars[car], cars[j], xp)
        else:  # written as the other car has it, so that it is evaluated once
            pair = pair_values(scenario, j, car, cars[j], cars[car], xp)
            separation, *passing = (each - _TAKEN_OVER for each in pair)
        values += [separation, *([1.0] * len(passing) if last else passing)]
    return values + list(
        model.road_margins(scenario, cars[car], xp, goal[0], scenario.sizes[car][1]).values()
    )


def pair_values(scenario: Scenario, i: int, j: int, car: Values, other: Values, xp: ModuleType) -> list[Any]:
    """The rows that keep cars i and j apart."""
    separation = scenario.zones[i][j].clearance(car, other, xp)
    return (
        [separation, _passing(scenario, i, j, car, other, xp)] if _can_hop(scenario, i, j) else [separation]
    )


def goal_values(scenario: Scenario, car: Values, goal: Values) -> list[Any]:
    """The further inequalities at the end. With no tolerance the goal is an equality instead."""
    error, tolerance = model.lane_error(car, goal), scenario.goal_tolerance
    return [tolerance + error, tolerance - error] if tolerance else []


def by_car(path: Floats) -> Floats:
    """Joint states (stages, 4 N) as (N, 4, stages), which the functions here take as `cars`."""
    return path.T.reshape(-1, CAR_SIZE, len(path))


def _can_hop(scenario: Scenario, i: int, j: int) -> bool:
    """Whether a car at speed could get from one side of a standing one's zone to the other in a step."""
    return scenario.top_speed * scenario.time_step > scenario.zones[i][j].reach(scenario.top_speed)


def _passing(scenario: Scenario, i: int, j: int, car: Values, other: Values, xp: ModuleType) -> Any:
    """The room that two cars leave each other during the next step, which no control changes any more."""
    zone, pair = scenario.zones[i][j], (car, other)
    moved = [model.advance(each, (0.0, 0.0), scenario.time_step, xp) for each in pair]
    across = zone.extent(*pair, xp)[2]
    start, end = (((b[0] - a[0]) / zone.along, (b[1] - a[1]) / across) for a, b in (pair, moved))
    boxy = zone.sizes is not None
    return (nearest_on_line(start, end, zone.order) - (_BOX_CORE if boxy else _CIRCLE_CORE)) * zone.across
