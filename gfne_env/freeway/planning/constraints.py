"""The inequalities on the state that each car must keep in a plan, as rows."""

import math
from types import ModuleType
from typing import Any

from ...arrays import Floats
from ..physics import model
from ..physics.model import CAR_SIZE, Values
from ..scenario import Scenario
from ..scenario.shapes import Zone, nearest_on_line
from .figures import can_hop, stated_pairs

# A line between two steps that keeps out of this share of a zone keeps the two bodies apart.
_CIRCLE_CORE, _BOX_CORE = 0.75, 0.98


def row_names(scenario: Scenario, car: int) -> list[str]:
    """What `values_of` gives, in order."""
    names = [
        f"{kind} {scenario.car_names[other]}"
        for other, hops in stated_pairs(scenario, car)
        for kind in ("separation from", "passing of")[: 1 + hops]
    ]
    return names + list(model.road_margins(scenario, (0.0,) * CAR_SIZE, math))


def values_of(
    scenario: Scenario, car: int, cars: Values, goal: Values, xp: ModuleType, last: bool = False
) -> list[Any]:
    """Each must be 0 or above. `cars` is everyone, and `goal` this car's. No step follows the `last`."""
    values = []
    for other in scenario.yields[car]:
        separation, *passing = pair_values(scenario, car, other, cars[car], cars[other], xp)
        values += [separation, *([1.0] * len(passing) if last else passing)]
    return values + list(
        model.road_margins(scenario, cars[car], xp, goal[0], scenario.sizes[car][1]).values()
    )


def pair_values(scenario: Scenario, i: int, j: int, car: Values, other: Values, xp: ModuleType) -> list[Any]:
    """The rows that keep cars i and j apart."""
    zone = scenario.zones[i][j]
    return zone_values(zone, scenario.time_step, can_hop(scenario, zone), car, other, xp)


def zone_values(
    zone: Zone, time_step: Any, hops: bool, car: Values, other: Values, xp: ModuleType
) -> list[Any]:
    """The separation and, for cars that could hop, the room that they leave each other in the next step."""
    separation = zone.clearance(car, other, xp)
    if not hops:
        return [separation]
    pair = car, other
    moved = [model.advance(each, (0.0, 0.0), time_step, xp) for each in pair]  # no control changes that
    across = zone.extent(*pair, xp)[2]
    start, end = (((b[0] - a[0]) / zone.along, (b[1] - a[1]) / across) for a, b in (pair, moved))
    core = _CIRCLE_CORE if zone.sizes is None else _BOX_CORE
    return [separation, (nearest_on_line(start, end, zone.order) - core) * zone.across]


def by_car(path: Floats) -> Floats:
    """Joint states (stages, 4 N) as (N, 4, stages), which the functions here take as `cars`."""
    return path.T.reshape(-1, CAR_SIZE, len(path))
