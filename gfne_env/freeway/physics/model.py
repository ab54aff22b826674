"""The one definition of the freeway game: dynamics, costs and constraints.

Every quantity here may be a float (one environment), an array (a batch) or a CasADi symbol (the solver).
`xp` supplies cos, sin, sqrt and tanh: `math` for floats, `numpy` otherwise. A car is (x, y, speed,
heading), a control (acceleration, turn rate), and a goal (y of the goal lane, desired speed), to
which a scenario that draws politeness adds the car's own.
"""

import math
from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..scenario import Scenario
from ..scenario.parts import Weights

Values = Sequence[Any] | NDArray[Any]

CAR_FIELDS = ("x", "y", "speed", "heading")
CAR_SIZE = len(CAR_FIELDS)
CONTROL_SIZE = 2
TOLERANCE = 1e-3  # m or m/s; a constraint broken by no more than this counts as kept
COST_PARTS = ("control_cost", "lane_cost", "speed_cost", "heading_cost", "politeness_cost")


def advance(car: Values, control: Values, time_step: Any, xp: ModuleType) -> tuple[Any, ...]:
    """One Euler step of the unicycle, which gives the next (x, y, speed, heading).

    Args:
        car: (x, y, speed, heading), as floats, arrays or symbols.
        control: (acceleration, turn rate), in m/s^2 and rad/s.
        time_step: in seconds.
        xp: the module that supplies cos and sin for those values, such as `math` or `numpy`.
    """
    x, y, speed, heading = car
    travel = time_step * speed
    return (
        x + travel * xp.cos(heading),
        y + travel * xp.sin(heading),
        speed + time_step * control[0],
        heading + time_step * control[1],
    )


def lane_error(car: Values, goal: Values) -> Any:
    """Must be within the scenario's `goal_tolerance` of zero at the end of the episode."""
    return car[1] - goal[0]


def own_cost_parts(weights: Weights, car: Values, control: Values, goal: Values) -> tuple[Any, ...]:
    off_lane, off_speed = lane_error(car, goal), car[2] - goal[1]
    turning = control[1] * control[1]
    if weights.steering is not None:
        turning = turning * (weights.steering / weights.control)
    return (
        weights.control * (control[0] * control[0] + turning),
        weights.lane * off_lane * off_lane,
        weights.speed * off_speed * off_speed,
        weights.heading * car[3] * car[3],
    )


def cost_parts(scenario: Scenario, cars: Values, controls: Values, goals: Values) -> list[tuple[Any, ...]]:
    """For each car, its stage cost in five parts: control, lane, speed, heading and politeness.

    The speed part includes the cost of driving within the `comfort_gap` of the cars that it yields to.

    Args:
        scenario: supplies the weights.
        cars: (N, 4), as floats, arrays or symbols.
        controls: (N, 2), in m/s^2 and rad/s.
        goals: (N, 2), each car's goal y and desired speed. If the scenario draws politeness, that is a third.
    """
    crowding = [
        sum(closeness(scenario, i, j, cars[i], cars[j]) for j in others)
        for i, others in enumerate(scenario.yields if scenario.comfort_gap else ())
    ]
    return cost_parts_given(scenario, cars, controls, goals, crowding)


def closeness(scenario: Scenario, i: int, j: int, car: Values, other: Values) -> Any:
    """Near 1 for cars that touch. It falls to a fiftieth at the comfort gap, and to nothing a lane apart.

    It is smooth everywhere, so the players' gains never jump, and flat across a lane, so driving off centre
    gains nothing.
    """
    return closeness_of(scenario, scenario.sizes[i][0] + scenario.sizes[j][0], car, other)


def closeness_of(scenario: Scenario, lengths: Any, car: Values, other: Values) -> Any:
    """The `closeness` of two cars whose lengths add up to `lengths`."""
    along = (other[0] - car[0]) / scenario.comfort_gap
    bumpers = lengths / 2 / scenario.comfort_gap
    across = ((other[1] - car[1]) / scenario.lane_width) ** 2
    return math.e ** (4 * (bumpers - (along * along + bumpers * bumpers) ** 0.5) - 6 * across * across)


def cost_parts_given(
    scenario: Scenario, cars: Values, controls: Values, goals: Values, crowding: Values
) -> list[tuple[Any, ...]]:
    """The same as `cost_parts`, where `crowding` is each car's summed closeness."""
    own = list(map(own_cost_parts, scenario.car_weights, cars, controls, goals))
    for i, weights in enumerate(scenario.car_weights if scenario.comfort_gap else ()):
        control, lane, speed, heading = own[i]
        own[i] = control, lane, speed + weights.gap * crowding[i], heading
    parts = []
    for i, others in enumerate(scenario.politeness):
        politeness = 0.0
        for other, weight in others:
            politeness = politeness + weight * sum(own[other])
        parts.append((*own[i], politeness * goals[i][2] if scenario.draws_politeness else politeness))
    return parts


def clearance(
    scenario: Scenario, car: Values, other: Values, xp: ModuleType, pair: tuple[int, int] | None = None
) -> Any:
    """How far two cars are beyond their separation. Whoever yields must keep it at 0 or above.

    Without sizes or a headway it is their distance less `scenario.separation`.

    Args:
        scenario: supplies the separation.
        car: (x, y, speed, heading), as floats, arrays or symbols.
        other: likewise.
        xp: the module that supplies sqrt and sin for those values, such as `math` or `numpy`.
        pair: the numbers of the two cars, which are needed if the cars differ in size.
    """
    if pair is None and len(set(scenario.sizes)) > 1:
        raise ValueError(f"the cars of {scenario.name!r} differ in size, so give their numbers as `pair`")
    i, j = pair or (0, 0)
    return scenario.zones[i][j].clearance(car, other, xp)


def road_range(
    scenario: Scenario, x: Any, xp: ModuleType, goal_y: Any = None, width: Any = None
) -> tuple[Any, Any]:
    """The least and greatest y of a car's centre at x: on the road or, if that is its goal, on the exit.

    The car's `width` matters where the scenario's edge is for bodies.
    """
    (left, right), taper = scenario.y_range_for(width), scenario.taper
    if taper is None:
        return left, right
    closed = (1 + xp.tanh((x - taper.x) * (4 / taper.length))) / 2
    leaves = 0 if goal_y is None or taper.exit_y is None else goal_y == taper.exit_y
    from_left, from_right = (
        staying * (1 - leaves) + leaving * leaves
        for staying, leaving in zip(taper.lost_by_staying, taper.lost_by_leaving, strict=True)
    )
    return left + from_left * closed, right - from_right * closed


def road_margins(
    scenario: Scenario, car: Values, xp: ModuleType, goal_y: Any = None, width: Any = None
) -> dict[str, Any]:
    """The constraints on a car alone, by name. Each must be 0 or above."""
    margins = {}
    if scenario.road_edges:
        left, right = road_range(scenario, car[0], xp, goal_y, width)
        margins["left edge"], margins["right edge"] = car[1] - left, right - car[1]
    if scenario.limits.min_speed is not None:
        margins["least speed"] = car[2] - scenario.limits.min_speed
    if scenario.limits.max_speed is not None:
        margins["top speed"] = scenario.limits.max_speed - car[2]
    return margins


def road_violation(scenario: Scenario, car: Values, goal_y: Any, width: Any = None) -> Any:
    """By how much a car breaks those, in sum."""
    margins = road_margins(scenario, car, np, goal_y, width)
    return sum(np.maximum(-margin, 0.0) for margin in margins.values())
