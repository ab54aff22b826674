"""A played episode, and its file."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gfne_env.arrays import Floats
from gfne_env.files import PathLike
from gfne_env.freeway import Collision, Scenario, collisions, scenario_from_toml, scenario_to_toml
from gfne_env.freeway.observing.observations import observer_for
from gfne_env.freeway.observing.on_demand import ArrayOnDemand
from gfne_env.freeway.physics.model import CAR_SIZE, CONTROL_SIZE
from gfne_env.freeway.physics.state import StateSpace
from gfne_env.freeway.physics.transition import INFO_KEYS
from gfne_env.render.track import BELIEF_SIZE, Track

from ..support.archive import read_archive, write_archive

FORMAT_VERSION = 4  # docs/formats.md has what each version added
_HEADER_FIELDS = ("scenario", "seed", "drivers", "infos")
_OPTIONAL_FIELDS = ("beliefs", "stated_game")


def observations_of(scenario: Scenario, states: Floats) -> Any:
    """Stands for the observations of many cars in `states` (K + 1, size), which are megabytes a step."""
    return ArrayOnDemand(observer_for(scenario), np.atleast_2d(states).T)


@dataclass(frozen=True, kw_only=True, eq=False)
class Episode:
    """K steps of N cars.

    Attributes:
        scenario: what was played.
        seed: that the environment and the policies were reset with.
        drivers: a name for each car's policy.
        states: (K + 1, size), each an `env.state()`.
        observations: (K + 1, N, size). Of more than 12 cars they are made from the states when they are
            indexed, or given to `np.asarray`.
        actions: (K, N, 2), as the policies chose them.
        rewards: (K, N).
        infos: for each key of the environment's infos, (K, N).
        outcomes: (K, N), the equilibrium agent's `outcome` for the cars that it drove, and "" for others.
        plans: (K, stages, 4 N), the joint states that it planned, padded with NaN.
        decision_seconds: (K, N), how long each car's policy took.
        beliefs: (K, N, 4), the `Belief` behind those plans about each car that had left them, and NaN for the
            others. None if no car did.
        stated_game: (K, N), whether a car's driver solved the scenario's own game in that step, and not one
            with beliefs, margins or a shorter horizon. None in a file from before that was kept.
    """

    scenario: Scenario
    seed: int | None
    drivers: tuple[str, ...]
    states: Floats = field(repr=False)
    observations: NDArray[np.float32] = field(repr=False)
    actions: Floats = field(repr=False)
    rewards: Floats = field(repr=False)
    infos: dict[str, NDArray[Any]] = field(repr=False)
    outcomes: NDArray[np.str_] = field(repr=False)
    plans: NDArray[np.float32] = field(repr=False)
    decision_seconds: Floats = field(repr=False)
    beliefs: Floats | None = field(default=None, repr=False)
    stated_game: NDArray[np.bool_] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        steps, count = len(self.rewards), len(self.scenario.cars)
        expected = {
            "states": (steps + 1, StateSpace(self.scenario).size),
            "observations": (steps + 1, count, observer_for(self.scenario).size),
            "actions": (steps, count, CONTROL_SIZE),
            "plans": (steps, self.plans.shape[1], count * CAR_SIZE),
            "drivers": (count,),
        } | dict.fromkeys(("rewards", "outcomes", "decision_seconds", *INFO_KEYS), (steps, count))
        if self.beliefs is not None:
            expected["beliefs"] = (steps, count, BELIEF_SIZE)
        if self.stated_game is not None:
            expected["stated_game"] = (steps, count)
        for name, shape in expected.items():
            actual = np.shape(self.infos[name] if name in INFO_KEYS else getattr(self, name))
            if actual != shape:
                raise ValueError(f"{name} has shape {actual}, not {shape}")
        if not np.isfinite(self.states.sum() + self.rewards.sum()):
            raise ValueError("states or rewards are not finite")

    @property
    def returns(self) -> Floats:
        """(N,): each car's sum of rewards."""
        return self.rewards.sum(axis=0)

    @property
    def cars(self) -> Floats:
        """(K + 1, N, 4): x, y, speed and heading."""
        count = len(self.drivers)
        return self.states[:, : count * CAR_SIZE].reshape(-1, count, CAR_SIZE)

    @cached_property
    def collisions(self) -> list[Collision]:
        """The first contact of each pair of cars, with who caused it."""
        return collisions(self.scenario, self.cars)

    @property
    def at_fault(self) -> NDArray[np.bool_]:
        """(N,): whether each car caused a collision."""
        return np.isin(range(len(self.drivers)), [car for each in self.collisions for car in each.at_fault])

    def save(self, path: PathLike) -> None:
        """Write it to `path`, as an .npz with no pickle."""
        header = {"scenario": scenario_to_toml(self.scenario), "seed": self.seed, "drivers": self.drivers}
        arrays = {f.name: getattr(self, f.name) for f in fields(self) if f.name not in _HEADER_FIELDS}
        arrays |= {f"info_{key}": values for key, values in self.infos.items()}
        if self.scenario.has_many_cars:
            del arrays["observations"]
        known = {name: values for name, values in arrays.items() if values is not None}
        write_archive(path, "episode", FORMAT_VERSION, header, known)

    @classmethod
    def load(cls, path: PathLike) -> "Episode":
        """Read the file at `path`. Raises FormatError if it is damaged or of another kind."""
        with read_archive(path, "episode", FORMAT_VERSION) as (header, arrays):
            scenario = scenario_from_toml(header["scenario"])
            is_made = scenario.has_many_cars
            return cls(
                scenario=scenario,
                observations=observations_of(scenario, arrays["states"])
                if is_made
                else arrays["observations"],
                seed=header["seed"],
                drivers=tuple(map(str, header["drivers"])),
                infos={key: arrays[f"info_{key}"] for key in INFO_KEYS},
                beliefs=arrays.get("beliefs"),
                stated_game=arrays.get("stated_game"),
                **{
                    f.name: arrays[f.name]
                    for f in fields(cls)
                    if f.name not in (*_HEADER_FIELDS, *_OPTIONAL_FIELDS, "observations")
                },
            )

    def track(self, follow: str | None = None) -> Track:
        """For drawing. The picture follows the car `follow`, which is as in FreewayEnv."""
        returns = np.vstack([np.zeros(len(self.drivers)), np.cumsum(self.rewards, axis=0)])
        plans = {k: plan[np.isfinite(plan).any(axis=1)] for k, plan in enumerate(self.plans)}
        return Track(
            self.scenario,
            first_step=round(self.states[0, -1]),
            cars=list(self.cars),
            returns=list(returns),
            plans={k: plan.astype(np.float64) for k, plan in plans.items() if len(plan)},
            notes={k: max(map(str, row)) for k, row in enumerate(self.outcomes)},
            drivers=self.drivers,
            follow=None if follow is None else self.scenario.index(follow, "follow"),
            beliefs={} if self.beliefs is None else dict(enumerate(self.beliefs)),
        )
