"""A scenario as the parameters of a traced function, so that one trace serves many scenarios.

The Form says which terms there are. Every number in them is a parameter:

    goals             (N, 2 or 3), as a State has them
    drivers           (N, 4), what each driver is taken to be: goal y, desired speed, politeness, reacts
    rooms             (N, 6), the metres along and across that the others leave a car; 1 for a stray; what it
                      pays for each step that it is a lane from its goal, as metres inside a room; and the
                      metres by which its road is narrower on the left and on the right
    priorities        factors on a car's rows: for its own duties, those that it takes over, and the road's
    ends_in_lane      1, or 0 where the plan ends before the episode does and need not be in the goal lanes
    control_weights, lane_weights, speed_weights, heading_weights, steering_weights, gap_weights,
    lengths, widths   (N,) each
    duties            (N, N), 1 where the row's car yields to the column's
    politeness        (N, N), the weight that the row's car gives to the column's cost
    time_step, lane_width, separation, headway, comfort_gap, goal_tolerance
    room_price        of a metre inside a stray's room
    limits            acceleration, turn rate, least speed, top speed
    edges             the least and greatest y of a centre, and the share of a car's width that comes off
    lane_end          the fields of a Taper

A stray is a driver who is not as the scenario states. `drivers`, `rooms`, `priorities` and
`ends_in_lane` count only in a form for `everyone`.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats
from ...compiler.expressions.rowwise import Rowwise
from ..physics.many_cars import car_table, politeness_between
from ..physics.state import GOAL_SIZE
from ..scenario import Scenario
from ..scenario.parts import Taper
from ..scenario.shapes import FITTED, Zone

LANE, SPEED, POLITENESS, REACTS = range(4)
ALONG, ACROSS, STRAYS, HURRY, LEFT, RIGHT = range(6)
DRIVER_SIZE, ROOM_SIZE = 4, 6

# The solver gives up a unit of any row at one price, so factors rank them. Where others may not do as
# planned, a car leaves the road or misses its lane before it is hit, and is hit before it hits one that it
# yields to.
_EQUAL, _RANKED = (1.0, 1.0, 1.0), (3.2, 0.8, 0.1)
_ROOM_PRICE = 0.1  # of the fitting penalty
_WEIGHTS = ("control", "lane", "speed", "heading", "steering", "gap")
_BY_CAR = (*(f"{name}_weights" for name in _WEIGHTS), "lengths", "widths")
_ROAD_NUMBERS = ("time_step", "lane_width", "separation", "headway", "comfort_gap", "goal_tolerance")
_ROAD = dict.fromkeys((*_ROAD_NUMBERS, "room_price"), ()) | {"limits": (4,), "edges": (3,), "lane_end": (7,)}

Pairs = tuple[tuple[tuple[int, bool], ...], ...]


class Form(NamedTuple):
    """All that two scenarios must have in common to share a traced game."""

    # For each car, the others that it has rows for, and whether it has one for passing them between steps.
    pairs: Pairs
    everyone: bool  # whether that is all the others, or only those that it yields to
    goal_size: int
    has_sizes: bool
    is_fitted: bool
    has_headway: bool
    has_comfort_gap: bool
    has_goal_tolerance: bool
    has_edges: bool
    has_speed_limits: tuple[bool, bool]

    @property
    def cars(self) -> int:
        return len(self.pairs)

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Of the parameters, in their order."""
        n = self.cars
        wishes = {"goals": (n, self.goal_size), "drivers": (n, DRIVER_SIZE), "rooms": (n, ROOM_SIZE)}
        rules = {"priorities": (3,), "ends_in_lane": ()}
        return {
            **wishes,
            **rules,
            **dict.fromkeys(_BY_CAR, (n,)),
            "duties": (n, n),
            "politeness": (n, n),
            **_ROAD,
        }

    @property
    def size(self) -> int:
        """Of the parameters as one vector."""
        return sum(map(math.prod, self.shapes.values()))

    def by_name(self, vector: Any) -> dict[str, Any]:
        spans = pairwise(accumulate(map(math.prod, self.shapes.values()), initial=0))
        return {
            name: vector[start:stop].reshape(shape) if shape else vector[start]
            for (name, shape), (start, stop) in zip(self.shapes.items(), spans, strict=True)
        }


