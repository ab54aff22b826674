"""What IDM adds at low speed, where gaps are a metre long and a car that turns sweeps the next lane.

A car goes no faster than lets it stop (Gipps, 1981), and turns no further than its neighbours leave room for.
It changes lanes if a rehearsal of the change keeps its separations. Where its lane ends, it makes for the gap
that it can reach first. The rules are written as those of `idm_rules.py` are, and are for cars with sizes.
"""

import math
from typing import Any, NamedTuple

from .idm_rules import SIGHT, Driver, Road, acceleration_towards, across, closes, nearest_lane, offset, rule

_SPARE = 0.15  # m that it keeps beyond a separation
_RESERVE = 1.0  # m/s^2 of its brakes that a leader is expected to leave unused
_SWING = 1.0  # m by which its ends may swing out in a lane change
_MOST_HEADING = 0.45  # rad
_SETTLING = 1.0  # s in which it closes the last of a distance, along the road or across it
_BRISK = 2.0  # m/s^2 in a manoeuvre, for which IDM's acceleration is too gentle
_LONGEST_CHANGE = 15.0  # s
_DRIFT = 0.1  # m/s by which the car behind a gap may prove faster than it is
_FORESIGHT = 4.0  # s for which a gap is expected to go on opening or closing
_INSET = 1.5  # m from the ends of a gap at which it aims; it makes for none with less to spare
_CREEP = 1.0  # m/s
_NOBODY = -1


class Body(NamedTuple):
    """A car's state and size."""

    x: float
    y: float
    speed: float
    heading: float
    length: float
    width: float


@rule
def drive(
    road: Road, p: Any, driver: Driver, lane: int, wish: int, goal: int, urgent: bool
) -> tuple[float, float]:
    """The acceleration and turn rate of a slow car in `lane`, for which MOBIL has chosen the lane `wish`."""
    me, step, must_leave = _body(road, driver, driver.car), road.time_step, closes(road, lane, goal)
    if lane != goal and (must_leave or urgent):
        wish = lane + (1 if goal > lane else -1)
    giving_way = _behind_a_crosser(road, driver, wish) if must_leave else math.inf
    may_go = wish != lane and giving_way - me.x > SIGHT / 2 and _can_change(road, p, driver, road.lanes[wish])
    target = wish if may_go else lane
    y, speed = road.lanes[target], math.inf
    is_manoeuvring = abs(y - me.y) > road.half_lane / 2 or _is_pressed(road, driver)
    if must_leave and target == lane:
        last_x = min(_last_place_to_wait(road, me, abs(goal - lane)), giving_way)
        speed = _speed_to_stop(road.hardest_braking, step, last_x - me.x - step * me.speed, 0.0)
        if last_x - me.x < SIGHT:
            speed, is_manoeuvring = min(speed, _speed_to_a_gap(road, driver, road.lanes[wish], last_x)), True
    if is_manoeuvring:
        acceleration = _brisk_acceleration(road, p, me, y, driver.goals[driver.car][1])
    else:  # IDM overreacts to short gaps, and would start a wave of emergency stops
        acceleration = acceleration_towards(road, p, driver, lane, target, goal)
        acceleration = max(acceleration, -road.hardest_braking / 2)
    acceleration = min(acceleration, (min(speed, _safe_speed(road, driver, y)) - me.speed) / step)

    next_speed = me.speed + step * max(acceleration, 0.0)
    sine = _sine_towards(road, me, y, next_speed)
    for way in (-1, 1):
        place = driver.first_ahead if way > 0 else driver.first_ahead - 1
        while 0 <= place < len(driver.cars) and abs(driver.cars[driver.order[place]][0] - me.x) < SIGHT:
            if driver.order[place] != driver.car:
                sine = _within_room(road, me, _body(road, driver, driver.order[place]), sine, next_speed)
            place += way
    return acceleration, (math.asin(sine) - me.heading) / step


@rule
def _is_pressed(road: Road, driver: Driver) -> bool:
    """Whether a car that it must keep clear of is closing up behind it."""
    me = _body(road, driver, driver.car)
    place = _next_on_line(road, driver, me.y, driver.first_ahead - 1, -1)
    if place == _NOBODY or not road.duties[driver.car, driver.order[place]]:
        return False
    rear = _neighbour(road, driver, place, -1)
    return me.x - rear.x - _along(road, rear, me) < _INSET + max(rear.speed - me.speed, 0.0) * _FORESIGHT


