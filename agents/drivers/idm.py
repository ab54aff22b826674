"""The Intelligent Driver Model for speed, with MOBIL for lane changes.

Treiber, Hennecke and Helbing (2000); Kesting, Treiber and Helbing (2007). A bias that grows as time or
road runs out pulls each car towards its goal lane. Slow cars also follow `queue_rules.py`.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from gfne_env.arrays import Floats
from gfne_env.freeway import Scenario
from gfne_env.freeway.physics.state import State
from gfne_env.freeway.physics.steering import clip, steer, within_speed_limits
from gfne_env.freeway.scenario.files import ScenarioLike

from ..policies.batching import BatchedStatePolicy, shortcut
from ..policies.interface import Actions, Observations, to_action
from . import idm_decision, idm_rules

_WALKING, _MOTORWAY = 2.5, 20.0  # m/s


@dataclass(frozen=True, kw_only=True)
class IDMParameters:
    """IDM's and MOBIL's constants, all positive. The defaults are tuned for the presets at walking pace.

    Attributes:
        acceleration: in m/s^2, on a free road.
        braking: in m/s^2, comfortable.
        headway: in s.
        least_gap: in m, between bumpers, or beyond the separation of cars without sizes.
        politeness: MOBIL's weight on the followers' accelerations.
        threshold: the m/s^2 that a lane change must gain.
        safe_braking: in m/s^2, the most that a lane change may ask of anyone.
        yielding: the m/s^2 of braking to open a gap for a merge.
        passing_speed: in m/s; a car this much faster than another passes it, and opens no gap.
        goal_bias: in m/s^2, in favour of moving towards the goal lane.
        straying_bias: in m/s^2, against moving away from it.
        change_time: the seconds to allow for each lane change that must still be made.
        commitment: the seconds of sideways motion by which a car is judged to be heading for a lane.
        queue_speed: in m/s, below which a car with sizes follows the rules for queues. It alone may be 0.
    """

    acceleration: float = 0.35
    braking: float = 0.25
    headway: float = 0.07
    least_gap: float = 0.15
    politeness: float = 0.3
    threshold: float = 0.03
    safe_braking: float = 0.9
    yielding: float = 0.14
    passing_speed: float = 0.5
    goal_bias: float = 0.27
    straying_bias: float = 0.14
    change_time: float = 10.0
    commitment: float = 0.16
    queue_speed: float = 10.0

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if not 0 < value < math.inf and (field.name, value) != ("queue_speed", 0):
                raise ValueError(f"{field.name} must be a positive number, got {value!r}")

    @classmethod
    def for_scenario(cls, scenario: Scenario) -> "IDMParameters":
        """The defaults up to 2.5 m/s, the literature's from 20 m/s, and between them in proportion.

        The `scenario` may then ask for a longer headway, or allow less acceleration.
        """
        share = min(math.log(max(scenario.top_speed / _WALKING, 1.0), _MOTORWAY / _WALKING), 1.0)
        values = {k: v * (_AT_ROAD_SPEED[k] / v) ** share for k, v in asdict(cls()).items()}
        for name in ("acceleration", "braking", "safe_braking", "yielding") if share else ():
            values[name] = min(values[name], scenario.limits.acceleration)
        return cls(**values | {"headway": max(values["headway"], 1.2 * scenario.headway)})


_AT_ROAD_SPEED = {
    # The usual textbook values of IDM and MOBIL.
    "acceleration": 1.0,
    "braking": 1.5,
    "headway": 1.0,
    "least_gap": 2.0,
    "politeness": 0.2,
    "threshold": 0.1,
    "safe_braking": 4.0,
    # Ours, for goal lanes.
    "yielding": 1.0,
    "passing_speed": 4.0,
    "goal_bias": 1.0,
    "straying_bias": 1.0,
    "change_time": 6.0,
    "commitment": 1.5,
    "queue_speed": 10.0,
}


class IDMPolicy(BatchedStatePolicy):
    """The Intelligent Driver Model with MOBIL. It keeps clear of every car ahead, whoever has to yield.

    Args:
        scenario: a preset's name, the path of a TOML file, or a Scenario.
        parameters: fields of IDMParameters, in place of those of `IDMParameters.for_scenario`.
    """

    def __init__(self, scenario: ScenarioLike, **parameters: Any) -> None:
        super().__init__(scenario)
        self.parameters = replace(IDMParameters.for_scenario(self.scenario), **parameters)

    def control(self, state: State, car: int) -> tuple[float, float]:
        return self._controls_of(state, [car])[0]

    def _controls_of(self, state: State, numbers: Sequence[int]) -> list[tuple[float, float]]:
        cars, goals, controls = state.cars.tolist(), state.goals.tolist(), []
        order = state.cars[:, 0].argsort(kind="stable").tolist()
        for car in numbers:
            acceleration, y, turn_rate = idm_decision.decide(
                self._road, self.parameters, cars, goals, order, state.step, car
            )
            if math.isnan(turn_rate):
                turn_rate = steer(self.scenario, cars[car], y, math)
            controls.append(self._within_limits(cars[car], acceleration, turn_rate))
        return controls

    def act(self, observations: Observations) -> Actions:
        """An action for each car in `observations`."""
        if not observations or not shortcut(self, "act_in_seats"):  # a subclass has a `control` of its own
            return super().act(observations)
        state = self._observer.decode(observations)
        controls = self._controls_of(state, list(map(self.scenario.index, observations)))
        return {car: to_action(self.scenario, each) for car, each in zip(observations, controls, strict=True)}

    act_in_seats = BatchedStatePolicy.act_in_seats

    def _controls(self, states: Any, seats: Sequence[int]) -> Floats:
        cars, goals = (np.ascontiguousarray(each.transpose(2, 0, 1)) for each in states[:2])
        decisions, chosen = np.empty((3, len(seats), len(cars))), np.array(seats)
        parameters, order = _as_record(self.parameters), cars[..., 0].argsort(kind="stable")
        is_slow = self.scenario.has_sizes and np.abs(cars[:, chosen, 2]).min() < self.parameters.queue_speed
        idm_decision.compiled(bool(is_slow))(
            self._road_arrays, parameters, cars, goals, order, states.step, chosen, decisions
        )
        own, (acceleration, y, turn_rate) = states.cars[chosen].swapaxes(0, 1), decisions
        turn_rate = np.where(np.isnan(turn_rate), steer(self.scenario, own, y, np), turn_rate)
        return np.array(self._within_limits(own, acceleration, turn_rate))

    def _within_limits(self, car: Any, acceleration: Any, turn_rate: Any) -> tuple[Any, Any]:
        most = self.scenario.limits.turn_rate
        return within_speed_limits(self.scenario, car[2], acceleration), clip(turn_rate, -most, most)

    @cached_property
    def _road(self) -> idm_rules.Road:
        return idm_rules.Road.of(self.scenario, list)

    @cached_property
    def _road_arrays(self) -> idm_rules.Road:
        return idm_rules.Road.of(self.scenario, np.array)


# Factors on the defaults.
STYLES = {
    "timid": {"headway": 1.6, "acceleration": 0.7, "safe_braking": 0.5, "yielding": 1.3},
    "pushy": {"headway": 0.7, "acceleration": 1.6, "braking": 1.4, "politeness": 0.01, "yielding": 0.2},
}


def styled_idm(scenario: Scenario, style: str, **parameters: Any) -> IDMPolicy:
    usual = IDMParameters.for_scenario(scenario)
    styled = {name: factor * getattr(usual, name) for name, factor in STYLES[style].items()}
    return IDMPolicy(scenario, **styled | parameters)


@lru_cache(maxsize=16)
def _as_record(parameters: IDMParameters) -> Any:
    """Compiled code reads a record's fields as Python reads the attributes."""
    values = asdict(parameters)
    return np.array([tuple(values.values())], [(name, float) for name in values])[0]
