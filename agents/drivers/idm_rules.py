"""The rules of IDM and MOBIL, as plain functions that Python runs on lists and Numba compiles for arrays.

A car is (x, y, speed, heading), a goal is (y, desired speed), and `p` has the fields of IDMParameters.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from gfne_env.freeway import Scenario
from gfne_env.freeway.scenario.shapes import FITTED, USUAL_SIZE, Zone

SIGHT = 40.0  # m; a lane's end is an obstacle from this far beyond the stopping distance
_MOMENT = 2.0  # s; a car is in the way of a line that it will reach this soon
_HEEDED = 3  # among many cars, how many of those in its way a driver minds, ahead and behind
_NO_LANE = -1

RULES: list[Callable[..., Any]] = []


class Road(NamedTuple):
    """What the rules need of a scenario. Cars without sizes have the separation for a length and a width."""

    lanes: Any
    lengths: Any
    widths: Any
    duties: Any
    has_sizes: bool
    is_fitted: bool
    corner: float  # by which a zone exceeds the box that it holds
    straight: float  # the sine of the heading that a zone takes a straight car to have
    breadths: Any  # each straight car's part of the half width of that box
    headway: float
    half_lane: float
    closing_lane: int
    end_x: float  # to be out of the closing lane by
    taper_length: float
    horizon: int
    time_step: float
    hardest_braking: float
    fastest_turn: float
    sight: float  # m along the road, beyond which no car matters
    heeded: int

    @classmethod
    def of(cls, scenario: Scenario, table: Callable[[list[Any]], Any]) -> "Road":
        """`table` makes the sequences: `list` for Python, or `np.array` for compiled code."""
        end, count, limits = scenario.lane_end, len(scenario.cars), scenario.limits
        sizes, corner, straight = [(scenario.separation, scenario.separation)] * count, 1.0, 0.0
        if scenario.has_sizes:
            zone = Zone.of_sizes(USUAL_SIZE, USUAL_SIZE, 0.0, scenario.shape == FITTED)
            sizes, corner, straight = list(scenario.sizes), zone.corner, zone.straight
        lengths = [length for length, _ in sizes]
        sight = SIGHT + max(lengths) + scenario.top_speed * (scenario.top_speed / limits.acceleration)
        return cls(
            lanes=table(list(scenario.lanes)),
            lengths=table(lengths),
            widths=table([width for _, width in sizes]),
            duties=scenario.duties,
            has_sizes=scenario.has_sizes,
            is_fitted=scenario.shape == FITTED,
            corner=corner,
            straight=straight,
            breadths=table([(width + length * straight) / 2 for length, width in sizes]),
            headway=scenario.headway,
            half_lane=scenario.lane_width / 2,
            closing_lane=_NO_LANE if end is None else end.lane,
            end_x=math.inf if end is None else end.x - end.length / 4,
            taper_length=1.0 if end is None else end.length,
            horizon=scenario.horizon,
            time_step=scenario.time_step,
            hardest_braking=limits.acceleration,
            fastest_turn=limits.turn_rate,
            sight=sight if scenario.has_many_cars else math.inf,
            heeded=_HEEDED if scenario.has_many_cars else count,
        )


class Driver(NamedTuple):
    """One car among the others."""

    car: int
    cars: Any
    goals: Any
    order: Any  # the cars' numbers from back to front
    first_ahead: int  # the place in that order of the first car with a greater x


def rule(function: Callable[..., Any]) -> Callable[..., Any]:
    RULES.append(function)
    return function


@rule
def driver_of(car: int, cars: Any, goals: Any, order: Any) -> Driver:
    low, high = 0, len(order)
    while low < high:
        middle = (low + high) // 2
        if cars[order[middle]][0] > cars[car][0]:
            high = middle
        else:
            low = middle + 1
    return Driver(car, cars, goals, order, low)


@rule
def acceleration_towards(road: Road, p: Any, driver: Driver, lane: int, target: int, goal: int) -> float:
    """The acceleration that a car in `lane` wants, while it heads for the lane `target`."""
    me, desired = driver.cars[driver.car], driver.goals[driver.car][1]
    acceleration = min(
        _acceleration(road, p, driver, me[1]),
        _acceleration(road, p, driver, road.lanes[target]),
        _make_room(road, p, driver),
    )
    stopping, road_left = me[2] * me[2] / (2 * p.safe_braking), road.end_x - me[0]
    if target == lane and closes(road, lane, goal) and road_left < stopping + SIGHT:
        acceleration = min(acceleration, _idm(p, me[2], desired, road_left, me[2]))
    return acceleration


@rule
def choose_lane(road: Road, p: Any, driver: Driver, lane: int, goal: int, urgent: bool) -> int:
    """MOBIL: the neighbouring lane with the best incentive, if it is safe and worth a change."""
    best, best_incentive, staying = lane, p.threshold, _merit(road, p, driver, lane)[0]
    for side in (-1, 1):
        towards_goal = side * (goal - lane) > 0
        if not 0 <= lane + side < len(road.lanes) or (closes(road, lane + side, goal) and not towards_goal):
            continue
        value, hardest = _merit(road, p, driver, lane + side)
        bias = (p.goal_bias if towards_goal else -p.straying_bias) * (math.inf if urgent else 1.0)
        if hardest >= -p.safe_braking and value - staying + bias > best_incentive:
            best, best_incentive = lane + side, value - staying + bias
    return best


@rule
def _idm(p: Any, speed: float, desired: float, gap: float, closing: float) -> float:
    free = 1 - min(max(speed, 0.0) / max(desired, 1e-3), 2.0) ** 4.0  # Numba rounds an int power otherwise
    wanted = p.least_gap + max(
        speed * (p.headway + closing / (2 * math.sqrt(p.acceleration * p.braking))), 0.0
    )
    return p.acceleration * (free - (wanted / max(gap, 1e-2)) ** 2)


@rule
def _following(road: Road, p: Any, driver: Driver, rear: int, front: int, sideways: float) -> float:
    """IDM's acceleration behind a leader whose centre is `sideways` off the follower's line."""
    follower, leader = driver.cars[rear], driver.cars[front]
    reach = (road.lengths[rear] + road.lengths[front]) / 2
    if not road.has_sizes:
        reach = math.sqrt(max(reach**2 - sideways**2, 0.0))
    closing = follower[2] * math.cos(follower[3]) - leader[2] * math.cos(leader[3])
    return _idm(p, follower[2], driver.goals[rear][1], leader[0] - follower[0] - reach, closing)


@rule
def _acceleration(road: Road, p: Any, driver: Driver, y: float) -> float:
    """Of a car that drives along the line y, behind everything in its way."""
    car, cars, heeded = driver.car, driver.cars, 0
    acceleration = _idm(p, cars[car][2], driver.goals[car][1], math.inf, 0.0)
    for place in range(driver.first_ahead, len(cars)):
        k = driver.order[place]
        if heeded == road.heeded or cars[k][0] - cars[car][0] > road.sight:
            break
        sideways = offset(cars[k], y)
        if sideways < across(road, car, k):
            acceleration = min(acceleration, _following(road, p, driver, car, k, sideways))
            heeded += 1
    return acceleration


@rule
def _imposed(road: Road, p: Any, driver: Driver, y: float) -> float:
    """The worst acceleration that a car on the line y forces on those behind it."""
    car, cars, worst, heeded = driver.car, driver.cars, 0.0, 0
    for place in range(driver.first_ahead - 1, -1, -1):
        k = driver.order[place]
        if heeded == road.heeded or cars[car][0] - cars[k][0] > road.sight:
            break
        if k != car and offset(cars[k], y) < across(road, car, k):
            free = _idm(p, cars[k][2], driver.goals[k][1], math.inf, 0.0)
            worst = min(worst, _following(road, p, driver, k, car, 0.0) - free)
            heeded += 1
    return worst


@rule
def _merit(road: Road, p: Any, driver: Driver, lane: int) -> tuple[float, float]:
    """MOBIL's value of a lane, and the hardest braking that it asks of anyone."""
    own = _acceleration(road, p, driver, road.lanes[lane])
    imposed = _imposed(road, p, driver, road.lanes[lane])
    return own + p.politeness * imposed, min(own, imposed)