@rule
def _brisk_acceleration(road: Road, p: Any, me: Body, y: float, desired: float) -> float:
    """Towards the desired speed, but no faster than lets it straighten up by the line y."""
    if (y - me.y) * me.heading > 0:
        desired = min(desired, max(road.fastest_turn * abs(y - me.y) / (me.heading**2 + 1e-9), me.speed))
    return min(max((desired - me.speed) / _SETTLING, -p.braking), _BRISK, road.hardest_braking)


@rule
def _safe_speed(road: Road, driver: Driver, y: float) -> float:
    """The greatest speed for the next step, behind the cars in its way now and on the line y."""
    car, cars, speed, heeded = driver.car, driver.cars, math.inf, 0
    me = _body(road, driver, car)
    for place in range(driver.first_ahead, len(cars)):
        k = driver.order[place]
        if heeded == road.heeded or cars[k][0] - me.x > road.sight:
            break
        other, sideways = _body(road, driver, k), min(offset(cars[k], me.y), offset(cars[k], y))
        breadth = _half_breadth(road, me) + _half_breadth(road, other)
        # It stops for a car that only leans its way if it has to yield to it, and is not yet beside it.
        if road.duties[car, k] and other.x - me.x > _along(road, me, other):
            breadth *= road.corner
        if sideways < max(breadth, across(road, car, k)):
            speed = min(speed, _speed_behind(road, me, other))
            heeded += 1
    return speed


@rule
def _speed_behind(road: Road, follower: Body, leader: Body) -> float:
    """The greatest speed for the next step at which one car can follow another.

    It touches no leader that brakes as hard as it can. It keeps its separation from one that brakes a little
    less, and in any case where one of the two is over twice as long as the other.
    """
    step, most, leaders_speed = road.time_step, road.hardest_braking, _forward(leader)
    distance = leader.x - follower.x + step * (leaders_speed - _forward(follower)) - _SPARE
    room = distance - _along(road, follower, leader) - road.headway * most * step
    after_braking = max(leaders_speed - most * step, 0.0)
    keeps_separation = _speed_to_stop(most, step, room, after_braking)
    if max(leader.length / follower.length, follower.length / leader.length) > 2:
        return keeps_separation
    reserve = min(most / 2, _RESERVE)
    easing = max(leaders_speed - (most - reserve) * step, 0.0) + _speed_to_stop(reserve, step, room, 0.0)
    bumpers = _half_length(road, follower) + _half_length(road, leader)
    return min(max(keeps_separation, easing), _speed_to_stop(most, step, distance - bumpers, after_braking))


@rule
def _speed_to_stop(braking: float, step: float, room: float, leaders_speed: float) -> float:
    """From which a car stops within `room` and the distance in which a leader stops, in Euler's steps."""
    slack = braking * step / 2
    return math.sqrt(max((leaders_speed + slack) ** 2 + 2 * braking * room, 0.0)) - slack


@rule
def _sine_towards(road: Road, me: Body, y: float, next_speed: float) -> float:
    """The sine of the heading for the next step that brings a car to the line y."""
    to_go, speed = y - _coasted(road, me).y, max(next_speed, 1e-3)
    sine = min(
        math.sin(_steepest(me)),
        abs(to_go) / max(speed * max(_SETTLING, 2 * road.time_step), me.length / 2),
        math.sqrt(road.fastest_turn * abs(to_go) / speed),  # which it can undo in half of that distance
    )
    return math.copysign(sine, to_go)


@rule
def _within_room(road: Road, me: Body, other: Body, sine: float, next_speed: float) -> float:
    """As much of that `sine` of a heading as leaves its separation from another car whole."""
    undoing = road.time_step + abs(me.heading) / road.fastest_turn / 2  # s for which it goes on moving across
    me, other = _coasted(road, me), _coasted(road, other)
    rear, front = (me, other) if other.x > me.x else (other, me)
    room = front.x - rear.x + undoing * min(_forward(front) - _forward(rear), 0.0) - _along(road, rear, front)
    if room > 0 and not road.is_fitted:
        return sine
    dy = other.y - me.y
    beside = abs(dy) - road.corner * (me.width / 2 + _half_breadth(road, other)) - _SPARE
    allowed = beside / (road.corner * me.length / 2 + (next_speed * undoing if dy * sine > 0 else 0.0))
    if road.is_fitted:  # that zone also grows longer as either turns
        allowed = max(
            allowed, abs(math.sin(me.heading)) + room / (road.corner * (me.width + other.width) / 2)
        )
    return math.copysign(min(abs(sine), max(allowed, 0.0)), sine)


