"""Changing to another equilibrium when the other cars are evidently playing it."""

from collections.abc import Collection, Sequence

import numpy as np

from gfne_env.arrays import Floats
from gfne_env.freeway import Scenario
from gfne_env.freeway.physics.model import CAR_SIZE
from gfne_env.freeway.physics.state import State

from .plans import Plan

_LOOK = 2.0  # s; cars are compared by where their speeds and headings would take them in this time
_EVIDENT = 0.05  # the share of their distance from our equilibrium at which they are in another
_NOTICEABLE = 0.1  # lane widths from our equilibrium


class Choice:
    """The plan that was chosen at some `step`, and the other equilibria that were found then."""

    def __init__(self, scenario: Scenario, step: int, chosen: Plan, found: Sequence[Plan]) -> None:
        self.scenario, self.step, self._chosen = scenario, step, chosen
        self._others = [plan for plan in found if plan is not chosen]

    def played_by(self, strays: Collection[int], state: State) -> Plan | None:
        """Another that explains the strays far better. Each is given once, so that no car dithers."""
        age = state.step - self.step
        if not (strays and self._others and age < len(self._chosen.controls)):
            return None
        cars = np.array([state.cars.ravel(), *(plan.states[age] for plan in (self._chosen, *self._others))])
        bearings = _bearings(cars.reshape(len(cars), -1, CAR_SIZE)[:, sorted(strays)])
        ours, *others = np.sqrt(np.square(bearings[1:] - bearings[0]).sum(axis=(1, 2))).tolist()
        if ours < _NOTICEABLE * self.scenario.lane_width or min(others) > _EVIDENT * ours:
            return None
        self._chosen = self._others.pop(others.index(min(others)))
        return self._chosen


def _bearings(cars: Floats) -> Floats:
    """(..., 2) from (..., 4)."""
    return cars[..., :2] + _LOOK * cars[..., 2:3] * np.sin(cars[..., 3:] + (np.pi / 2, 0.0))
