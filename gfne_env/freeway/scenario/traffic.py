"""Motorway traffic that is drawn afresh at each reset, with any number of cars."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats
from . import fields as check
from .fields import Range, ScenarioError, settle
from .parts import Car
from .shapes import USUAL_SIZE, Size, Zone

_JITTER = 0.25  # of the spacing, either way
_WANDER = 0.2  # m from a lane's centre, either way
_BY_LANE = 0.6  # the share of the range of speeds that the lane decides
_FOLLOWERS = 2  # to whom each car is polite


class DrawnCar(Car):
    """The ranges of a car that Traffic draws."""


class _Layout(NamedTuple):
    """Where the cars start, from front to back."""

    sizes: list[Size]
    ranges: list[Range]  # of x
    queues: list[int] | None  # in close traffic, which cars share a lane


@dataclass(frozen=True, kw_only=True)
class Traffic:
    """Cars start one behind another, each in another lane than the one before, and yield to all ahead.

    Where the spacing is too close for lanes that are drawn at random, they form a queue in every lane, and
    the cars of one queue start at one speed.

    Attributes:
        spacing: the mean distance along the road from one car to the next, in any lane.
        speed: the range of the start speeds. They are drawn higher in lanes further left.
        lane_changes: the chance that a car's goal is a lane next to its own.
        politeness: the weight that each car gives to the costs of the two that start behind it.
        length: of every car that is no lorry.
        width: likewise.
        desired_speed: the range of those, likewise higher for goals further left. None is that of `speed`.
        lorries: their share. They are spread evenly, and each adds its greater length to the spacing.
        lorry_length: in metres.
        lorry_width: likewise.
    """

    spacing: float = 20.0
    speed: float | Range = (22.0, 34.0)
    lane_changes: float = 0.5
    politeness: float | Range = (0.0, 1.0)
    length: float = USUAL_SIZE[0]
    width: float = USUAL_SIZE[1]
    desired_speed: float | Range | None = None
    lorries: float = 0.0
    lorry_length: float = 16.0
    lorry_width: float = 2.5

    def __post_init__(self) -> None:
        lengths = ("spacing", "length", "width", "lorry_length", "lorry_width")
        settle(
            self,
            **{name: check.positive(getattr(self, name), name) for name in lengths},
            **{name: check.span(getattr(self, name), name, least=0) for name in ("speed", "politeness")},
            **{name: check.number(getattr(self, name), name, 0, 1) for name in ("lane_changes", "lorries")},
        )
        if self.desired_speed is not None:
            settle(self, desired_speed=check.span(self.desired_speed, "desired_speed", least=0))
        if self.lorries and self.lorry_length < self.length:
            raise ScenarioError(
                f"lorry_length must be at least a car's length, {self.length:g}, got {self.lorry_length:g}"
            )

    def cars(self, count: int, lanes: Sequence[float], zone: Zone | None = None) -> tuple[Car, ...]:
        """`count` cars from front to back, with ranges that hold whatever is drawn on these `lanes`.

        With the `zone` of two cars, they are checked for room, and queue if they must.
        """
        layout = _layout(self, count, tuple(lanes), zone)
        return tuple(
            DrawnCar(
                x=layout.ranges[k],
                y=(lanes[0] - _WANDER, lanes[-1] + _WANDER),
                speed=self.speed,
                desired_speed=self.desired_speed or self.speed,
                goal_lane=tuple(range(len(lanes))),
                polite_to={f"car_{behind}": 1.0 for behind in range(k + 1, min(k + 1 + _FOLLOWERS, count))},
                politeness=self.politeness,
                length=layout.sizes[k][0],
                width=layout.sizes[k][1],
            )
            for k in range(count)
        )

    def require_room(self, zone: Zone, lanes: Sequence[float]) -> None:
        """Raise unless every draw on these `lanes` can keep each car out of the next one's `zone`."""
        reach, queues = self._room(zone, lanes)
        if self.spacing * queues < reach:
            hint = "" if zone.is_fitted else '. shape = "fitted" lets bodies come closer'
            least = math.ceil(10 * reach / queues) / 10
            raise ScenarioError(
                f"traffic.spacing must be at least {least:.1f} for these sizes, speeds and headway, "
                f"got {self.spacing:g}{hint}"
            )

    def draw(
        self, uniform: Floats, lanes: Sequence[float], zone: Zone | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """Places and speeds on these `lanes`, from `uniform` numbers in [0, 1) of shape (B, N, 5).

        The `zone` is the one that `cars` was given.

        Returns:
            The start's y (B, N), the start and desired speeds (2, B, N), and the goal's y (B, N).
        """
        wander, start_speed, next_lane, desired_speed, change = np.moveaxis(uniform, -1, 0)
        count, centres = len(lanes), np.array(lanes)
        moves = 1 + (next_lane * (count - 1)).astype(int)
        moves[:, 0] = next_lane[:, 0] * count
        lane = np.cumsum(moves, axis=1) % count
        if queues := _layout(self, uniform.shape[1], tuple(lanes), zone).queues:
            lane = (moves[:, :1] + queues) % count
            start_speed = start_speed[:, queues]  # the draws of the first few cars serve
        side = np.where(change < self.lane_changes / 2, -1, 1) * (change < self.lane_changes) * (count > 1)
        goal = np.where((lane + side >= 0) & (lane + side < count), lane + side, lane - side)
        by_lane = _BY_LANE * (count > 1)
        leftness = 1 - np.array([lane, goal]) / max(count - 1, 1)
        ranges: Any = self.speed, self.desired_speed or self.speed
        low, high = np.transpose(ranges)[..., None, None]
        shares = by_lane * leftness + (1 - by_lane) * np.array([start_speed, desired_speed])
        return centres[lane] + _WANDER * (2 * wander - 1), low + (high - low) * shares, centres[goal]

    def _room(self, zone: Zone, lanes: Sequence[float]) -> tuple[float, int]:
        """The least distance between cars in a lane, less what lorries add; and how many fit abreast."""
        zones = [(zone, 0.0)]
        if self.lorries:
            kinds = (self.length, self.width), (self.lorry_length, self.lorry_width)
            zones = [
                (Zone.of_sizes(a, b, zone.headway, zone.is_fitted), (a[0] + b[0]) / 2 - self.length)
                for a, b in product(kinds, repeat=2)
            ]
        fastest, across = check.items(self.speed)[-1] + 0.1, max(each.across for each, _ in zones)
        abreast = all(b - a - 2 * _WANDER >= across for a, b in pairwise(lanes))
        return max(each.reach(fastest) - added for each, added in zones), len(lanes) if abreast else 1


@lru_cache(maxsize=16)
def _layout(traffic: Traffic, count: int, lanes: tuple[float, ...], zone: Zone | None) -> _Layout:
    spacing, jitter, abreast, is_close = traffic.spacing, _JITTER, 1, False
    if zone is not None:
        traffic.require_room(zone, lanes)
        reach, most = traffic._room(zone, lanes)
        # With random lanes, the next car but one may be in a car's lane.
        if is_close := spacing < reach / (min(most, 2) - 2 * _JITTER):
            abreast, jitter = most, min(max(most - reach / spacing, 0.0) / 2, _JITTER)
    car, lorry = (traffic.length, traffic.width), (traffic.lorry_length, traffic.lorry_width)
    sizes, ranges, added = [car] * count, [(0.0, 0.0)] * count, [0.0] * abreast
    for k in reversed(range(count)):
        # Each queue has its share, from another place on, so that lorries do not stand in rows.
        place, queue = divmod(k, abreast)
        so_far = place * traffic.lorries + (queue + 0.5) / abreast
        if math.floor(so_far + traffic.lorries) > math.floor(so_far):
            sizes[k] = lorry
        extra = sizes[k][0] - traffic.length
        shift, added[queue] = added[queue] + extra / 2, added[queue] + extra
        ranges[k] = (count - 1 - k - jitter) * spacing + shift, (count - 1 - k + jitter) * spacing + shift
    order = sorted(range(count), key=lambda k: -sum(ranges[k]))
    queues = [k % (abreast if abreast > 1 else len(lanes)) for k in order] if is_close else None
    return _Layout([sizes[k] for k in order], [ranges[k] for k in order], queues)
