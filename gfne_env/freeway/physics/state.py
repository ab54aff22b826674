"""The state of an episode as one vector: how it is drawn, its bounds, and its checks.

The vector holds every car's x, y, speed and heading; then every car's goal y and desired speed; then, if
the scenario draws it, every car's politeness; then the number of steps taken.
"""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats
from ..scenario import Scenario
from .model import CAR_FIELDS, CAR_SIZE

GOAL_SIZE = 2
_LARGEST_START = (1e4, 1e4, 100.0, 10.0)  # what reset accepts, unless the scenario's own starts are larger
_LARGEST_POLITENESS = 100.0


class State(NamedTuple):
    cars: Floats  # (N, 4)
    goals: Floats  # (N, 2), or (N, 3) with each car's politeness
    step: int

    @classmethod
    def from_vector(cls, vector: Floats, count: int | None = None) -> "State":
        """The `count` of cars is needed if the vector holds politeness."""
        return cls(*split(vector, count or len(vector) // (CAR_SIZE + GOAL_SIZE)), round(vector[-1]))

    def vector(self) -> Floats:
        goals, politeness = self.goals[:, :GOAL_SIZE], self.goals[:, GOAL_SIZE:]
        return np.concatenate([self.cars.ravel(), goals.ravel(), politeness.ravel(), [self.step]])


def split(vectors: Floats, count: int) -> tuple[Floats, Floats]:
    """A view of the cars (N, 4, ...), and the goals (N, 2 or 3, ...), of vectors along the first axis."""
    first, last, rest = count * CAR_SIZE, count * (CAR_SIZE + GOAL_SIZE), vectors.shape[1:]
    goals = vectors[first:last].reshape(count, GOAL_SIZE, *rest)
    if len(vectors) > last + 1:
        goals = np.concatenate([goals, vectors[last:-1, None]], axis=1)
    return vectors[:first].reshape(count, CAR_SIZE, *rest), goals


class StateSpace:
    """The states that a scenario's episodes can start in and reach."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        ranges = np.array([car.ranges for car in scenario.cars])
        self._low, self._width = ranges[..., 0], ranges[..., 1] - ranges[..., 0]
        self._lane_counts = np.array([len(car.goal_lanes) for car in scenario.cars])
        self._goal_ys = np.array(
            [
                np.resize(np.take(scenario.lanes, car.goal_lanes), self._lane_counts.max())
                for car in scenario.cars
            ]
        )
        self._largest_start = np.maximum(np.abs(ranges).max(axis=(0, 2))[:CAR_SIZE], _LARGEST_START)
        self._largest_goal = [
            max(map(abs, scenario.lanes)) + 1,
            max(np.abs(ranges[:, 4]).max(), _LARGEST_START[2]),
        ]
        drawn = scenario.draws_politeness
        self._politeness = np.array([car.politeness or (1.0, 1.0) for car in scenario.cars] * drawn).T
        self.size = len(scenario.cars) * (CAR_SIZE + GOAL_SIZE + drawn) + 1
        self.draws = len(scenario.cars) * (ranges.shape[1] + 1 + drawn)

    def starts(self, uniform: Floats) -> Floats:
        """(B, size) start vectors from (B, draws) numbers in [0, 1)."""
        scenario, batch, count = self.scenario, len(uniform), len(self._low)
        uniform = uniform.reshape(batch, count, -1)
        values = self._low + self._width * uniform[..., : CAR_SIZE + 1]
        goal_y = self._goal_ys[np.arange(count), (uniform[..., CAR_SIZE + 1] * self._lane_counts).astype(int)]
        if scenario.traffic is not None:
            y, speeds, goal_y = scenario.traffic.draw(
                uniform[..., 1:-1], scenario.lanes, scenario._traffic_zone
            )
            values[..., 1], (values[..., 2], values[..., CAR_SIZE]) = y, speeds
        parts = [values[..., :CAR_SIZE], np.stack([goal_y, values[..., CAR_SIZE]], axis=-1)]
        if scenario.draws_politeness:
            low, high = self._politeness
            parts.append(low + (high - low) * uniform[..., -1])
        return np.concatenate([*(part.reshape(batch, -1) for part in parts), np.zeros((batch, 1))], axis=1)

    def draw(self, generator: np.random.Generator) -> State:
        return State.from_vector(self.starts(generator.random((1, self.draws)))[0], len(self._low))

    def bounds(self, step: int) -> Floats:
        """The largest magnitude that each entry can have after that many steps, whatever the actions."""
        scenario, count = self.scenario, len(self.scenario.cars)
        seconds = step * scenario.time_step * (1 + 1e-9)
        x, y, speed, heading = self._largest_start
        speed += seconds * scenario.limits.acceleration
        car = [x + seconds * speed, y + seconds * speed, speed, heading + seconds * scenario.limits.turn_rate]
        politeness = [self._politeness.max(initial=_LARGEST_POLITENESS)] * scenario.draws_politeness
        return np.array([*car * count, *self._largest_goal * count, *politeness * count, scenario.horizon])

    def checked_start(self, value: Any) -> Floats:
        """A user's joint state as (N, 4)."""
        count = len(self.scenario.cars)
        array = _numbers(value, "start", [(count * CAR_SIZE,), (count, CAR_SIZE)]).ravel()
        self._check_bounds(array, 0, "start")
        return array.reshape(count, CAR_SIZE)

    def checked_state(self, value: Any) -> State:
        """A user's copy of `env.state()`."""
        scenario, vector = self.scenario, _numbers(value, "state", [(self.size,)])
        if not 0 <= vector[-1] < scenario.horizon or vector[-1] % 1:
            raise ValueError(
                f"the state's last entry must be a step from 0 to {scenario.horizon - 1}, got {vector[-1]:g}"
            )
        state = State.from_vector(vector, len(scenario.cars))
        self._check_bounds(vector[:-1], state.step, "state")
        for lane in scenario.lanes:  # a float32 state holds them rounded
            state.goals[state.goals[:, 0] == float(np.float32(lane)), 0] = lane
        for name, y in zip(scenario.car_names, state.goals[:, 0], strict=True):
            if y not in scenario.lanes:
                raise ValueError(
                    f"state: the goal y of {name}, {y:g}, is not one of the lanes {scenario.lanes}"
                )
        if (state.goals[:, GOAL_SIZE:] < 0).any():
            raise ValueError(f"state: no politeness may be negative, got {state.goals[:, -1].tolist()}")
        return state

    def _check_bounds(self, values: Floats, step: int, option: str) -> None:
        bounds, names = self.bounds(step)[: len(values)], self.scenario.car_names
        labels = [
            f"{field} of {name}"
            for fields in (CAR_FIELDS, ("goal y", "desired speed"), ("politeness",))
            for name in names
            for field in fields
        ]
        for label, value, bound in zip(labels, values, bounds, strict=False):
            if not abs(value) <= max(bound, float(np.float32(bound))):
                raise ValueError(
                    f"{option}: the {label} must be finite and within {bound:g} of zero, got {value:g}"
                )


def _numbers(value: Any, option: str, shapes: list[tuple[int, ...]]) -> Floats:
    try:
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{option} must be an array of numbers, got {value!r}") from None
    if array.shape not in shapes:
        raise ValueError(f"{option} must have shape {shapes[0]}, got {array.shape}")
    return array
