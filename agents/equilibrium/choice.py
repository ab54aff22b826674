"""Changing to another equilibrium when the other cars are evidently playing it."""

from collections.abc import Sequence

import numpy as np

from gfne_env.arrays import Floats
from gfne_env.freeway.physics.model import CAR_SIZE
from gfne_env.solver import Guess

from .planning import Planning
from .plans import Plan

_LOOK = 2.0  # s; cars are compared by where their speeds and headings would take them in this time
_FRESH = 4.0  # s for which the other ways still tell what a car that took one would do
_EVIDENT = 0.3  # the share of their distance from our equilibrium at which they are in another
_NOTICEABLE = 0.1  # lane widths from our equilibrium
_REGRET = 1.5  # times the total cost that was foreseen, at which the orders are weighed again


class Choice:
    """The plan that was chosen at some step, and the other ways of playing that were seen then."""

    def __init__(self, step: int, plan: Plan, paths: Sequence[Guess]) -> None:
        self._step, self._chosen, self._cost = step, plan.states, plan.cost
        self._others = [path for path in paths if path.states is not plan.states]

    def reconsider(self, planning: Planning) -> None:
        """Take up the way that explains the strays far better, or choose afresh if ours has become dear."""
        strays, age = sorted(planning.wariness.strays), planning.state.step - self._step
        stages = planning.freeway.stages(planning.state)
        if not strays or planning.best is None or planning.budget.solves < 1:
            return
        if self._others and age + stages < len(self._chosen) and age * planning.scenario.time_step <= _FRESH:
            paths = [self._chosen, *(np.asarray(path.states) for path in self._others)]
            cars = np.array([planning.state.cars.ravel(), *(path[age] for path in paths)])
            bearings = _bearings(cars.reshape(len(cars), -1, CAR_SIZE)[:, strays])
            ours, *others = np.sqrt(np.square(bearings[1:] - bearings[0]).sum(axis=(1, 2))).tolist()
            if ours > _NOTICEABLE * planning.scenario.lane_width and min(others) < _EVIDENT * ours:
                nearest = self._others[others.index(min(others))]
                states, controls = np.asarray(nearest.states), np.asarray(nearest.controls)
                # Each is tried once, so that the agent cannot dither.
                self._others = [path for path in self._others if path is not nearest]
                plan = planning.solve_from(Guess(states=states[age:], controls=controls[age:]), share=1.0)
                if plan.is_safe:
                    planning.best, self._chosen, self._cost = plan, states, max(plan.cost, self._cost)
                return
        if planning.best.is_safe and planning.best.cost > _REGRET * self._cost:
            self._cost = planning.best.cost
            planning.weigh_orders(persist=False)


def _bearings(cars: Floats) -> Floats:
    """(..., 2) from (..., 4)."""
    return cars[..., :2] + _LOOK * cars[..., 2:3] * np.sin(cars[..., 3:] + (np.pi / 2, 0.0))
