"""Noise on what a car observes of the others."""

import math
from collections.abc import Sequence
from copy import deepcopy
from numbers import Real
from typing import Any

import numpy as np

from ..arrays import Floats
from ..freeway import Scenario
from ..freeway.observing.observations import Observation, observer_for
from ..freeway.observing.on_demand import ArrayOnDemand
from ..freeway.observing.views import views_of_states
from ..freeway.physics.model import CAR_FIELDS, CAR_SIZE

SensorNoise = float | Sequence[float]

_MOST = 8.0  # standard deviations by which two errors in a distance differ


class Sensors:
    """Each episode's noise has a stream of its own, so the starts and the game are the same without it."""

    def __init__(self, scenario: Scenario, noise: SensorNoise) -> None:
        observer, others = observer_for(scenario), range(1, len(scenario.cars))
        given: Any = (
            [*[noise] * 3, noise / max(scenario.top_speed, 1.0)] if isinstance(noise, Real) else noise
        )
        if np.shape(given) != (CAR_SIZE,) or not all(
            isinstance(v, Real) and 0 <= float(v) < np.inf for v in given
        ):
            raise ValueError(
                f"sensor_noise must be a number of at least 0, or four for {CAR_FIELDS}, got {noise!r}"
            )
        self._columns = [observer.positions[f"other {k} {field}"] for k in others for field in CAR_FIELDS]
        self._deviations = np.tile(np.divide(given, observer.units.relative), len(others))
        self._given, self._count = np.array(given, float), len(scenario.cars)
        self._bound, self.is_noisy = observer.bound, bool(self._deviations.any())
        self._generators: dict[int, np.random.Generator] = {}

    def restart(self, index: int, generator: np.random.Generator) -> None:
        """For a new episode in that environment, without drawing from its `generator`."""
        if self.is_noisy:
            self._generators[index] = np.random.default_rng([int(deepcopy(generator).integers(2**63)), 3])

    def views(self, view: Any, full: ArrayOnDemand) -> Observation:
        """Every car's `view` in each environment, straight from the states behind `full`. None is "full"."""
        if view is None:
            return self.read(np.asarray(full))
        scenario = full.observer.scenario
        if not self.is_noisy:
            return views_of_states(view, scenario, full.states)
        return views_of_states(
            view, scenario, full.states, self._errors, _MOST * math.hypot(*self._given[:2])
        )

    def _errors(self, seen: Any) -> Floats:
        """(B, N, K, 4), for the numbers (B, N, K) of the cars that each sees.

        A draw for every pair would grow with the square of the cars, so each car reads one table of draws
        from a place of its own. Its errors are independent, and so are those of all who see one car.
        """
        errors = np.empty((*seen.shape, CAR_SIZE))
        for b, numbers in enumerate(seen):
            generator = self._generators[b]
            table, places = (
                generator.standard_normal((self._count, CAR_SIZE)),
                generator.permutation(self._count),
            )
            errors[b] = table[(numbers + places[:, None]) % self._count]
        return errors * self._given

    def read(self, full: Observation) -> Observation:
        """Full observations with an environment for each entry of their first axis."""
        if not self.is_noisy:
            return full
        shape, noisy = (*full.shape[1:-1], len(self._columns)), full.copy()
        noisy[..., self._columns] += self._deviations * [
            self._generators[b].standard_normal(shape) for b in range(len(full))
        ]
        return np.clip(noisy, -self._bound, self._bound)
