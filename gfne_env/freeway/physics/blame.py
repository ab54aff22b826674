"""Who caused a collision, judged from the motion alone.

The rules are those of Responsibility-Sensitive Safety (Shalev-Shwartz, Shammah and Shashua, 2017). Of two
cars in line, the rear one must keep its distance. A car that moves across must leave it room to do so.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Floats
from ..scenario import Scenario
from .many_cars import car_table, contacts
from .model import CAR_SIZE

_RESPONSE = 0.5  # s, or one step if that is longer, before the rear car must brake
_LEAD_UP = 2.0  # s before two cars come into line, over which their sideways moves count
_SHARE = 1 / 3  # of those moves, from which a car has a part in the blame
_STRAIGHT_ON = 0.01  # lane widths; cars that have closed by less did not move across
_SUBSTEPS = 20
STANDSTILL = 1e-3  # m/s; a car that has braked to rest keeps a smaller speed, of either sign, from rounding


class Collision(NamedTuple):
    """The first contact of two cars.

    Attributes:
        step: the number of steps after which they touched.
        cars: their numbers.
        at_fault: those of them that caused it. Nobody did if they started in contact.
        kind: "rear-end", "cut-in", "side", "wrong way", or "start".
    """

    step: int
    cars: tuple[int, int]
    at_fault: tuple[int, ...]
    kind: str


def collisions(scenario: Scenario, cars: ArrayLike) -> list[Collision]:
    """The first contact of each pair, in order of time. Later ones follow from cars passing through another.

    Args:
        scenario: supplies the sizes, and how hard a car can brake.
        cars: (steps + 1, N, 4), the x, y, speed and heading of every car at every step.
    """
    path, count = np.asarray(cars, float), len(scenario.cars)
    if path.shape[1:] != (count, CAR_SIZE) or not len(path) or not np.isfinite(path).all():
        raise ValueError(f"cars must be finite and of shape (steps + 1, {count}, 4), got {path.shape}")
    found = []
    for (i, j), step in _first_contacts(scenario, path).items():
        at_fault, kind = _judge(scenario, (i, j), path[: step + 1, [i, j]]) if step else ((), "start")
        found.append(Collision(step, (i, j), tuple((i, j)[k] for k in at_fault), kind))
    return sorted(found)


def _first_contacts(scenario: Scenario, path: Floats) -> dict[tuple[int, int], int]:
    """For each pair that touches, the step at which it first does."""
    after, before = (each.T for each in (path, np.concatenate([path[:1], path[:-1]])))
    near, first = contacts(scenario, before, after), dict[tuple[int, int], int]()
    for i, j, step in np.array(near[:3])[:, near.collided].T.tolist():
        first[i, j] = min(first.get((i, j), step), step)
    return first


def bumper_distance(scenario: Scenario, i: Any, j: Any, car: Floats, other: Floats) -> Floats:
    """How far apart along the road cars i and j (..., 4) touch. NaN where they are not in line."""
    across = np.abs(other[..., 1] - car[..., 1])
    if not scenario.has_sizes:
        room = scenario.separation**2 - across**2
        return np.sqrt(np.where(room > 0, room, np.nan))
    length = breadth = np.zeros_like(across)
    table = car_table(scenario)
    for number, heading in ((i, car[..., 3]), (j, other[..., 3])):
        long, wide = table.length[number, 0], table.width[number, 0]
        cos, sin = np.abs(np.cos(heading)), np.abs(np.sin(heading))
        length, breadth = length + (long * cos + wide * sin) / 2, breadth + (long * sin + wide * cos) / 2
    return np.where(across < breadth, length, np.nan)


def speed_along(cars: Floats) -> Floats:
    return cars[..., 2] * np.cos(cars[..., 3])


def _judge(scenario: Scenario, pair: tuple[int, int], path: Floats) -> tuple[tuple[int, ...], str]:
    """Who of a `pair` is at fault, as 0 and 1, and how. Their `path` ends with the step of their contact."""
    i, j = 0, 1
    tick, moments = scenario.time_step / _SUBSTEPS, _finely(path)
    reach = bumper_distance(scenario, *pair, moments[:, i], moments[:, j])
    touching = np.abs(moments[:, j, 0] - moments[:, i, 0]) < reach
    touching[: -_SUBSTEPS - 1] = False
    hit = int(touching.argmax()) if touching.any() else len(moments) - 1
    rear, front = sorted((i, j), key=lambda car: moments[hit, car, 0])
    speeds = speed_along(path[-2])

    if len(apart := np.flatnonzero(np.isnan(reach[: hit + 1]))):
        entered = min(int(apart[-1]) + 1, hit)
        movers = _moved_across(
            scenario, i, j, moments[max(entered - round(_LEAD_UP / tick), 0) : entered + 1]
        )
        if movers and entered == hit:
            return movers, "side"
        if movers and not _could_brake(scenario, rear, front, moments[entered:], reach[entered:]):
            return movers, "cut-in"
    if speeds[front] < -STANDSTILL:
        return (front,), "wrong way"
    return (rear,), "rear-end"


def _finely(path: Floats) -> Floats:
    """Within a step a car moves in a line, at the speed with which it began."""
    share = (np.arange(_SUBSTEPS) / _SUBSTEPS)[:, None, None] * [1, 1, 0, 1]
    within = path[:-1, None] + share * np.diff(path, axis=0)[:, None]
    return np.concatenate([within.reshape(-1, *path.shape[1:]), path[-1:]])


def _moved_across(scenario: Scenario, i: int, j: int, moments: Floats) -> tuple[int, ...]:
    """Those with a share in closing the room between them."""
    towards_j = math.copysign(1.0, moments[-1, j, 1] - moments[-1, i, 1])
    moved = moments[-1, :, 1] - moments[0, :, 1]
    closed = {i: max(towards_j * moved[i], 0.0), j: max(-towards_j * moved[j], 0.0)}
    whole = sum(closed.values())
    if whole < _STRAIGHT_ON * scenario.lane_width:
        return ()
    return tuple(car for car, own in closed.items() if own >= _SHARE * whole)


def _could_brake(scenario: Scenario, rear: int, front: int, moments: Floats, reach: Floats) -> bool:
    """Whether full braking, a response time after the first moment, would have kept the rear car clear.

    The front car drives as it did, and then keeps its speed.
    """
    tick, most = scenario.time_step / _SUBSTEPS, scenario.limits.acceleration
    speed, response = max(float(speed_along(moments[0, rear])), 0.0), max(_RESPONSE, scenario.time_step)
    seconds = np.arange(max(len(moments), math.ceil((response + speed / most) / tick))) * tick
    braking = np.clip(seconds - response, 0.0, speed / most)
    behind = moments[0, rear, 0] + speed * (np.minimum(seconds, response) + braking) - most * braking**2 / 2
    known = np.minimum(np.arange(len(seconds)), len(moments) - 1)
    later = (seconds - known * tick) * max(float(speed_along(moments[-1, front])), 0.0)
    return not (moments[known, front, 0] + later - behind < reach[known]).any()
