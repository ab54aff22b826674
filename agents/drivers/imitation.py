"""A network that imitates the equilibrium agent, and its file. It solves nothing."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gfne_env.arrays import Floats
from gfne_env.files import PathLike
from gfne_env.freeway import NearestCars, Scenario, scenario_from_toml, scenario_to_toml
from gfne_env.freeway.scenario.files import ScenarioLike

from ..policies.batching import BatchedStatePolicy
from ..policies.interface import Actions, Observations
from ..support.archive import read_archive, write_archive
from .road_graph import LAYERS, control_units, forward, graph_of, heard_cars
from .safe_distance import kept_safe
from .weights import units_seen

KIND, FORMAT_VERSION = "imitation", 1
IMITATION_FILE = "imitation.npz"  # in a run's folder
SHIPPED_NAME, SHIPPED_IMITATION = "gfqne-net", Path(__file__).with_name("gfqne_net.npz")


class ImitationPolicy(BatchedStatePolicy):
    """An imitation of the equilibrium agent, as `distill` makes it. It keeps no state, and verifies nothing.

    Args:
        scenario: where it drives. Its time step and the units of its observations must be those trained on.
        layers: the network's matrices by name.
        trained_on: the scenarios.
        training: how it was made.
        guard_to_the_horizon: lets it go at any speed that keeps clear until the episode ends, though it could
            not then stop. The traffic of the ready-made tasks drives so.
    """

    name = "imitation of gfqne"
    _guard_to_the_horizon = False  # also of one that was pickled without it

    def __init__(
        self,
        scenario: ScenarioLike,
        layers: Mapping[str, NDArray[Any]],
        trained_on: Sequence[Scenario],
        training: dict[str, Any] | None = None,
        *,
        guard_to_the_horizon: bool = False,
    ) -> None:
        super().__init__(scenario)
        self._guard_to_the_horizon = guard_to_the_horizon
        self.layers = {name: np.array(layers[name], np.float32) for name in LAYERS}
        self.trained_on, self.training = list(trained_on), training or {}
        for name, (inputs, outputs) in LAYERS.items():
            if self.layers[name].shape != (inputs + 1, outputs) or not np.isfinite(self.layers[name]).all():
                raise ValueError(f"the layer {name!r} must be finite and of shape {(inputs + 1, outputs)}")
        require_alike(self.trained_on[0], self.scenario)
        self._units = control_units(self.scenario)

    @classmethod
    def load(cls, path: PathLike, scenario: ScenarioLike) -> "ImitationPolicy":
        """Read the file at `path`, to drive in `scenario`."""
        with read_archive(path, KIND, FORMAT_VERSION) as (header, arrays):
            trained_on = list(map(scenario_from_toml, header["scenarios"]))
            stored = cls(trained_on[0], arrays, trained_on, header["training"])
        return stored.playing(scenario)

    def save(self, path: PathLike) -> None:
        """Write it to `path`, as an .npz with no pickle."""
        header = {"scenarios": list(map(scenario_to_toml, self.trained_on)), "training": self.training}
        write_archive(path, KIND, FORMAT_VERSION, header, self.layers)

    def playing(self, scenario: ScenarioLike) -> "ImitationPolicy":
        """The same network, for another `scenario` that it fits."""
        twin = type(self)(scenario, self.layers, self.trained_on, self.training)
        twin._guard_to_the_horizon = self._guard_to_the_horizon
        return twin

    def act(self, observations: Observations) -> Actions:
        """An action for each car in `observations`."""
        if not observations:
            return {}
        state = self._observer.decode(observations)
        (actions,) = self._actions(state.cars[..., None], state.goals[..., None], np.array([state.step]))
        return {car: actions[self.scenario.index(car)] for car in observations}

    def act_in_seats(self, observations: NDArray[Any], seats: Sequence[int]) -> Floats:
        """Actions (B, seats, 2) for the cars with the numbers `seats`, from `observations` (B, N, size)."""
        cars, goals, steps = self._decode(observations, seat := min(seats))
        if self.scenario.draws_politeness:  # an observation ends with its own, and then the others'
            own, *others = observations[:, seat][:, -len(cars) :].T
            goals = np.concatenate([goals, np.array([*others[:seat], own, *others[seat:]])[:, None]], axis=1)
        return self._actions(cars, goals, steps)[:, seats]

    def control(self, state: Any, car: int) -> tuple[float, float]:
        """The acceleration and turn rate of car number `car` in a `state`."""
        action = self._actions(state.cars[..., None], state.goals[..., None], np.array([state.step]))[0, car]
        return tuple(action * self.scenario.limits.controls)

    def _actions(self, cars: Floats, goals: Floats, steps: Floats) -> Floats:
        """(B, N, 2)."""
        heard = heard_cars(self.scenario, cars)
        controls = forward(self.layers, graph_of(self.scenario, cars, goals, steps, heard), _silu, heard)
        limits = self.scenario.limits.controls
        controls = np.minimum(np.maximum(controls * self._units, np.negative(limits)), limits)
        safe = kept_safe(
            self.scenario, cars, steps, controls.transpose(1, 2, 0), to_the_horizon=self._guard_to_the_horizon
        ).transpose(2, 0, 1)
        return np.minimum(np.maximum(safe / limits, -1.0), 1.0)


def require_alike(trained_on: Scenario, scenario: Scenario) -> None:
    """Raise unless one network can drive in both."""
    kinds = [
        (units_seen(each, NearestCars()), each.time_step, each.has_sizes) for each in (trained_on, scenario)
    ]
    if kinds[0] != kinds[1]:
        raise ValueError(
            f"An imitation for {trained_on.name!r} cannot drive in {scenario.name!r}, whose speeds, time "
            "step or shapes are of another kind. `gfne distill` makes one for it."
        )


def _silu(values: NDArray[Any]) -> NDArray[Any]:
    half = values / 2
    return half * np.tanh(half) + half
