"""Five choices in place of pedals and wheel, as a pure function of a car's full observation."""

from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...arrays import Floats
from ..physics import model
from ..physics.steering import heading_for, steer, within_speed_limits
from ..scenario import Scenario
from .observations import observer_for

_HOMING = 0.25  # what a lane's distance counts against it, beside the heading that it would take
_PEDAL = 0.4  # of the limit on acceleration


class MetaAction(IntEnum):
    """LEFT, KEEP, RIGHT, FASTER and SLOWER, numbered from 0 as in HighwayEnv."""

    LEFT = 0
    KEEP = 1
    RIGHT = 2
    FASTER = 3
    SLOWER = 4


def meta_to_action(scenario: Scenario, observations: ArrayLike, choices: ArrayLike) -> Floats:
    """The actions, (..., 2) in [-1, 1], that carry out some meta-actions for one step.

    A car steers for the lane that it is heading for, or for the next one to the left or right. Once it is
    on its way, KEEP thus completes a lane change. It keeps its speed unless told to change it.

    Args:
        scenario: supplies the lanes and the limits.
        observations: full ones, along the last axis.
        choices: a MetaAction for each.
    """
    car = np.moveaxis(observer_for(scenario).in_units(observations)[..., : model.CAR_SIZE], -1, 0)
    return carry_out(scenario, car, choices)


def carry_out(scenario: Scenario, car: Floats, choices: ArrayLike) -> Floats:
    """The same as `meta_to_action`, from each car's own x, y, speed and heading along the first axis."""
    chosen, lanes = np.asarray(choices), np.array(scenario.lanes)
    if (
        chosen.shape != car.shape[1:]
        or chosen.dtype.kind not in "iu"
        or not np.isin(chosen, list(MetaAction)).all()
    ):
        raise ValueError(f"choices must be integers from 0 to 4 of shape {car.shape[1:]}, got {choices!r}")
    lane = _lane_in_view(scenario, car[..., None], lanes)
    target = lanes[
        np.clip(lane + (chosen == MetaAction.RIGHT) - (chosen == MetaAction.LEFT), 0, len(lanes) - 1)
    ]
    limits = scenario.limits
    pedal = (
        _PEDAL * limits.acceleration * (1.0 * (chosen == MetaAction.FASTER) - (chosen == MetaAction.SLOWER))
    )
    acceleration = within_speed_limits(scenario, car[2], np.asarray(pedal))
    shares = acceleration / limits.acceleration, steer(scenario, car, target, np) / limits.turn_rate
    return np.clip(np.stack(shares, axis=-1), -1.0, 1.0)


def _lane_in_view(scenario: Scenario, car: Floats, lanes: Floats) -> NDArray[np.int64]:
    """The lane that the car's heading best fits steering for."""
    x, y, speed, heading = car
    one_lane = np.abs(heading_for(scenario, (x, y, speed, 0 * heading), y + scenario.lane_width, np))
    misfit = np.abs(heading_for(scenario, car, lanes, np) - heading) / one_lane
    return np.argmin(misfit + _HOMING * np.abs(lanes - y) / scenario.lane_width, axis=-1)
