"""A scenario: the road, the cars, and what each of them wants and must respect.

x runs along the road and y across it, growing to the right. Units are metres, seconds and radians.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields
from functools import cached_property
from itertools import pairwise, product
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import fields as check
from .fields import Range, ScenarioError, ScenarioWarning, settle
from .lanes import lane_centres
from .parts import MAX_LANES, Car, LaneEnd, Limits, Taper, Weights
from .shapes import BODY_IN_CIRCLE, FITTED, ROUNDED, USUAL_SIZE, Size, Zone
from .traffic import DrawnCar, Traffic

MAX_CARS = 200
FEW_CARS = 12  # up to which work may grow with the number of pairs
MAX_STEPS = 5000
AUTO = "auto"
_SEPARATION = 3.3


class AutoPenalty(float):
    """A penalty that was asked for as "auto", and is worked out again when other fields are replaced."""


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A freeway game. The cars are called `car_0`, `car_1`, ... in the order given.

    Attributes:
        cars: 1 to 200, whose starts cannot overlap. With `traffic`, give their number.
        name: for tables and the names of files.
        description: a line for `gfne scenarios`.
        lanes: the y of each lane's centre, from left to right, or how many lanes there are.
        lane_width: sets the road's edges, and how near its centre a car is in a lane.
        horizon: the number of steps.
        time_step: the seconds in a step.
        separation: the least distance between the centres of two cars that have no sizes.
        road_edges: whether cars must stay on the road.
        action_noise: the standard deviation of Gaussian noise on each action, before clipping.
        penalty: the cost per unit (m or m/s) and step by which a car breaks its own constraints.
            "auto" becomes the scenario's `fitting_penalty`.
        end_on_collision: whether the episode ends, with a charge, when any two cars touch.
        passing_order: cars from front to back at the end, which picks the equilibrium agent's equilibrium.
        weights: of every car that has none of its own.
        limits: of every car.
        lane_end: a lane that closes. It needs `road_edges`.
        headway: the seconds of its own travel that a car behind another adds to their separation.
        comfort_gap: the room between bumpers below which a car pays for being near one that it yields to.
        goal_tolerance: how far from its goal lane's centre a car may end.
        crash_charge: with `end_on_collision`, "bound" charges every car the most that the remaining steps
            could cost it, and "auto" about what they would.
        observation_units: "fixed", which suit a walking pace, or "auto" for the scenario's own speeds.
        traffic: draws the cars afresh at each reset.
        collision_penalty: what every car pays for each step in which it touches another, whoever had to
            yield. "auto" is the `penalty`.
        shape: of the separation of cars that have sizes. "rounded" leaves metres around a long vehicle.
            "fitted" follows the bodies, so that cars can queue closely and lorries stand side by side.
        edge: what `road_edges` keeps on the road. "centre" is a car's centre, a quarter of a lane inside each
            edge. "body" is its whole width.
    """

    cars: Sequence[Car]
    name: str = "custom"
    description: str = ""
    lanes: Sequence[float] = (-2.0, 2.0)
    lane_width: float = 4.0
    horizon: int = 100
    time_step: float = 0.5
    separation: float = _SEPARATION
    road_edges: bool = False
    action_noise: float = 0.0
    penalty: float = 100.0
    end_on_collision: bool = False
    passing_order: Sequence[str] = ()
    weights: Weights = Weights()  # noqa: RUF009 (it is frozen)
    limits: Limits = Limits()  # noqa: RUF009
    lane_end: LaneEnd | None = None
    headway: float = 0.0
    comfort_gap: float = 0.0
    goal_tolerance: float = 0.0
    crash_charge: str = "bound"
    observation_units: str = "fixed"
    traffic: Traffic | None = None
    collision_penalty: float | str = 0.0
    shape: str = ROUNDED
    edge: str = "centre"

    def __post_init__(self) -> None:
        settle(
            self,
            name=check.text(self.name, "name"),
            description=check.text(self.description, "description"),
            lane_width=check.positive(self.lane_width, "lane_width"),
            horizon=check.whole(self.horizon, "horizon", 1, MAX_STEPS),
            time_step=check.positive(self.time_step, "time_step", most=100),
            separation=check.positive(self.separation, "separation"),
            road_edges=check.flag(self.road_edges, "road_edges"),
            action_noise=check.number(self.action_noise, "action_noise", least=0),
            end_on_collision=check.flag(self.end_on_collision, "end_on_collision"),
            headway=check.number(self.headway, "headway", least=0, most=100),
            comfort_gap=check.number(self.comfort_gap, "comfort_gap", least=0),
            goal_tolerance=check.number(self.goal_tolerance, "goal_tolerance", least=0),
            crash_charge=check.choice(self.crash_charge, "crash_charge", ("bound", AUTO)),
            observation_units=check.choice(self.observation_units, "observation_units", ("fixed", AUTO)),
            shape=check.choice(self.shape, "shape", (ROUNDED, FITTED)),
            edge=check.choice(self.edge, "edge", ("centre", "body")),
        )
        settle(self, lanes=lane_centres(self.lanes, self.lane_width))
        check.require(self.weights, Weights, "weights")
        check.require(self.limits, Limits, "limits")
        self._check_road()
        settle(self, cars=self._listed_cars() if self.traffic is None else self._drawn_cars(self.traffic))
        if not 1 <= len(self.cars) <= MAX_CARS:
            raise ScenarioError(f"cars must number 1 to {MAX_CARS}, got {len(self.cars)}")
        for index, car in enumerate(self.cars):
            check.require(car, Car, f"cars[{index}]")
        for index, car in enumerate(self.cars):
            self._check_car(index, car)
        settle(self, passing_order=self.checked_order(self.passing_order, "passing_order"))
        self._check_pairs()
        settle(self, penalty=self._checked_penalty(self.penalty))
        settle(self, collision_penalty=_checked_collision_penalty(self.collision_penalty))
        self._warn_of_speeds_out_of_reach()

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Kept, because scenarios are the keys of caches that every step looks in."""
        return hash(tuple(getattr(self, each.name) for each in fields(self) if each.compare))

    def __getstate__(self) -> dict[str, Any]:
        # Each process has its own hash, and an array that is unpickled is no longer read-only.
        return {name: value for name, value in vars(self).items() if name not in ("_hash", "duties")}

    def __deepcopy__(self, memo: Any) -> "Scenario":
        return self

    @cached_property
    def car_names(self) -> tuple[str, ...]:
        """`car_0`, `car_1`, ..."""
        return tuple(f"car_{index}" for index in range(len(self.cars)))

    def index(self, car: str, field: str = "car") -> int:
        """The number of the car named `car`. The error for an unknown one names the `field` it came from."""
        try:
            return self._numbers[car]
        except (KeyError, TypeError):
            raise ScenarioError(
                f"{field}: there is no car {car!r}. The cars are {in_brief(self.car_names)}."
            ) from None

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.car_names)}

    @cached_property
    def has_many_cars(self) -> bool:
        """Whether it has more than 12 cars, so that observations leave out its constants."""
        return len(self.cars) > FEW_CARS

    @property
    def central_car(self) -> str:
        """The car that is watched among many: the middle one of drawn traffic, and else `car_0`."""
        return self.car_names[0 if self.traffic is None else len(self.cars) // 2]

    def checked_order(self, cars: Sequence[str], field: str = "order") -> tuple[str, ...]:
        """`cars` as distinct, known names. An error names the `field` that they came from."""
        return tuple(self.car_names[self.index(name, field)] for name in check.car_names(cars, field))

    @cached_property
    def duties(self) -> NDArray[np.bool_]:
        """(N, N), read-only: whether the car of a row must keep its distance from the car of a column."""
        count = len(self.cars)
        stated = np.zeros((count, count), bool)
        for i, car in enumerate(self.cars):
            stated[i, [self.index(name) for name in car.yields_to or ()]] = True
        place = np.argsort(np.argsort([-sum(car.ranges[0]) for car in self.cars], kind="stable"))
        by_default = np.array([[car.yields_to is None] for car in self.cars])
        duties = stated | (by_default & (place < place[:, None]) & ~stated.T)
        duties.flags.writeable = False
        return duties

    @cached_property
    def yields(self) -> tuple[tuple[int, ...], ...]:
        """For each car, the cars from which it must keep its distance."""
        return tuple(tuple(np.flatnonzero(row).tolist()) for row in self.duties)

    @cached_property
    def politeness(self) -> tuple[tuple[tuple[int, float], ...], ...]:
        """For each car, the cars whose costs it shares, with the weights."""
        return tuple(tuple((self.index(k), w) for k, w in dict(car.polite_to).items()) for car in self.cars)

    @cached_property
    def car_weights(self) -> tuple[Weights, ...]:
        """Each car's own weights, or else the scenario's."""
        return tuple(car.weights or self.weights for car in self.cars)

    @cached_property
    def y_range(self) -> Range:
        """Where a car's centre may be on the full road: a quarter of a lane inside each edge."""
        return self.lanes[0] - self.lane_width / 4, self.lanes[-1] + self.lane_width / 4

    def y_range_for(self, width: Any) -> tuple[Any, Any]:
        """Where the centre of a car of that `width` may be on the full road, by the scenario's `edge`."""
        if self.edge == "centre" or width is None:
            return self.y_range
        room = (self.lane_width - width) / 2
        return self.lanes[0] - room, self.lanes[-1] + room

    @cached_property
    def taper(self) -> Taper | None:
        """How the road narrows at its `lane_end`."""
        return None if self.lane_end is None else Taper.of(self.lane_end, self.lanes)

    @cached_property
    def speed_range(self) -> Range:
        """The least and the greatest speed that any car may start at or desire."""
        speeds = [speed for car in self.cars for speed in (*car.ranges[2], *car.ranges[4])]
        return min(speeds), max(speeds)

    @cached_property
    def top_speed(self) -> float:
        """The greatest magnitude in `speed_range`."""
        return max(map(abs, self.speed_range))

    @cached_property
    def draws_politeness(self) -> bool:
        """Whether some car has a `politeness`, so that states and observations hold one for each car."""
        return any(car.politeness is not None for car in self.cars)

    @cached_property
    def has_sizes(self) -> bool:
        """Whether separations and collisions follow the cars' lengths and widths."""
        return any(car.length or car.width for car in self.cars)

    @cached_property
    def sizes(self) -> tuple[Size, ...]:
        """Each car's length and width. Cars without sizes have bodies that fit inside their circles."""
        in_circle = self.separation * BODY_IN_CIRCLE[0], self.separation * BODY_IN_CIRCLE[1]
        length, width = USUAL_SIZE if self.has_sizes else in_circle
        return tuple((car.length or length, car.width or width) for car in self.cars)

    @cached_property
    def zones(self) -> tuple[tuple[Zone, ...], ...]:
        """For cars i and j, the shape of their separation."""
        circle = Zone(self.separation, self.separation, self.headway, None)
        fitted, kinds, rows = self.shape == FITTED, set(self.sizes), {}
        for a in kinds:  # cars of one size share a row
            by_size = {
                b: Zone.of_sizes(a, b, self.headway, fitted) if self.has_sizes else circle for b in kinds
            }
            rows[a] = tuple(by_size[b] for b in self.sizes)
        return tuple(rows[a] for a in self.sizes)

    @cached_property
    def _distinct_zones(self) -> list[Zone]:
        cars = {size: number for number, size in enumerate(self.sizes)}.values()
        return [self.zones[i][j] for i in cars for j in cars]

    @cached_property
    def fitting_penalty(self) -> float:
        """What a unit of violation can be worth to a car, rounded up to one digit.

        It is the marginal cost of the last metre gained at full throttle or lock in two steps, plus that
        of being held to the slowest speed and out of the goal lane. A longer separation multiplies it.
        """
        step, width = self.time_step, self.lanes[-1] - self.lanes[0] + self.lane_width
        spread = self.speed_range[1] - self.speed_range[0]
        push, turn = self.limits.acceleration, self.limits.turn_rate / max(self.top_speed, 1.0)
        per_metre = max(
            2
            * (
                max(w.control * push, (w.steering or w.control) * turn) / step**2
                + w.speed * spread / step
                + w.lane * width
            )
            for w in self.car_weights
        )
        length = max(zone.reach(self.top_speed) / zone.across for zone in self._distinct_zones)
        worth = per_metre * length
        digit = 10 ** math.floor(math.log10(worth))
        return float(math.ceil(worth / digit - 1e-9) * digit)

    @cached_property
    def collision_cost(self) -> float:
        """The `collision_penalty` as a number."""
        return float(self.penalty if self.collision_penalty == AUTO else self.collision_penalty)

    def _checked_penalty(self, given: Any) -> float:
        if isinstance(given, AutoPenalty) or (isinstance(given, str) and given.strip().lower() == AUTO):
            return AutoPenalty(self.fitting_penalty)
        if not isinstance(given, Real):
            raise ScenarioError(f'penalty must be a number or "{AUTO}", got {given!r}')
        return check.positive(given, "penalty", most=check.LARGEST**2)

    def _listed_cars(self) -> tuple[Any, ...]:
        if isinstance(self.cars, Real):
            raise ScenarioError(
                f"cars can be a number only with traffic, as in 'highway'. {self.name!r} lists its cars."
            )
        return check.items(self.cars)

    def _drawn_cars(self, traffic: Traffic) -> tuple[Car, ...]:
        """`cars` is a number or, when fields are replaced or read back, the cars that a number once gave."""
        check.require(traffic, Traffic, "traffic")
        if self.lane_end is not None:
            raise ScenarioError("traffic is for a road whose lanes all go on: leave out lane_end")
        listed = () if isinstance(self.cars, Real) else check.items(self.cars)
        count = check.whole(len(listed) or self.cars, "cars", 1, MAX_CARS)
        cars = traffic.cars(count, self.lanes, self._traffic_zone)
        for given, drawn in zip(listed, cars, strict=False):
            if not (
                isinstance(given, DrawnCar) or (isinstance(given, Car) and astuple(given) == astuple(drawn))
            ):
                raise ScenarioError("with traffic, cars must be their number")
        return cars

    @property
    def _traffic_zone(self) -> Zone:
        """That of two of the traffic's cars that are no lorries."""
        assert self.traffic is not None
        size = self.traffic.length, self.traffic.width
        return Zone.of_sizes(size, size, self.headway, self.shape == FITTED)

    def _check_road(self) -> None:
        if not 1 <= len(self.lanes) <= MAX_LANES or any(a >= b for a, b in pairwise(self.lanes)):
            raise ScenarioError(f"lanes must be 1 to {MAX_LANES} centres in rising order, got {self.lanes}")
        if self.lane_end is not None:
            check.require(self.lane_end, LaneEnd, "lane_end")
            if len(self.lanes) < 2 or self.lane_end.lane not in (0, len(self.lanes) - 1):
                raise ScenarioError("lane_end.lane must be the first or last of two or more lanes")
            if not self.road_edges:
                raise ScenarioError("lane_end needs road_edges = true")

    def _check_car(self, index: int, car: Car) -> None:
        field = f"cars[{index}]"
        for lane in car.goal_lanes:
            if lane >= len(self.lanes):
                raise ScenarioError(
                    f"{field}.goal_lane is {lane}, but lanes run from 0 to {len(self.lanes) - 1}"
                )
            if self.lane_end is not None and lane == self.lane_end.lane and not self.lane_end.exit:
                raise ScenarioError(f"{field}.goal_lane is {lane}, the lane that ends")
        for key, names in (("yields_to", car.yields_to or ()), ("polite_to", dict(car.polite_to))):
            if any(self.index(name, f"{field}.{key}") == index for name in names):
                raise ScenarioError(f"{field}.{key} names the car itself")
        _, y, speed, *_ = car.ranges
        left, right = self.y_range_for(self.sizes[index][1])
        if self.road_edges and not left <= y[0] <= y[1] <= right:
            hint = '. edge = "body" lets a car use the whole of the outer lanes' * (self.edge == "centre")
            raise ScenarioError(f"{field}.y must be on the road, within {[left, right]}, got {list(y)}{hint}")
        least, most = self.limits.min_speed, self.limits.max_speed
        if (least is not None and speed[0] < least) or (most is not None and speed[1] > most):
            raise ScenarioError(f"{field}.speed {list(speed)} is outside limits.min_speed and max_speed")

    def _check_pairs(self) -> None:
        if self.has_sizes and self.separation != _SEPARATION:
            raise ScenarioError(
                "separation is for cars without sizes. These keep apart by shape and headway."
            )
        if self.shape == FITTED and not self.has_sizes:
            raise ScenarioError('shape = "fitted" is for cars with sizes: give one a length or a width')
        if self.traffic is None:
            for i, j in self._pairs_that_start_near():
                self._check_start(i, j)
        for i, j in np.argwhere(self.duties & self.duties.T)[:1]:
            raise ScenarioError(
                f"cars[{i}].yields_to and cars[{j}].yields_to name each other. Give the pair one owner: "
                "on the freeway, each separation is one car's duty."
            )

    def _pairs_that_start_near(self) -> list[list[int]]:
        """Those whose ranges of x are within the longest that any zone can be."""
        low, high = np.array([car.ranges[0] for car in self.cars]).T
        reach = 2 * max(map(sum, self.sizes)) + self.headway * (self.top_speed + 1.0)
        apart = np.maximum(low - high[:, None], low[:, None] - high)
        return np.argwhere(np.triu(apart < reach, 1)).tolist()

    def _check_start(self, i: int, j: int) -> None:
        a, b = self.cars[i].ranges, self.cars[j].ranges
        dx, dy = (min(max(q[0] - p[1], 0.0), q[1] - p[0]) for p, q in zip(a[:2], b[:2], strict=True))
        for mine, theirs in product(product(a[2], a[3]), product(b[2], b[3])):  # speeds and headings
            if self.zones[i][j].clearance((0.0, 0.0, *mine), (dx, dy, *theirs), math) < -1e-9:
                limit = "their shapes and headway need more"
                if self.zones[i][j].is_circle:
                    limit = f"the separation is {self.separation:g}"
                elif self.has_sizes and self.shape == ROUNDED:
                    limit += '. shape = "fitted" lets bodies come closer'
                raise ScenarioError(
                    f"cars[{i}] and cars[{j}] overlap: their x and y let them start {math.hypot(dx, dy):.3g} "
                    f"apart, and {limit}"
                )

    def _warn_of_speeds_out_of_reach(self) -> None:
        least, most = self.limits.min_speed, self.limits.max_speed
        for index, car in enumerate(self.cars):
            low, high = car.ranges[4]
            if most is not None and high > most:
                fault = f"{high:g} is above limits.max_speed, {most:g}"
            elif least is not None and low < least:
                fault = f"{low:g} is below limits.min_speed, {least:g}"
            else:
                continue
            message = (
                f"cars[{index}].desired_speed {fault}, so the car pays at every step for what it may not do"
            )
            warnings.warn(message, ScenarioWarning, stacklevel=4)


def in_brief(names: Sequence[str]) -> str:
    """The names of cars for a message, with only the first and the last of many."""
    return ", ".join(names if len(names) <= FEW_CARS else [*names[:3], "...", names[-1]])


def _checked_collision_penalty(given: Any) -> float | str:
    if isinstance(given, str) and given.strip().lower() == AUTO:
        return AUTO
    if not isinstance(given, Real):
        raise ScenarioError(f'collision_penalty must be a number or "{AUTO}", got {given!r}')
    return check.number(given, "collision_penalty", least=0, most=check.LARGEST**2)