@rule
def _can_change(road: Road, p: Any, driver: Driver, y: float) -> bool:
    """It rehearses the move to the line y, between two cars that hold their speeds until it has arrived."""
    me, step, most_turn = _body(road, driver, driver.car), road.time_step, road.fastest_turn * road.time_step
    rear = _neighbour(road, driver, _next_on_line(road, driver, y, driver.first_ahead - 1, -1), -1)
    front = _neighbour(road, driver, _next_on_line(road, driver, y, driver.first_ahead, 1), 1)
    if abs(y - me.y) < road.corner * (me.width + rear.width) / 2:
        return True  # it is in that lane's way already, and safer going on than back
    doubt = abs(y - me.y) / road.half_lane - 1  # from 1 in mid-lane to 0 on the line, so that it is resolute
    for k in range(math.ceil(_LONGEST_CHANGE / step)):
        room = me.x - rear.x - _along(road, rear, me) - doubt * (_SPARE + _DRIFT * k * step)
        if room < 0:
            return False
        if abs(y - me.y) < road.half_lane / 2:
            closing = max(rear.speed - _forward(me), 0.0)
            return room >= closing * (step + closing / (2 * p.safe_braking))
        acceleration = _brisk_acceleration(road, p, me, y, driver.goals[driver.car][1])
        speed = min(me.speed + step * acceleration, _speed_behind(road, me, front))
        if speed < me.speed - step * road.hardest_braking:
            return False
        speed = max(speed, 0.0)
        sine = _within_room(road, me, front, _sine_towards(road, me, y, max(speed, me.speed)), speed)
        heading = me.heading + min(max(math.asin(sine) - me.heading, -most_turn), most_turn)
        me, rear, front = _coasted(road, me), _coasted(road, rear), _coasted(road, front)
        me = Body(me.x, me.y, speed, heading, me.length, me.width)
    return False


@rule
def _speed_to_a_gap(road: Road, driver: Driver, y: float, last_x: float) -> float:
    """The speed that brings it level with the gap on the line y that it can reach first, before `last_x`.

    With none in sight, it lets the queue pass.
    """
    me, fastest = _coasted(road, _body(road, driver, driver.car)), driver.goals[driver.car][1]
    start = driver.first_ahead
    while start > 0 and me.x - driver.cars[driver.order[start - 1]][0] < SIGHT:
        start -= 1
    soonest, speed = math.inf, math.inf
    behind, ahead = _next_on_line(road, driver, y, start - 1, -1), _next_on_line(road, driver, y, start, 1)
    while True:
        rear = _coasted(road, _neighbour(road, driver, behind, -1))
        front = _coasted(road, _neighbour(road, driver, ahead, 1))
        low, high = rear.x + _along(road, rear, me) + _SPARE, front.x - _along(road, me, front) - _SPARE
        if soonest == math.inf and low < me.x:
            speed = max(front.speed / 2, _CREEP)
        if high - low + min((front.speed - rear.speed) * _FORESIGHT, _INSET / 2) > _INSET:
            inset = min((high - low) / 2, _INSET)
            if me.x > high - inset:
                distance = me.x - high + inset
                seconds = distance / front.speed if front.speed > 0 else math.inf
                wanted = front.speed - _closing_speed(road, distance)
            else:
                distance = max(low + inset - me.x, 0.0)
                seconds = _seconds_to_catch_up(road, distance, me.speed, rear.speed, fastest)
                wanted = rear.speed + _closing_speed(road, distance)
                if not low + rear.speed * seconds <= last_x:
                    seconds = math.inf
            if seconds < soonest:
                soonest, speed = seconds, wanted
        if ahead == _NOBODY or high > last_x:
            return speed
        behind, ahead = ahead, _next_on_line(road, driver, y, ahead + 1, 1)


@rule
def _seconds_to_catch_up(
    road: Road, distance: float, speed: float, its_speed: float, fastest: float
) -> float:
    """Roughly, with a place that is `distance` ahead and moves at `its_speed`."""
    if fastest <= its_speed:
        return math.inf
    closing = max(distance / (fastest - its_speed), math.sqrt(2 * distance / road.hardest_braking))
    return closing + max(its_speed - speed, 0.0) / road.hardest_braking