@lru_cache(maxsize=64)
def form_of(scenario: Scenario, cars: int | None = None) -> Form:
    """The form that serves any such number of the scenario's `cars`, whoever yields to whom.

    With None it is for all its cars, and has rows only for their stated duties.
    """
    if cars is None:
        pairs = tuple(stated_pairs(scenario, car) for car in range(len(scenario.cars)))
    else:
        hops = any(can_hop(scenario, zone) for zone in scenario._distinct_zones)
        pairs = tuple(tuple((j, hops) for j in range(cars) if j != i) for i in range(cars))
    return Form(
        pairs=pairs,
        everyone=cars is not None,
        goal_size=GOAL_SIZE + scenario.draws_politeness,
        has_sizes=scenario.has_sizes,
        is_fitted=scenario.shape == FITTED,
        has_headway=scenario.headway > 0,
        has_comfort_gap=scenario.comfort_gap > 0,
        has_goal_tolerance=scenario.goal_tolerance > 0,
        has_edges=scenario.road_edges,
        has_speed_limits=(scenario.limits.min_speed is not None, scenario.limits.max_speed is not None),
    )


def stated_pairs(scenario: Scenario, car: int) -> tuple[tuple[int, bool], ...]:
    return tuple((other, can_hop(scenario, scenario.zones[car][other])) for other in scenario.yields[car])


def can_hop(scenario: Scenario, zone: Zone) -> bool:
    """Whether a car could cross the zone between two steps or, if that is fitted, cut one of its corners."""
    speed = scenario.top_speed
    return zone.is_fitted or speed * scenario.time_step > zone.reach(speed)


def stated_drivers(goals: Floats) -> Floats:
    """(N, 4), for the `goals` of a State."""
    drivers = np.ones((len(goals), DRIVER_SIZE))
    drivers[:, : goals.shape[1]] = goals
    return drivers


def usual_goals(scenario: Scenario) -> Floats:
    goals = [
        [scenario.lanes[car.goal_lanes[0]], sum(car.ranges[4]) / 2, float(np.mean(car.politeness or 1.0))]
        for car in scenario.cars
    ]
    return np.array(goals)[:, : GOAL_SIZE + scenario.draws_politeness]


def parameter_vector(
    scenario: Scenario,
    cars: Sequence[int],
    goals: Floats,
    drivers: Floats | None = None,
    rooms: Floats | None = None,
    ends_in_lane: bool = True,
) -> Floats:
    """The parameters of a game among those `cars`. The other arguments have a row for each of them."""
    drivers = stated_drivers(goals) if drivers is None else drivers
    is_stated = rooms is None and len(cars) == len(scenario.cars)
    rooms = np.zeros((len(goals), ROOM_SIZE)) if rooms is None else rooms
    rules = [*(_EQUAL if is_stated else _RANKED), float(ends_in_lane)]
    constants = _constants(scenario, tuple(cars))
    return np.concatenate([goals.ravel(), drivers.ravel(), rooms.ravel(), rules, constants])


@lru_cache(maxsize=16)
def heeded(scenario: Scenario) -> Any:
    """(N, N): whether the row's car yields or is polite to the column's."""
    return _tables(scenario)[1].any(axis=0)


@lru_cache(maxsize=1024)
def _constants(scenario: Scenario, cars: tuple[int, ...]) -> Floats:
    by_car, by_pair, road = _tables(scenario)
    chosen = np.array(cars)
    return np.concatenate([by_car[:, chosen].ravel(), by_pair[:, chosen[:, None], chosen].ravel(), road])


