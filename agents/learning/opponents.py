"""The other cars of a learner, in one environment or in each of a batch."""

import warnings
from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from gfne_env.arrays import Floats
from gfne_env.freeway import Scenario
from gfne_env.freeway.observing.on_demand import of_rows

from ..lineups.lineup import Lineup
from ..policies.batching import act_each, batch_path, shortcut
from ..policies.mix import checked_mix, is_mix

# By the id of a user's policy object, who is playing it. A second environment gets a copy, or the two
# would overwrite each other's state.
_HOLDERS: "WeakValueDictionary[int, Opponents]" = WeakValueDictionary()


class Opponents:
    """A lineup for each environment, seeded from that environment's seed."""

    def __init__(
        self,
        scenario: Scenario,
        learners: Sequence[str],
        drivers: Any,
        count: int,
        threads: int | None = None,
    ) -> None:
        self.scenario, self.threads = scenario, threads
        self.cars = [car for car in scenario.car_names if car not in learners]
        lineup = Lineup(scenario, drivers, self.cars)
        # Policies with a batch path keep no state, so one copy serves every environment.
        shared = all(batch_path(policy) for policy, _ in lineup.groups)
        self._held = [source for source in _sources_in(drivers) if not isinstance(source, str | type)]
        if shared or any(id(source) in _HOLDERS for source in self._held):
            self._held, lineup = [], lineup if shared else _copy(lineup)
        _HOLDERS.update(dict.fromkeys(map(id, self._held), self))
        self.lineups = [lineup, *(_copy(lineup) for _ in range(0 if shared else count - 1))]
        self._generators: dict[int, np.random.Generator] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_generators": {}, "_held": []}  # copies reset without a seed must differ

    def close(self) -> None:
        """Let the next environment play the user's own objects."""
        while self._held:
            _HOLDERS.pop(id(self._held.pop()), None)

    def follow(self, index: int, generator: np.random.Generator) -> None:
        """Seed an environment's later episodes from a generator, without drawing from it."""
        self._generators[index] = deepcopy(generator)

    def reset(self, index: int, seed: int | None = None) -> None:
        if index < len(self.lineups):
            if seed is not None or index not in self._generators:
                self._generators[index] = np.random.default_rng(seed)
            self.lineups[index].reset(int(self._generators[index].integers(2**31)))

    def act_batch(
        self, observations: NDArray[np.float32], live: NDArray[np.bool_], taken: NDArray[Any] | None = None
    ) -> Floats:
        """(B, N, 2) actions, which mean nothing for the learners, and are zero where `live` is false.

        `taken` (B, L) numbers further seats that learners hold, which differ between the environments.
        """
        actions, rows = np.zeros((*observations.shape[:2], 2)), np.flatnonzero(live)
        if not len(rows):
            return actions
        seen = observations if len(rows) == len(live) else of_rows(observations, rows)
        for group, (policy, cars) in enumerate(self.lineups[0].groups):
            seats = [self.scenario.index(car) for car in cars]
            if act := batch_path(policy):
                actions[rows[:, None], seats] = act(seen, seats)
                continue
            driven = np.zeros(seen.shape[:2], bool)
            driven[:, seats] = True
            if taken is not None:
                np.put_along_axis(driven, taken[rows], False, axis=1)
            lineups = [self.lineups[b] for b in rows.tolist()]
            # A lineup names the culprit of a bad action, which a policy that batches never gives.
            each = [own.groups[group][0] for own in lineups] if shortcut(policy, "act_together") else lineups
            actions[rows[:, None], seats] = act_each(
                each, self.scenario.car_names, seen, driven, self.threads
            )[:, seats]
        return actions


def _sources_in(drivers: Any) -> list[Any]:
    if is_mix(drivers) or isinstance(drivers, Mapping):
        parts = checked_mix(drivers)[0] if is_mix(drivers) else drivers.values()
        return [source for part in parts for source in _sources_in(part)]
    return [drivers]


def _copy(lineup: Lineup) -> Lineup:
    """A lineup with state of its own."""
    stateless = [policy for policy, _ in lineup.groups if batch_path(policy)]
    try:
        return deepcopy(lineup, {id(each): each for each in stateless})
    except (TypeError, RuntimeError) as error:
        warnings.warn(
            f"The opponents ({', '.join(lineup.names.values())}) cannot be copied ({error}), so several "
            "environments share them. If they keep state, give their class in place of an object.",
            stacklevel=2,
        )
        return lineup