@rule
def _closing_speed(road: Road, distance: float) -> float:
    """From which half of the limit on acceleration levels it with a place at that distance."""
    return min(distance / _SETTLING, math.sqrt(road.hardest_braking * distance))


@rule
def _last_place_to_wait(road: Road, me: Body, changes: int) -> float:
    """The x from which a standing car can still make that many lane changes, inside the taper of its lane.

    Its way out is a line, which touches the taper's tanh where the two are equally steep.
    """
    slope, lane = 0.8 * math.tan(_steepest(me)), 2 * road.half_lane
    tanh = math.sqrt(max(1 - slope * road.taper_length / (2 * lane), 0.0))
    sideways = lane * ((1 + tanh) / 2 + changes - 1) - lane / 6  # a part of its lane is there to spare
    touches = road.end_x + road.taper_length / 4 * (1 + math.atanh(tanh))
    return min(road.end_x, touches - sideways / slope - me.length / 3)


@rule
def _behind_a_crosser(road: Road, driver: Driver, lane: int) -> float:
    """The x to wait at, if the next car ahead in that `lane` must leave it, and so goes first."""
    place = _next_on_line(road, driver, road.lanes[lane], driver.first_ahead, 1)
    if place == _NOBODY:
        return math.inf
    other, goal = _neighbour(road, driver, place, 1), nearest_lane(road, driver.goals[driver.order[place]][0])
    if not closes(road, lane, goal):
        return math.inf
    its_x = max(_last_place_to_wait(road, other, abs(goal - lane)), other.x)
    return its_x - _along(road, _body(road, driver, driver.car), other) - 2 * _INSET


@rule
def _next_on_line(road: Road, driver: Driver, y: float, place: int, side: int) -> int:
    """The first place in the order, from `place` on to that `side`, of a car in the way of the line y."""
    car, cars = driver.car, driver.cars
    while 0 <= place < len(cars) and abs(cars[driver.order[place]][0] - cars[car][0]) <= road.sight:
        k = driver.order[place]
        breadth = road.breadths[car] + _half_breadth(road, _body(road, driver, k))
        if k != car and offset(cars[k], y) < road.corner * breadth:
            return place
        place += side
    return _NOBODY


@rule
def _neighbour(road: Road, driver: Driver, place: int, side: int) -> Body:
    """The car at a place in the order, taken to drive straight on. For nobody, one far off to that `side`."""
    if place == _NOBODY:
        me = _body(road, driver, driver.car)
        return Body(me.x + side * 1e6, me.y, 0.0, 0.0, me.length, me.width)
    other = _body(road, driver, driver.order[place])
    return Body(other.x, other.y, _forward(other), 0.0, other.length, other.width)


@rule
def _body(road: Road, driver: Driver, car: int) -> Body:
    state = driver.cars[car]
    return Body(state[0], state[1], state[2], state[3], road.lengths[car], road.widths[car])


@rule
def _coasted(road: Road, car: Body) -> Body:
    """A step later, where no control can change its position."""
    x, y = car.x + road.time_step * _forward(car), car.y + road.time_step * car.speed * math.sin(car.heading)
    return Body(x, y, car.speed, car.heading, car.length, car.width)


@rule
def _along(road: Road, rear: Body, front: Body) -> float:
    """The least distance between the centres of two cars in line, by their `Zone`."""
    if road.is_fitted:
        box = _half_length(road, rear) + _half_length(road, front)
    else:
        box = (math.hypot(rear.length, rear.width) + math.hypot(front.length, front.width)) / 2
    return road.corner * box + road.headway * (abs(rear.speed) + 0.1)


@rule
def _half_length(road: Road, car: Body) -> float:
    return (car.length + car.width * math.hypot(math.sin(car.heading), road.straight)) / 2


@rule
def _half_breadth(road: Road, car: Body) -> float:
    return (car.width + car.length * math.hypot(math.sin(car.heading), road.straight)) / 2


@rule
def _steepest(car: Body) -> float:
    return min(_MOST_HEADING, 2 * _SWING / car.length)


@rule
def _forward(car: Body) -> float:
    return car.speed * math.cos(car.heading)
