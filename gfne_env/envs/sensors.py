"""Noise on what a car observes of the others."""

from collections.abc import Sequence
from copy import deepcopy
from numbers import Real
from typing import Any

import numpy as np

from ..freeway import Scenario
from ..freeway.observing.observations import Observation, observer_for
from ..freeway.physics.model import CAR_FIELDS, CAR_SIZE

SensorNoise = float | Sequence[float]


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
        self._bound, self.is_noisy = observer.bound, bool(self._deviations.any())
        self._generators: dict[int, np.random.Generator] = {}

    def restart(self, index: int, generator: np.random.Generator) -> None:
        """For a new episode in that environment, without drawing from its `generator`."""
        if self.is_noisy:
            self._generators[index] = np.random.default_rng([int(deepcopy(generator).integers(2**63)), 3])

    def read(self, full: Observation) -> Observation:
        """Full observations with an environment for each entry of their first axis."""
        if not self.is_noisy:
            return full
        shape, noisy = (*full.shape[1:-1], len(self._columns)), full.copy()
        noisy[..., self._columns] += self._deviations * [
            self._generators[b].standard_normal(shape) for b in range(len(full))
        ]
        return np.clip(noisy, -self._bound, self._bound)