@rule
def _make_room(road: Road, p: Any, driver: Driver) -> float:
    """Drop gently behind cars that want our goal lane or are in it, so that a gap opens in time."""
    car, cars, goals = driver.car, driver.cars, driver.goals
    me, goal_y, desired = cars[car], goals[car][0], goals[car][1]
    acceleration, heeded = math.inf, 0
    for place in range(driver.first_ahead, len(cars)):
        k = driver.order[place]
        other = cars[k]
        if heeded == road.heeded or other[0] - me[0] > road.sight:
            break
        in_the_way = goals[k][0] == goal_y or abs(other[1] - goal_y) < road.half_lane
        beside = abs(other[1] - me[1]) > road.half_lane
        if in_the_way and beside and desired - goals[k][1] < p.passing_speed:
            acceleration = min(acceleration, max(_following(road, p, driver, car, k, 0.0), -p.yielding))
            heeded += 1
    return acceleration if me[2] > desired / 2 else math.inf


@rule
def is_urgent(road: Road, p: Any, step: int, me: Any, lane: int, goal: int) -> bool:
    seconds = (road.horizon - step) * road.time_step
    if closes(road, lane, goal):
        seconds = min(seconds, (road.end_x - me[0]) / max(me[2], 1e-3) / 2)
    return seconds <= p.change_time * max(abs(goal - lane), 1)


@rule
def nearest_lane(road: Road, y: float) -> int:
    nearest = 0
    for k in range(1, len(road.lanes)):
        if abs(road.lanes[k] - y) < abs(road.lanes[nearest] - y):
            nearest = k
    return nearest


@rule
def y_after(car: Any, seconds: float) -> float:
    return car[1] + seconds * car[2] * math.sin(car[3])


@rule
def offset(car: Any, y: float) -> float:
    """How near a car is, or will be in a moment, to the line y."""
    soon = y_after(car, _MOMENT)
    return 0.0 if (car[1] - y) * (soon - y) < 0 else min(abs(car[1] - y), abs(soon - y))


@rule
def across(road: Road, car: int, other: int) -> float:
    """How far off a line one straight car is still in the way of another on it."""
    return road.corner * (road.breadths[car] + road.breadths[other])


@rule
def closes(road: Road, lane: int, goal: int) -> bool:
    """For a car that is bound for an exit, every other lane does."""
    return (lane == road.closing_lane) != (goal == road.closing_lane)
