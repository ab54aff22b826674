"""The parts of a scenario."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from . import fields as check
from .fields import Range, ScenarioError, settle

MAX_LANES = 12


@dataclass(frozen=True, kw_only=True)
class Weights:
    """Of the squares in a stage cost. The defaults are the paper's.

    Attributes:
        control: of the acceleration and the turn rate; it must be positive.
        lane: of the distance from the goal lane's centre.
        speed: of the difference from the desired speed.
        heading: of the angle to the road.
        steering: of the turn rate, in place of `control`. At speed v, `control` times v^2 makes sideways
            acceleration cost as much as any other.
        gap: of being within the scenario's `comfort_gap` of a car: about the cost of a step at its bumper.
    """

    control: float = 10.0
    lane: float = 0.2
    speed: float = 10.0
    heading: float = 0.0
    steering: float | None = None
    gap: float = 10.0

    def __post_init__(self) -> None:
        for name in ("control", "lane", "speed", "heading", "gap"):
            settle(self, **{name: check.number(getattr(self, name), name, least=0)})
        check.positive(self.control, "control")
        if self.steering is not None:
            settle(self, steering=check.positive(self.steering, "steering"))


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Actions are clipped to the first two. The speed limits are constraints, with a penalty.

    Attributes:
        acceleration: in m/s^2, either way.
        turn_rate: in rad/s, either way.
        min_speed: in m/s, or None for no limit.
        max_speed: likewise.
    """

    acceleration: float = 1.0
    turn_rate: float = 1.0
    min_speed: float | None = None
    max_speed: float | None = None

    def __post_init__(self) -> None:
        for name in ("acceleration", "turn_rate"):
            settle(self, **{name: check.positive(getattr(self, name), name)})
        for name in ("min_speed", "max_speed"):
            if getattr(self, name) is not None:
                settle(self, **{name: check.number(getattr(self, name), name)})
        if self.min_speed is not None and self.max_speed is not None and self.min_speed >= self.max_speed:
            raise ScenarioError(
                f"min_speed ({self.min_speed:g}) must be below max_speed ({self.max_speed:g})"
            )

    @property
    def controls(self) -> tuple[float, float]:
        """The acceleration and the turn rate."""
        return self.acceleration, self.turn_rate


@dataclass(frozen=True, kw_only=True)
class LaneEnd:
    """An outermost lane that closes smoothly, or leaves the road.

    Attributes:
        lane: the index of the first or the last lane.
        x: where it is half gone.
        length: about how long the taper is.
        exit: whether it goes on as an exit. Cars whose goal it is must then be in it, and others out of it.
    """

    lane: int
    x: float
    length: float = 12.0
    exit: bool = False

    def __post_init__(self) -> None:
        settle(
            self,
            lane=check.whole(self.lane, "lane", 0, MAX_LANES - 1),
            x=check.number(self.x, "x"),
            length=check.positive(self.length, "length"),
            exit=check.flag(self.exit, "exit"),
        )


class Taper(NamedTuple):
    """A lane's end in figures, which may be symbols. The pairs are metres lost on the left and the right."""

    x: Any
    length: Any
    exit_y: Any  # of the lane that leaves the road, or None
    lost_by_staying: tuple[Any, Any]
    lost_by_leaving: tuple[Any, Any]

    @classmethod
    def of(cls, end: LaneEnd, lanes: Sequence[float]) -> "Taper":
        exit_y, road = lanes[end.lane] if end.exit else None, lanes[-1] - lanes[0]
        if end.lane == 0:
            return cls(end.x, end.length, exit_y, (lanes[1] - lanes[0], 0.0), (0.0, road))
        return cls(end.x, end.length, exit_y, (0.0, lanes[-1] - lanes[-2]), (road, 0.0))


@dataclass(frozen=True, kw_only=True)
class Car:
    """One car. A range [low, high] is drawn uniformly at each reset, as is one of a list of goal lanes.

    Attributes:
        x: where it starts along the road.
        y: where it starts across it.
        speed: at the start.
        desired_speed: the speed that costs it nothing.
        heading: at the start; 0 is along the road.
        goal_lane: an index into the scenario's lanes; the car must end on that lane's centre.
        yields_to: the cars from which this one must keep its distance. None means every car that starts
            ahead of it and does not itself yield to it.
        polite_to: car name to weight: that much of the other's own stage cost is added to this car's.
        weights: in place of the scenario's.
        length: of its body. Once any car has a length or a width, the others are 4.5 by 1.8 m.
        width: likewise.
        politeness: a factor on its `polite_to` weights, which unlike them may be a range.
    """

    x: float | Range
    y: float | Range
    speed: float | Range
    desired_speed: float | Range
    goal_lane: int | Sequence[int]
    heading: float | Range = 0.0
    yields_to: Sequence[str] | None = None
    polite_to: Mapping[str, float] | Sequence[tuple[str, float]] = ()
    weights: Weights | None = None
    length: float | None = None
    width: float | None = None
    politeness: float | Range | None = None

    def __post_init__(self) -> None:
        for name in ("x", "y", "speed", "heading", "desired_speed"):
            settle(self, **{name: check.span(getattr(self, name), name)})
        lanes = tuple(
            check.whole(lane, "goal_lane", 0, MAX_LANES - 1) for lane in check.items(self.goal_lane)
        )
        if not lanes:
            raise ScenarioError("goal_lane must name at least one lane")
        try:
            politeness = dict(self.polite_to)
        except (TypeError, ValueError):
            raise ScenarioError(f"polite_to must map cars to weights, got {self.polite_to!r}") from None
        names = check.car_names(list(politeness), "polite_to")
        weights = [check.number(value, f"polite_to.{name}", least=0) for name, value in politeness.items()]
        settle(self, goal_lane=lanes, polite_to=tuple(sorted(zip(names, weights, strict=True))))
        if self.yields_to is not None:
            settle(self, yields_to=check.car_names(self.yields_to, "yields_to"))
        if self.weights is not None:
            check.require(self.weights, Weights, "weights")
        for name in ("length", "width"):
            if getattr(self, name) is not None:
                settle(self, **{name: check.positive(getattr(self, name), name)})
        if self.politeness is not None:
            settle(self, politeness=check.span(self.politeness, "politeness", least=0))

    @property
    def ranges(self) -> tuple[Range, ...]:
        """Of x, y, speed, heading and desired speed."""
        return self.x, self.y, self.speed, self.heading, self.desired_speed  # type: ignore[return-value]

    @property
    def goal_lanes(self) -> tuple[int, ...]:
        """The lanes from which its goal is drawn."""
        return check.items(self.goal_lane)
