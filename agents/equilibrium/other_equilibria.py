"""Changing to another equilibrium when the other cars are evidently playing it."""

from collections.abc import Collection, Sequence

import numpy as np

from gfne_env.arrays import Floats
from gfne_env.freeway.physics.model import CAR_SIZE
from gfne_env.freeway.physics.state import State

from .subgame import Plan

_LOOK = 2.0  # s; cars are compared by where their speeds and headings would take them in this time
_EVIDENT = 0.05  # the share of their distance from our equilibrium at which they are in another
_NOTICEABLE = 0.1  # lane widths from our equilibrium


def played_by(cars: Collection[int], state: State, chosen: Plan, others: Sequence[Plan]) -> Plan | None:
    """One of the `others` that explains those cars far better than the `chosen` plan of their step."""
    age = state.step - chosen.game.state.step
    if not (cars and others and age < len(chosen.controls)):
        return None
    joint = np.array([state.cars.ravel(), *(plan.states[age] for plan in (chosen, *others))])
    bearings = _bearings(joint.reshape(len(joint), -1, CAR_SIZE)[:, sorted(cars)])
    ours, *theirs = np.sqrt(np.square(bearings[1:] - bearings[0]).sum(axis=(1, 2))).tolist()
    if ours < _NOTICEABLE * chosen.game.scenario.lane_width or min(theirs) > _EVIDENT * ours:
        return None
    return others[theirs.index(min(theirs))]


def _bearings(cars: Floats) -> Floats:
    """(..., 2) from (..., 4)."""
    return cars[..., :2] + _LOOK * cars[..., 2:3] * np.sin(cars[..., 3:] + (np.pi / 2, 0.0))
