"""Motorway traffic that is drawn afresh at each reset, with any number of cars."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...arrays import Floats
from . import fields as check
from .fields import Range, ScenarioError, settle
from .parts import Car
from .shapes import USUAL_SIZE, Zone

_JITTER = 0.25  # of the spacing, either way
_WANDER = 0.2  # m from a lane's centre, either way
_BY_LANE = 0.6  # the share of the range of speeds that the lane decides
_FOLLOWERS = 2  # to whom each car is polite


class DrawnCar(Car):
    """The ranges of a car that Traffic draws."""


@dataclass(frozen=True, kw_only=True)
class Traffic:
    """Cars start one behind another, each in another lane than the one before, and yield to all ahead.

    Attributes:
        spacing: the mean distance along the road from one car to the next.
        speed: the range of the start and desired speeds. They are drawn higher in lanes further left.
        lane_changes: the chance that a car's goal is a lane next to its own.
        politeness: the weight that each car gives to the costs of the two that start behind it.
        length: of every car.
        width: likewise.
    """

    spacing: float = 20.0
    speed: float | Range = (22.0, 34.0)
    lane_changes: float = 0.5
    politeness: float | Range = (0.0, 1.0)
    length: float = USUAL_SIZE[0]
    width: float = USUAL_SIZE[1]

    def __post_init__(self) -> None:
        settle(
            self,
            **{name: check.positive(getattr(self, name), name) for name in ("spacing", "length", "width")},
            **{name: check.span(getattr(self, name), name, least=0) for name in ("speed", "politeness")},
            lane_changes=check.number(self.lane_changes, "lane_changes", 0, 1),
        )

    def cars(self, count: int, lanes: Sequence[float]) -> tuple[Car, ...]:
        """`count` cars from front to back, with ranges that hold whatever is drawn on these `lanes`."""
        return tuple(
            DrawnCar(
                x=((count - 1 - k - _JITTER) * self.spacing, (count - 1 - k + _JITTER) * self.spacing),
                y=(lanes[0] - _WANDER, lanes[-1] + _WANDER),
                speed=self.speed,
                desired_speed=self.speed,
                goal_lane=tuple(range(len(lanes))),
                polite_to={f"car_{behind}": 1.0 for behind in range(k + 1, min(k + 1 + _FOLLOWERS, count))},
                politeness=self.politeness,
                length=self.length,
                width=self.width,
            )
            for k in range(count)
        )

    def require_room(self, zone: Zone, lanes: Sequence[float]) -> None:
        """Raise unless every draw on these `lanes` keeps each car out of the next one's `zone`."""
        abreast = len(lanes) > 1 and all(b - a - 2 * _WANDER >= zone.across for a, b in pairwise(lanes))
        least = zone.reach(check.items(self.speed)[-1] + 0.1) / (1 + abreast - 2 * _JITTER)
        if self.spacing < least:
            raise ScenarioError(
                f"traffic.spacing must be at least {least:.1f} for these sizes, speeds and headway, "
                f"got {self.spacing:g}"
            )

    def draw(self, uniform: Floats, lanes: Sequence[float]) -> tuple[Floats, Floats, Floats]:
        """Places and speeds on these `lanes`, from `uniform` numbers in [0, 1) of shape (B, N, 5).

        Returns:
            The start's y (B, N), the start and desired speeds (2, B, N), and the goal's y (B, N).
        """
        wander, start_speed, next_lane, desired_speed, change = np.moveaxis(uniform, -1, 0)
        count, centres = len(lanes), np.array(lanes)
        moves = 1 + (next_lane * (count - 1)).astype(int)
        moves[:, 0] = next_lane[:, 0] * count
        lane = np.cumsum(moves, axis=1) % count
        side = np.where(change < self.lane_changes / 2, -1, 1) * (change < self.lane_changes) * (count > 1)
        goal = np.where((lane + side >= 0) & (lane + side < count), lane + side, lane - side)
        by_lane = _BY_LANE * (count > 1)
        leftness = 1 - np.array([lane, goal]) / max(count - 1, 1)
        low, high = check.items(self.speed)
        shares = by_lane * leftness + (1 - by_lane) * np.array([start_speed, desired_speed])
        return centres[lane] + _WANDER * (2 * wander - 1), low + (high - low) * shares, centres[goal]
