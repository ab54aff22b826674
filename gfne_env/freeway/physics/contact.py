"""Whether two cars collided in a step, and by how much they broke their separation."""

from types import ModuleType
from typing import Any

import numpy as np

from ..scenario import Scenario
from ..scenario.shapes import Zone, nearest_on_line, overlap_depth
from .model import TOLERANCE, Values

_CORE = 0.7  # of the separation; a chord that stays further out only cuts the circle


def contact(
    scenario: Scenario, i: int, j: int, before: Values | None, after: Values, xp: ModuleType
) -> tuple[Any, Any] | None:
    """(collided, violation) of cars i and j, or None if they are plainly clear. `before` is a step back."""
    sizes, pair_before = scenario.sizes, None if before is None else (before[i], before[j])
    return contact_in(
        scenario, scenario.zones[i][j], (sizes[i], sizes[j]), pair_before, (after[i], after[j]), xp
    )


def contact_in(
    scenario: Scenario, zone: Zone, sizes: Values, before: Values | None, after: Values, xp: ModuleType
) -> tuple[Any, Any] | None:
    """The `contact` of two cars with that `zone` and those `sizes`, all of which may hold arrays of pairs."""
    car, other = after
    clearance = zone.clearance(car, other, xp)
    touching = inside = clearance < -TOLERANCE
    end = other[0] - car[0], other[1] - car[1]
    start = end if before is None else (before[1][0] - before[0][0], before[1][1] - before[0][1])
    if zone.sizes is None:
        if not zone.is_circle:
            touching = _within(end, scenario.separation)
        suspect = start[0] * end[0] + start[1] * end[1] < 0  # they have changed sides
    else:
        touching = False
        suspect = _spans(start[0], end[0], zone.longest) & (inside | _spans(start[1], end[1], zone.across))
    if suspect is False or not np.any(suspect):
        return None if inside is False else (touching, -clearance * inside)

    earlier = after if before is None else before
    headings = earlier[0][3], earlier[1][3], car[3], other[3]
    values = np.array(np.broadcast_arrays(*start, *end, *headings, *sizes[0], *sizes[1]))
    depth = np.zeros(np.shape(suspect))
    depth[suspect] = _depth(scenario, values[:, suspect])
    collided, violation = touching | (depth > 0), np.maximum(-clearance * inside, depth)
    return (collided, violation) if np.ndim(suspect) else (bool(collided), float(violation))


def _depth(scenario: Scenario, values: Any) -> Any:
    """Of the collisions that the separation at the end of the step does not show, and 0 where none."""
    start, end, headings, last_headings = values[:2], values[2:4], values[4:6], values[6:8]
    sizes, separation = (values[8:10], values[10:]), scenario.separation
    depth = overlap_depth(sizes, headings, start, end)
    if scenario.has_sizes:
        depth = np.maximum(depth, overlap_depth(sizes, last_headings, end, end))
        return depth * (depth > TOLERANCE)
    nearest = nearest_on_line(start, end)
    through = (depth > 0) & (nearest < _CORE * separation)
    return (through & ~_within(start, separation) & ~_within(end, separation)) * (separation - nearest)


def _within(offset: Any, distance: float) -> Any:
    return offset[0] * offset[0] + offset[1] * offset[1] < (distance - TOLERANCE) ** 2


def _spans(start: Any, end: Any, distance: float) -> Any:
    """Whether a value that moves from `start` to `end` comes that near to zero."""
    return abs(start + end) - abs(end - start) < 2 * distance