@lru_cache(maxsize=16)
def _tables(scenario: Scenario) -> tuple[Floats, Floats, Floats]:
    """The parameters that never change in an episode: by car, by pair, and of the road."""
    table, cars, limits = car_table(scenario), np.arange(len(scenario.cars)), scenario.limits
    by_car = np.hstack([*(getattr(table.weights, name) for name in _WEIGHTS), table.length, table.width]).T
    by_pair = np.array([scenario.duties, politeness_between(scenario, cars[:, None], cars)])
    left, right = scenario.y_range_for(0.0)
    taper = scenario.taper or Taper(0.0, 1.0, None, (0.0, 0.0), (0.0, 0.0))
    exit_y = scenario.lanes[-1] + scenario.lane_width if taper.exit_y is None else taper.exit_y  # no lane's
    road = [getattr(scenario, name) for name in _ROAD_NUMBERS]
    road += [
        _ROOM_PRICE * scenario.fitting_penalty,
        *limits.controls,
        limits.min_speed or 0.0,
        limits.max_speed or 0.0,
    ]
    road += [left, right, 0.5 if scenario.edge == "body" else 0.0]
    road += [taper.x, taper.length, exit_y, *taper.lost_by_staying, *taper.lost_by_leaving]
    return by_car, by_pair, np.array(road)


class _Weights(NamedTuple):
    control: Any
    lane: Any
    speed: Any
    heading: Any
    steering: Any
    gap: Any


class _Limits(NamedTuple):
    acceleration: Any
    turn_rate: Any
    min_speed: Any
    max_speed: Any

    @property
    def controls(self) -> tuple[Any, Any]:
        return self.acceleration, self.turn_rate


class Figures:
    """A form's parameters, usually symbols, under the names by which the car model reads a Scenario."""

    def __init__(self, form: Form, parameters: Mapping[str, Any]) -> None:
        self.form, self.road_edges = form, form.has_edges
        self.goals, self.duties = parameters["goals"], parameters["duties"]
        self.regard, self.room_price = parameters["politeness"], parameters["room_price"]
        if form.everyone:
            self.drivers, self.rooms = parameters["drivers"], parameters["rooms"]
            self.priorities, self.ends_in_lane = parameters["priorities"], parameters["ends_in_lane"]
        else:
            self.drivers = [[*goal, 1.0, 1.0][:DRIVER_SIZE] for goal in self.goals]
            self.rooms, self.priorities, self.ends_in_lane = np.zeros((form.cars, ROOM_SIZE)), _EQUAL, 1.0
        *weights, lengths, widths = (parameters[name] for name in _BY_CAR)
        self.car_weights = list(map(_Weights._make, zip(*weights, strict=True)))
        self.sizes = list(zip(lengths, widths, strict=True))
        self.time_step, self.lane_width = parameters["time_step"], parameters["lane_width"]
        self.comfort_gap, self.goal_tolerance = parameters["comfort_gap"], parameters["goal_tolerance"]
        self.headway = parameters["headway"] if form.has_headway else 0.0
        self._separation, self._edges = parameters["separation"], parameters["edges"]
        acceleration, turn_rate, *speeds = parameters["limits"]
        least, most = (v if has else None for v, has in zip(speeds, form.has_speed_limits, strict=True))
        self.limits = _Limits(acceleration, turn_rate, least, most)
        x, length, exit_y, *lost = parameters["lane_end"]
        self.taper = Taper(x, length, exit_y, (lost[0], lost[1]), (lost[2], lost[3]))

    def zone(self, i: int, j: int) -> Zone:
        if not self.form.has_sizes:
            return Zone(self._separation, self._separation, self.headway, None)
        return Zone.of_sizes(self.sizes[i], self.sizes[j], self.headway, self.form.is_fitted, np)

    def y_range_for(self, width: Any) -> tuple[Any, Any]:
        left, right, share = self._edges
        return left + share * width, right - share * width


def rowwise(
    form: Form, function: Callable[..., Any], *shapes: tuple[int, ...], carries: bool = False
) -> Rowwise:
    """Of a `function` that takes Figures first. A call of it takes their parameter vector last."""

    def of_vector(*arguments: Any) -> Any:
        return function(Figures(form, form.by_name(arguments[-1])), *arguments[:-1])

    return Rowwise(of_vector, *shapes, carries=carries, shared=form.size)
