"""What there is to draw of an episode. Knows nothing of pygame."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Floats
from ..freeway import Collision, Scenario, collisions
from ..freeway.physics import model
from ..freeway.scenario.shapes import Size

CAR_COLOURS = (
    "#ff8c42", "#4cc9f0", "#b8e04a", "#f778ba", "#ffd23f", "#a98bff",
    "#2ec4a0", "#e8e8e8", "#d4a373", "#6f9bff", "#c9f2c7", "#e0aaff",
)  # fmt: skip
_COOL_COLOURS = ("#4cc9f0", "#b8e04a", "#a98bff", "#2ec4a0", "#e8e8e8", "#6f9bff", "#e0aaff")
BELIEF_SIZE = 4  # goal y, desired speed, politeness, and whether the driver reacts


@dataclass
class Track:
    """An episode so far. The lists have an entry for each moment, from `first_step` on."""

    scenario: Scenario
    first_step: int = 0
    cars: list[Floats] = field(default_factory=list)  # (N, 4)
    returns: list[Floats] = field(default_factory=list)  # (N,) so far, or none if they are not known
    plans: dict[int, Floats] = field(default_factory=dict)  # by moment: (stages, N * 4), from there on
    notes: dict[int, str] = field(default_factory=dict)  # by moment: what the solver made of it
    drivers: tuple[str, ...] = ()
    beliefs: dict[int, Floats] = field(default_factory=dict)  # by moment: (N, 4), with NaN for no belief
    follow: int | None = None  # the car that the picture is to follow

    @property
    def followed(self) -> int | None:
        """The number of the car that the picture follows, or None if it shows them all."""
        if self.follow is None and self.scenario.has_many_cars:
            return self.scenario.index(self.scenario.central_car)
        return self.follow

    def colour(self, car: int) -> str:
        """Of many cars, only the one that is followed has the first colour."""
        if not self.scenario.has_many_cars:
            return CAR_COLOURS[car]
        return CAR_COLOURS[0] if car == self.followed else _COOL_COLOURS[car % len(_COOL_COLOURS)]

    def collisions(self) -> list[Collision]:
        if vars(self).get("_judged", (0,))[0] != len(self.cars):  # a live track grows
            self._judged = len(self.cars), collisions(self.scenario, self.cars)
        return self._judged[1]

    def cars_at(self, moment: float) -> Floats:
        """Between steps the cars move in straight lines."""
        before = min(int(moment), len(self.cars) - 1)
        after = min(before + 1, len(self.cars) - 1)
        return self.cars[before] + min(moment - before, 1.0) * (self.cars[after] - self.cars[before])


def outline(car: Floats, shape: Floats) -> Floats:
    """Points given in a car's own frame, as positions on the road."""
    cos, sin = np.cos(car[3]), np.sin(car[3])
    return car[:2] + shape @ np.array([[cos, sin], [-sin, cos]])


def body(size: Size) -> Floats:
    """A car's outline in its own frame, nose to the right."""
    length, width = size
    corner = min(width / length, 0.53)  # so that a truck's are no rounder than a car's
    half = [(1, 0.55), (1 - 0.28 * corner, 1), (0.19 * corner - 1, 1), (-1, 0.7)]
    return np.array([*half, *((x, -y) for x, y in reversed(half))]) * size / 2


def halo(scenario: Scenario, index: int, car: Floats) -> Floats:
    """A car's half of the separation, as points on the road. Two halos touch about where it binds."""
    zone, angles = scenario.zones[index][index], np.linspace(0, 2 * np.pi, 48, endpoint=False)
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    ring = ring if zone.sizes is None else np.sign(ring) * np.abs(ring) ** (2 / zone.order)
    _, _, across = zone.extent(car, car, np)
    ahead = scenario.headway * abs(car[2]) / 2
    return car[:2] + [ahead, 0.0] + ring * [zone.along / 2 + ahead, across / 2]


def road_outline(scenario: Scenario, x: Floats) -> tuple[Floats, Floats, Floats | None]:
    """The y of the road's left and right edges at x, and of the barrier that parts an exit, or NaN."""
    end, shoulder = scenario.lane_end, scenario.lane_width / 4
    # With no width, the range is that of a centre, which ends a shoulder short of the road for either `edge`.
    left, right = scenario.y_range if end and end.exit else model.road_range(scenario, x, np)
    barrier = None
    if end and end.exit:
        between = (scenario.lanes[end.lane] + scenario.lanes[1 if end.lane == 0 else -2]) / 2
        barrier = np.where(x >= end.x, between, np.nan)
    return np.broadcast_to(left - shoulder, x.shape), np.broadcast_to(right + shoulder, x.shape), barrier
