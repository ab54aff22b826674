"""The simplest drivers: baselines, and opponents that test a driver's robustness."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gfne_env.arrays import Floats
from gfne_env.freeway.observing.observations import observer_for
from gfne_env.freeway.physics.state import State
from gfne_env.freeway.physics.steering import track
from gfne_env.freeway.scenario import FEW_CARS
from gfne_env.freeway.scenario.files import ScenarioLike, load_scenario

from ..policies.batching import BatchedStatePolicy
from ..policies.interface import Actions, Observations, StatePolicy


class LaneKeepingPolicy(BatchedStatePolicy):
    """Heads for its goal lane and desired speed in `scenario`, and ignores the other cars."""

    def control(self, state: State, car: int) -> tuple[float, float]:
        return track(self.scenario, state.cars[car], *state.goals[car, :2])

    act_in_seats = BatchedStatePolicy.act_in_seats


class ConstantVelocityPolicy(StatePolicy):
    """Neither accelerates nor turns. `scenario` is for checking the observations."""

    def control(self, state: State, car: int) -> tuple[float, float]:
        return 0.0, 0.0

    def act_batch(self, observations: np.ndarray) -> np.ndarray:
        """Zero actions, for any array of `observations` along its last axis."""
        return np.zeros((*observations.shape[:-1], 2))


class BrakingPolicy(BatchedStatePolicy):
    """Stops dead as fast as `scenario` allows, and stays there."""

    def control(self, state: State, car: int) -> tuple[float, float]:
        return -state.cars[car, 2] / self.scenario.time_step, 0.0

    act_in_seats = BatchedStatePolicy.act_in_seats


class RammingPolicy(BatchedStatePolicy):
    """Chases the nearest car in `scenario`, at twice its own desired speed."""

    def control(self, state: State, car: int) -> tuple[float, float]:
        _, _, speed, heading = state.cars[car]
        dx, dy = (state.cars[:, :2] - state.cars[car, :2]).swapaxes(0, 1)
        distances = np.hypot(dx, dy)
        distances[car] = np.inf  # a car alone still finds itself, at a bearing of zero
        nearest = distances.argmin(axis=0)[None]
        dx, dy = (np.take_along_axis(each, nearest, axis=0)[0] for each in (dx, dy))
        turn = np.arctan2(dy, dx) - heading
        return 2 * state.goals[car, 1] - speed, turn - math.tau * np.rint(turn / math.tau)

    act_in_seats = BatchedStatePolicy.act_in_seats


class RandomPolicy:
    """Uniform actions, for the cars of `scenario`."""

    _reads_on_demand = True

    def __init__(self, scenario: ScenarioLike) -> None:
        self.scenario = load_scenario(scenario)
        self._generator: np.random.Generator | None = None

    def reset(self, seed: int | None = None) -> None:
        """Start the stream of actions that `seed` decides."""
        # A stream apart from the environment's, which is usually given the same seed.
        self._generator = np.random.default_rng(None if seed is None else [seed, 1])

    def act(self, observations: Observations) -> Actions:
        """A fresh draw for each car in `observations`."""
        observer = observer_for(self.scenario)
        for car in list(observations)[:FEW_CARS]:  # it uses none, so of many a few are enough to check
            observer.checked(car, observations[car])
        actions = self._draw()
        return {car: actions[self.scenario.index(car)] for car in observations}

    @staticmethod
    def act_together(
        policies: Sequence["RandomPolicy"], observations: Any, driven: Any, threads: int | None = None
    ) -> Floats:
        """(B, N, 2), a draw from each of `policies`, whatever the `observations`, `driven` and `threads`."""
        return np.array([policy._draw() for policy in policies])

    def _draw(self) -> Floats:
        """For every car, so that a car's actions do not depend on which others this policy drives."""
        self._generator = self._generator or np.random.default_rng()
        return self._generator.uniform(-1.0, 1.0, (len(self.scenario.cars), 2))
