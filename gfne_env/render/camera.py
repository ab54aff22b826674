"""From metres on the road to pixels."""

from typing import Any

import numpy as np

from ..arrays import Floats
from ..freeway import Scenario
from .track import Track

_NARROWEST_VIEW = 12.0  # separations
_MOST_STRETCH = 1.8  # across the road, so that lanes stay legible when the cars are far apart
_LEGIBLE_LANE = 0.17  # of the picture's height
_FOLLOWED_VIEW, _FOLLOWED_SECONDS = 10.0, 4.0  # around a car: that many separations, or s at top speed
_BEHIND = 0.4  # the share of that which is behind it
_BEND, _BEND_LENGTH = 1.4, 16.0  # lane widths by which a slip road leaves the road, and over which


class SlipRoad:
    """A ramp or an exit. The game's road is straight, but where cars cannot cross, this one is drawn apart.

    Attributes:
        side: 1 if it is on the right, or -1.
        border: the y of the line between it and the main road.
        nose: the x at which it parts from that.
    """

    def __init__(self, track: Track) -> None:
        scenario, end = track.scenario, track.scenario.lane_end
        assert end is not None
        self.is_exit, self.side, self._width = end.exit, 1 if end.lane else -1, scenario.lane_width
        self.border = (scenario.lanes[end.lane] + scenario.lanes[end.lane - self.side]) / 2
        on_it = [x for x, y, *_ in track.cars[0] if self.holds(y) and not track.first_step]
        earliest = min(car.ranges[0][0] for car in scenario.cars)
        self.nose = end.x + end.length / 4 if end.exit else min(on_it, default=earliest) + 2 * self._width

    @classmethod
    def of(cls, track: Track) -> "SlipRoad | None":
        """Among cars with no sizes, a lane that ends is only that."""
        end = track.scenario.lane_end
        return cls(track) if end and (end.exit or track.scenario.has_sizes) else None

    def holds(self, y: Any) -> Any:
        return self.side * (y - self.border) > 0

    def offset(self, x: Any) -> Any:
        """The y by which it is drawn aside there."""
        share = np.clip((x - self.nose) * (1 if self.is_exit else -1) / (_BEND_LENGTH * self._width), 0, 1)
        return self.side * _BEND * self._width * (1 - np.cos(np.pi * share)) / 2


class Camera:
    """Keeps the road's full width in view, and every car or the stretch around the one that it follows."""

    def __init__(self, track: Track, cars: Floats, size: tuple[int, int]) -> None:
        scenario, self.slip_road = track.scenario, SlipRoad.of(track)
        room, ends, (left, right) = scenario.separation, _room_at_the_ends(scenario), scenario.y_range
        behind = 5 if self.slip_road and not self.slip_road.is_exit else 1.5
        low = np.array([cars[:, 0].min() - behind * ends, min(cars[:, 1].min(), left) - room])
        high = np.array([cars[:, 0].max() + 3 * ends, max(cars[:, 1].max(), right) + room])
        if (car := track.followed) is not None:
            x, y = cars[car, :2]
            view = max(_FOLLOWED_VIEW * ends, _FOLLOWED_SECONDS * scenario.top_speed)
            low = np.array([x - _BEHIND * view, min(y, left) - room])
            high = np.array([x + (1 - _BEHIND) * view, max(y, right) + room])
        if self.slip_road:
            (high if self.slip_road.side > 0 else low)[1] += self.slip_road.side * _BEND * scenario.lane_width
        narrowest = max(_NARROWEST_VIEW * room, 3 * scenario.top_speed)
        self.size, self.centre = np.array(size), (low + high) / 2
        fitting = self.size / np.maximum(high - low, [narrowest, 0])
        along = fitting.min()
        legible = min(_LEGIBLE_LANE * size[1] / scenario.lane_width, _MOST_STRETCH * along, fitting[1])
        self.scale = np.array([along, max(along, legible) if scenario.has_sizes else along])
        self.start, self.end = self.centre[0] + np.array([-0.5, 0.5]) * size[0] / along

    def shown(self, cars: Floats, lengths: Floats) -> list[int]:
        """The numbers of the cars that are in the picture."""
        return np.flatnonzero(
            (cars[:, 0] + lengths > self.start) & (cars[:, 0] - lengths < self.end)
        ).tolist()

    def pixels(self, points: Any) -> Any:
        pixels = (np.asarray(points) - self.centre) * self.scale + self.size / 2
        return np.clip(pixels, -2e4, 2e4).tolist()

    def placed(self, points: Any, centre_y: float | None = None) -> Any:
        """The pixels of points that follow a slip road, if they or their car's centre are on it."""
        moved = np.array(points, float)
        if road := self.slip_road:
            moved[..., 1] += road.holds(moved[..., 1] if centre_y is None else centre_y) * road.offset(
                moved[..., 0]
            )
        return self.pixels(moved)


def _room_at_the_ends(scenario: Scenario) -> float:
    reaches = (zone.reach(scenario.top_speed) for zone in scenario.zones[0] if scenario.has_sizes)
    return max([scenario.separation, *reaches])
