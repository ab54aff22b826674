"""Different drivers for different cars."""

import os
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gfne_env.envs.common import checked_action
from gfne_env.envs.interface import ViewLike
from gfne_env.freeway import load_scenario
from gfne_env.freeway.observing.on_demand import of_cars
from gfne_env.freeway.scenario.files import ScenarioLike

from ..policies.interface import Actions, Observations, Policy
from ..policies.mix import MixedPolicy, is_mix
from .registry import built_in_name, make_policy
from .registry import driver_name as driver_name  # released from this module


class Lineup:
    """A policy made of others. Cars with the same source share one policy, and so one solve.

    Args:
        scenario: a preset's name, the path of a TOML file, or a Scenario.
        drivers: anything that `make_policy` takes, for all the cars; or a dict of those by car.
        cars: the cars that need a driver. The default is all.
        observation: what functions, models and policies of your own are shown, as in `make_policy`.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        drivers: Any,
        cars: Sequence[str] | None = None,
        *,
        observation: ViewLike | None = None,
    ) -> None:
        self.scenario = load_scenario(scenario)
        cars = self.scenario.car_names if cars is None else cars
        is_by_car = isinstance(drivers, Mapping) and not is_mix(drivers)
        sources = dict(drivers) if is_by_car else dict.fromkeys(cars, drivers)
        for car in sources:
            self.scenario.index(car, "drivers")
        if set(sources) != set(cars):
            raise ValueError(f"drivers must be given for exactly {', '.join(cars)}, got {', '.join(sources)}")
        groups: dict[Any, list[str]] = {}
        for car in cars:
            source = sources[car]
            key = built_in_name(source) or (source if isinstance(source, str | os.PathLike) else id(source))
            groups.setdefault(key, []).append(car)
        self.groups: list[tuple[Policy, list[str]]] = [
            (make_policy(sources[members[0]], self.scenario, observation), members)
            for members in groups.values()
        ]
        self.names = {car: self._name(car, sources[car]) for car in cars}
        self.seconds = dict.fromkeys(cars, 0.0)  # that each car's last decision took
        self.acting: list[str] = []  # the cars whose policy was called last, and is to blame for an error

    def policy_of(self, car: str) -> Policy:
        """The policy that drives `car`, through any lineups within this one."""
        policy = next(policy for policy, members in self.groups if car in members)
        return policy.policy_of(car) if isinstance(policy, Lineup) and car in policy.names else policy

    def drivers(self) -> list[str]:
        """The names of this episode's drivers, in the order of the cars. A mix gives that of whom it drew."""
        policies = {car: self.policy_of(car) for car in self.names}
        drawn = {
            car: each.drivers.get(car) for car, each in policies.items() if isinstance(each, MixedPolicy)
        }
        return [drawn.get(car) or name for car, name in self.names.items()]

    def _name(self, car: str, source: Any) -> str:
        unnamed_lineup = isinstance(source, Lineup) and not hasattr(source, "name")
        return source.names[car] if unnamed_lineup and car in source.names else driver_name(source)

    def reset(self, seed: int | None = None) -> None:
        """Reset every policy with the same `seed`."""
        for policy, members in self.groups:
            self.acting = members
            policy.reset(seed=seed)

    def act(self, observations: Observations) -> Actions:
        """A checked action for each car in `observations`, from its own policy."""
        for car in observations:
            if car not in self.names:
                raise ValueError(f"there is no driver for {car!r}")
        actions = {}
        for policy, members in self.groups:
            self.acting = [car for car in members if car in observations]
            if not self.acting:
                continue
            started = time.perf_counter()
            chosen = policy.act(of_cars(observations, self.acting))
            self.seconds |= dict.fromkeys(self.acting, time.perf_counter() - started)
            if type(policy) is Lineup:  # it has timed each of its own policies
                self.seconds |= {car: policy.seconds[car] for car in self.acting}
            for car in self.acting:
                if not isinstance(chosen, Mapping) or car not in chosen:
                    raise ValueError(f"{self.names[car]} returned no action for {car}")
                actions[car] = np.array(checked_action(car, chosen[car]), dtype=np.float64)
        return actions
