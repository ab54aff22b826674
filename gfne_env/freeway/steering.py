"""A plain lane-keeping controller."""

import math
from collections.abc import Sequence

from .scenario import Scenario

_MAX_HEADING = 0.45  # rad
_CRAWL = 0.3  # m/s; slower than this, steering barely moves a car sideways


def track(
    scenario: Scenario, car: Sequence[float], target_y: float, target_speed: float
) -> tuple[float, float]:
    """The acceleration and turn rate, within the limits, that bring a car to a line and a speed."""
    _, y, speed, heading = car
    limits, time_step = scenario.limits, scenario.time_step
    response = max(time_step * 1.5, 0.75)  # s
    next_y = y + time_step * speed * math.sin(heading)
    sideways = (target_y - next_y) / (3 * response)
    wanted = _clip(sideways / math.copysign(max(abs(speed), _CRAWL), speed), _MAX_HEADING)
    return (
        _clip((target_speed - speed) / (1.5 * response), limits.acceleration),
        _clip((wanted - heading) / response, limits.turn_rate),
    )


def _clip(value: float, most: float) -> float:
    return most if value > most else -most if value < -most else value
