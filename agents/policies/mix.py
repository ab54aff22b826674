"""Drivers who are drawn afresh for each episode."""

from collections.abc import Mapping, Sequence
from copy import copy, deepcopy
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gfne_env.arrays import Floats
from gfne_env.freeway import Scenario
from gfne_env.freeway.observing.on_demand import of_cars, of_rows

from .batching import act_each, batch_path
from .interface import Actions, Observations, Policy


def is_mix(source: Any) -> bool:
    """A list, or a dict whose values are weights and so not drivers by car."""
    if isinstance(source, Mapping):
        return bool(source) and all(isinstance(weight, Real) for weight in source.values())
    return isinstance(source, list | tuple)


def checked_mix(mix: Any) -> tuple[list[Any], list[float]]:
    """The sources and their shares, from a list of sources or of (source, weight), or a dict of weights."""
    if isinstance(mix, str) or not isinstance(mix, Sequence | Mapping) or not mix:
        raise ValueError(f"mix must be a list of policies, or a dict from policy to weight, got {mix!r}")
    given = mix.items() if isinstance(mix, Mapping) else mix
    pairs = [each if isinstance(each, list | tuple) and len(each) == 2 else (each, 1.0) for each in given]
    for source, weight in pairs:
        if not (isinstance(weight, Real) and 0 < float(weight) < np.inf):
            raise ValueError(f"the weight of {source!r} in the mix must be a positive number, got {weight!r}")
    total = sum(float(weight) for _, weight in pairs)
    return [source for source, _ in pairs], [float(weight) / total for _, weight in pairs]


class MixedPolicy:
    """At each reset, draws one of some policies for each car. `make_policy` makes it from a weighted list.

    Args:
        scenario: a Scenario.
        members: the policies.
        names: one for each.
        shares: the chance of each.
    """

    name = "mix"
    _reads_on_demand = True

    def __init__(
        self, scenario: Scenario, members: Sequence[Policy], names: Sequence[str], shares: Sequence[float]
    ) -> None:
        self.scenario, self._members, self._names = scenario, list(members), list(names)
        self._thresholds, self._paths = (
            np.cumsum(shares)[:-1],
            [batch_path(each) is not None for each in members],
        )
        self._drawn: list[int] = []

    def __deepcopy__(self, memo: dict[int, Any]) -> "MixedPolicy":
        """Members that can batch keep no state, and so are shared."""
        twin = copy(self)
        twin._members = [
            each if shared else deepcopy(each, memo)
            for each, shared in zip(self._members, self._paths, strict=True)
        ]
        return twin

    @property
    def drivers(self) -> dict[str, str]:
        """The name of this episode's driver for each car, whether or not it is handed that car."""
        return {car: self._names[k] for car, k in zip(self.scenario.car_names, self._drawn, strict=False)}

    def reset(self, seed: int | None = None) -> None:
        """Draw the drivers that `seed` decides, and reset them with it."""
        # A stream apart from the environment's, which is usually given the same seed.
        draws = np.random.default_rng(None if seed is None else [seed, 4]).random(len(self.scenario.cars))
        self._drawn = self._thresholds.searchsorted(draws, side="right").tolist()
        for k in sorted(set(self._drawn)):
            self._members[k].reset(seed=seed)

    def act(self, observations: Observations) -> Actions:
        """An action for each car in `observations`, from its own driver."""
        if not self._drawn:
            self.reset()
        by_member: dict[int, list[str]] = {}
        for car in observations:
            by_member.setdefault(self._drawn[self.scenario.index(car, "observations")], []).append(car)
        actions: Actions = {}
        for k, cars in by_member.items():
            actions.update(self._members[k].act(of_cars(observations, cars)))
        return actions

    @staticmethod
    def act_together(
        policies: Sequence["MixedPolicy"],
        observations: NDArray[Any],
        driven: NDArray[np.bool_],
        threads: int | None = None,
    ) -> Floats:
        """(B, N, 2) for the `driven` seats, from `observations` (B, N, size) and each one's own `policies`.

        Each member is asked once, about the environments that drew it, and may solve on `threads`.
        """
        actions, drawn = np.zeros((*driven.shape, 2)), np.array([policy._drawn for policy in policies])
        for k, member in enumerate(policies[0]._members):
            own = driven & (drawn == k)
            rows, seats = (np.flatnonzero(own.any(axis=axis)) for axis in (1, 0))
            if len(rows) and (act := batch_path(member)):
                cells = np.ix_(rows, seats)
                actions[cells] += act(of_rows(observations, rows), seats.tolist()) * own[cells][..., None]
            elif len(rows):
                copies, names = (
                    [policies[b]._members[k] for b in rows.tolist()],
                    policies[0].scenario.car_names,
                )
                actions[rows] += (
                    act_each(copies, names, of_rows(observations, rows), own[rows], threads)
                    * own[rows, :, None]
                )
        return actions
