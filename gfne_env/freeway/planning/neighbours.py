"""Which few cars matter to one, in traffic that is too large for a single game."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats
from ..physics.state import State
from ..scenario import Scenario
from .figures import heeded

_BEARING = 2.0  # s; a car is also counted in the lane to which its heading would take it in this time
_FORESIGHT = 2.0  # s, over which two cars' present speeds or desired speeds may bring them together
_TIME_GAP = 1.5  # s
_IN_LINE = 1 / 8  # lane widths between two cars' sides, below which they may meet
_BEHIND, _FAMILIAR = 1.5, 0.8  # factors on the distance of a car that is behind, or is a neighbour already


class Course(NamedTuple):
    """What a car's last plan says of its next: who was in it, and the least and greatest y that it needs."""

    players: Sequence[int]
    left: float = math.inf
    right: float = -math.inf


class Neighbourhood(NamedTuple):
    """The `others` in a car's local game, nearest first, and the least and greatest y that it may take."""

    others: list[int]
    corridor: tuple[float, float]


def neighbourhoods(
    scenario: Scenario,
    state: State,
    cars: Sequence[int],
    most: int,
    courses: Mapping[int, Course],
    trusted: Sequence[int] = (),
) -> list[Neighbourhood]:
    """For each of the `cars`, the nearest others that it could soon meet, and at most that many.

    Two cars can meet if the lanes that they are in, are heading for or need by their `courses` overlap. Near
    cars in other lanes are left out, and bound its corridor, so that no plan escapes into a lane that only
    seems empty. A follower that is `trusted` to keep its distance is left out too, unless the car yields or
    is polite to it.
    """
    (x, y, speed, heading), (goal_y, desired) = state.cars.T, state.goals.T[:2]
    half_length, half_width = _half_sizes(scenario)
    ys = np.array([y, goal_y, y + _BEARING * speed * np.sin(heading)])
    left, right = ys.min(axis=0) - half_width, ys.max(axis=0) + half_width
    own, other = _pairs_in_range(scenario, state, cars)
    own_left, own_right, familiar = left.copy(), right.copy(), set[tuple[int, int]]()
    for car, course in courses.items():
        own_left[car] = min(left[car], course.left - half_width[car])
        own_right[car] = max(right[car], course.right + half_width[car])
        familiar.update((car, neighbour) for neighbour in course.players)
    on_left, on_right = own_left[own] - right[other], left[other] - own_right[own]  # the room between them
    is_in_line = np.maximum(on_left, on_right) < _IN_LINE * scenario.lane_width

    is_behind, is_trusted = x[other] < x[own], np.isin(other, trusted)
    rear, front = np.where(is_behind, other, own), np.where(is_behind, own, other)
    bumpers = half_length[own] + half_length[other]
    gap = x[front] - x[rear] - bumpers
    closing = np.maximum(speed, desired)[rear] - np.minimum(speed, desired)[front]
    soon = gap - _FORESIGHT * closing
    distance = np.where(is_behind, np.maximum(soon, gap / 2) * _BEHIND, np.minimum(soon, gap))
    reach = _reach(scenario, np.abs(speed[rear]), np.maximum(closing, 0.0)) + bumpers
    is_ignored = is_behind & is_trusted & ~heeded(scenario)[own, other]
    matters = is_in_line & (distance < reach / _FAMILIAR) & ~is_ignored
    least, greatest = np.full(len(x), -np.inf), np.full(len(x), np.inf)
    beside = ~is_in_line & (distance < reach)
    bounds_left, bounds_right = beside & (on_left > 0), beside & (on_right > 0)
    np.maximum.at(least, own[bounds_left], (right[other] + half_width[own])[bounds_left])
    np.minimum.at(greatest, own[bounds_right], (left[other] - half_width[own])[bounds_right])

    found: dict[int, list[tuple[float, int]]] = {car: [] for car in cars}
    for car, neighbour, far, limit in zip(
        *(a[matters].tolist() for a in (own, other, distance, reach)), strict=True
    ):
        if (far := far - abs(far) * (1 - _FAMILIAR) * ((car, neighbour) in familiar)) < limit:
            found[car].append((far, neighbour))
    return [
        Neighbourhood(
            [neighbour for _, neighbour in sorted(found[car])[:most]],
            (float(least[car]), float(greatest[car])),
        )
        for car in cars
    ]


def _reach(scenario: Scenario, speed: Any, closing: Any) -> Any:
    """The distance within which a car matters to one that follows it at that speed."""
    following = np.maximum((_TIME_GAP + scenario.headway) * speed, scenario.comfort_gap)
    return following + closing * closing / (2 * scenario.limits.acceleration)


def _pairs_in_range(scenario: Scenario, state: State, cars: Sequence[int]) -> tuple[Any, Any]:
    """Each of the `cars` with every other that is not plainly too far along the road, as two lists."""
    x, speeds = state.cars[:, 0], np.concatenate([state.cars[:, 2], state.goals[:, 1]])
    closing, bumpers = np.ptp(speeds), 2 * _half_sizes(scenario)[0].max()
    reach = _reach(scenario, np.abs(speeds).max(), closing) + bumpers
    is_near = np.abs(x - x.take(cars)[:, None]) < reach / _FAMILIAR + bumpers + _FORESIGHT * closing
    is_near[np.arange(len(cars)), cars] = False
    rows, others = is_near.nonzero()
    return np.take(cars, rows), others


@lru_cache(maxsize=16)
def _half_sizes(scenario: Scenario) -> Floats:
    """(2, N): each car's share of a separation, along the road and across it."""
    zones = (scenario.zones[car][car] for car in range(len(scenario.cars)))
    return np.array([(zone.along, zone.across) for zone in zones]).T / 2
