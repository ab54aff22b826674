"""A plain lane-keeping controller, for floats, arrays or symbols."""

import math
from types import ModuleType
from typing import Any

import numpy as np

from ..scenario import Scenario
from .model import Values

_MAX_HEADING = 0.45  # rad
_CRAWL = 0.3  # m/s; slower than this, steering barely moves a car sideways


def track(scenario: Scenario, car: Values, target_y: Any, target_speed: Any) -> tuple[Any, Any]:
    """The acceleration and turn rate, within the limits, that bring a car to a line and a speed."""
    most = scenario.limits.acceleration
    acceleration = clip((target_speed - car[2]) / (1.5 * _response(scenario)), -most, most)
    return acceleration, steer(scenario, car, target_y, np if isinstance(car[1], np.ndarray) else math)


def steer(scenario: Scenario, car: Values, target_y: Any, xp: ModuleType) -> Any:
    """The turn rate, within its limit, that brings a car to a line."""
    most = scenario.limits.turn_rate
    return clip((heading_for(scenario, car, target_y, xp) - car[3]) / _response(scenario), -most, most)


def heading_for(scenario: Scenario, car: Values, target_y: Any, xp: ModuleType) -> Any:
    """The heading that `steer` aims at."""
    speed = car[2]
    next_y = car[1] + scenario.time_step * speed * xp.sin(car[3])
    sideways = (target_y - next_y) / (3 * _response(scenario))
    return clip(
        sideways / xp.copysign(clip(abs(speed), _CRAWL, math.inf), speed), -_MAX_HEADING, _MAX_HEADING
    )


def within_speed_limits(scenario: Scenario, speed: Any, acceleration: Any) -> Any:
    """The acceleration, less what would take the car past a speed limit or into reverse."""
    limits, step = scenario.limits, scenario.time_step
    slowest = 0.0 if limits.min_speed is None else clip(limits.min_speed, 0.0, math.inf)
    fastest = math.inf if limits.max_speed is None else limits.max_speed
    return clip(acceleration, (slowest - speed) / step, (fastest - speed) / step)


def clip(value: Any, least: Any, most: Any) -> Any:
    if isinstance(value, float | int):
        return most if value > most else least if value < least else value
    return np.minimum(np.maximum(value, least), most)


def _response(scenario: Scenario) -> Any:
    return clip(scenario.time_step * 1.5, 0.75, math.inf)  # s
