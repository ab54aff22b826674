"""Asking a policy for the actions of many environments in one call.

A policy may offer one of three methods, all of which answer as its `act` would:

- `act_batch(observations)`: it keeps no state, and treats every seat alike.
- `act_in_seats(observations, seats)`: it keeps no state. (B, N, size) gives (B, seats, 2).
- `act_together(policies, observations, driven, threads)`, a static method: each environment has its own
  instance. (B, N, size) gives (B, N, 2), for the seats where `driven` (B, N) is true.

The observations of many cars may come as an `ArrayOnDemand`. Only our own policies are handed that, and for
`act_together` they say so by `_reads_on_demand`.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gfne_env.arrays import Floats
from gfne_env.envs.common import checked_action
from gfne_env.freeway.observing.on_demand import of_row
from gfne_env.freeway.physics.model import CAR_SIZE

from .interface import StatePolicy

BatchPath = Callable[[NDArray[Any], Sequence[int]], Floats]

_BEHAVIOUR = ("act", "control", "reset")


def shortcut(policy: Any, name: str) -> Any:
    """The method of that name, or None if there is none or it is from before an override of the behaviour."""
    for members in (getattr(policy, "__dict__", {}), *map(vars, type(policy).__mro__)):
        if name in members:
            return getattr(policy, name)
        if any(method in members for method in _BEHAVIOUR):
            break
    inherited = hasattr(type(policy), name)
    return None if inherited else getattr(policy, name, None)  # a wrapper may pass it on


def batch_path(policy: Any) -> BatchPath | None:
    """As `act_in_seats`, for any policy that can batch and keeps no state."""
    if act_batch := shortcut(policy, "act_batch"):
        return lambda observations, seats: act_batch(observations[:, seats])
    act = shortcut(policy, "act_in_seats")
    if act is None or isinstance(policy, BatchedStatePolicy):  # which reads the observations of one seat
        return act
    return lambda observations, seats: act(np.asarray(observations), seats)


def act_each(
    policies: Sequence[Any],
    names: Sequence[str],
    observations: NDArray[Any],
    driven: NDArray[np.bool_],
    threads: int | None,
) -> Floats:
    """As `act_together`, for any policies. `names` are the cars'."""
    if act := shortcut(policies[0], "act_together"):
        is_lazy = getattr(policies[0], "_reads_on_demand", False)
        return act(policies, observations if is_lazy else np.asarray(observations), driven, threads)
    actions = np.zeros((*driven.shape, 2))
    for b, (policy, flags, row) in enumerate(zip(policies, driven.tolist(), actions, strict=True)):
        seats = {car: k for k, car in enumerate(names) if flags[k]}
        for car, action in policy.act(of_row(observations, b, seats)).items():
            row[seats[car]] = checked_action(car, action)
    return actions


class States(NamedTuple):
    """A State for each environment, along the last axis."""

    cars: Floats  # (N, 4, B)
    goals: Floats  # (N, 2, B)
    step: Floats  # (B,)


class BatchedStatePolicy(StatePolicy):
    """A StatePolicy whose `control` also takes States. A subclass says so by an `act_in_seats` of its own."""

    def act_in_seats(self, observations: NDArray[Any], seats: Sequence[int]) -> Floats:
        """Actions (B, seats, 2) for the cars with the numbers `seats`, from `observations` (B, N, size)."""
        limits = self.scenario.limits
        controls = self._controls(self._decode(observations, min(seats)), seats)
        return np.minimum(np.maximum(controls.T / limits.controls, -1.0), 1.0)

    def _controls(self, states: Any, seats: Sequence[int]) -> Floats:
        """(2, seats, B)."""
        return np.stack([np.broadcast_arrays(*self.control(states, seat)) for seat in seats], axis=1)

    def _decode(self, observations: NDArray[Any], seat: int) -> States:
        """What `Observer.decode` makes of that seat's observation, in each environment."""
        values, lanes = self._observer.in_units(observations[:, seat]).T, np.array(self.scenario.lanes)
        seen = values[self._observer.columns(seat)]
        own = seen[seat, :CAR_SIZE].copy()
        seen[:, :CAR_SIZE] += own
        seen[seat, :CAR_SIZE] = own
        seen[:, CAR_SIZE:] += own[1:3]
        seen[:, CAR_SIZE] = lanes[(lanes[1:] + lanes[:-1]).searchsorted(2 * seen[:, CAR_SIZE])]
        steps = np.rint(self.scenario.horizon - values[self._observer.positions["time left"]])
        return States(seen[:, :CAR_SIZE], seen[:, CAR_SIZE:], steps)
