"""Observations: making them from a state, and getting the state back from one.

Every entry is (a - b) / unit, where a and b are entries of the state vector or constants. Units are powers
of two, so that scaling adds no rounding.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats
from ..physics.model import CAR_FIELDS, CAR_SIZE
from ..physics.state import GOAL_SIZE, State, StateSpace, split
from ..scenario import AUTO, Scenario

Observation = NDArray[np.float32]

OWN_SIZE = CAR_SIZE + 1 + GOAL_SIZE  # the entries with which an observation begins
OTHER_FIELDS = (*CAR_FIELDS, "goal y", "desired speed")  # which then follow for each other car
RELATIVE_TO = [0, 1, 2, 3, 1, 2]  # the field of the observer that is taken from each of those
_NUMBER_UNIT = 256.0


class Units(NamedTuple):
    """What an observation's entries are divided by. The defaults suit a walking pace."""

    own: tuple[float, ...] = (64.0, 4.0, 2.0, 0.5)  # x, y, speed, heading
    relative: tuple[float, ...] = (8.0, 4.0, 1.0, 0.5)
    goal: tuple[float, ...] = (4.0, 1.0)  # goal y, desired speed
    size: tuple[float, ...] = (8.0, 2.0)  # length, width
    politeness: float = 4.0

    @classmethod
    def of(cls, scenario: Scenario) -> "Units":
        if scenario.observation_units != AUTO:
            return cls()
        speed, lane = _power_of_two(max(scenario.top_speed, 1.0)), _power_of_two(scenario.lane_width)
        distance = _power_of_two(speed * scenario.horizon * scenario.time_step)
        heading, closing = min(lane / speed / 2, 0.5), max(speed / 4, 1.0)  # a lane in 2 s
        return cls(
            (distance, lane, speed, heading), (max(2 * speed, 8.0), lane, closing, heading), (lane, closing)
        )


def _power_of_two(value: float) -> float:
    return 2.0 ** round(math.log2(value))


class Observer:
    """Each car sees itself first, then the others in the order of their numbers."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.units = scenario, Units.of(scenario)
        space = StateSpace(scenario)
        self._state_size = space.size
        self._constants = [0.0, 1.0, float(scenario.horizon)]
        table = [self._entries(car) for car in range(len(scenario.cars))]
        self.labels = tuple(entry[0] for entry in table[0])
        self.size, self.positions = len(self.labels), {label: k for k, label in enumerate(self.labels)}
        self._plus, self._minus = (np.array([[entry[k] for entry in row] for row in table]) for k in (1, 2))
        self._scale = np.array([1 / entry[3] for entry in table[0]])
        self._scales = np.tile(self._scale, (len(table), 1))  # broadcasting costs more than the arithmetic
        largest = np.concatenate([space.bounds(scenario.horizon), self._constants])
        bound = ((largest[self._plus] + largest[self._minus]) * self._scale).max(axis=0)
        self.bound = np.nextafter(np.maximum(bound, 1.0).astype(np.float32), np.float32(np.inf))

    def observe(self, state: list[float]) -> Observation:
        """(N, size), from a state vector."""
        values = np.fromiter(state + self._constants, np.float64)
        return ((values.take(self._plus) - values.take(self._minus)) * self._scales).astype(np.float32)

    def observe_batch(self, states: Floats) -> Observation:
        """(B, N, size), from state vectors as the columns of `states`."""
        values: list[Any] = [*states, *self._constants]
        # Padded, because transposing rows whose length is a power of two thrashes the cache.
        entries = np.empty((*self._plus.shape, states.shape[1] + 16), np.float32)[..., :-16]
        for (car, k), plus in np.ndenumerate(self._plus):
            entries[car, k] = (values[plus] - values[self._minus[car, k]]) * self._scale[k]
        return np.ascontiguousarray(entries.transpose(2, 0, 1))

    def checked(self, car: str, observation: Any) -> Floats:
        """An observation that a policy was handed, as float64."""
        self.scenario.index(car, "observations")
        try:
            values = np.asarray(observation, dtype=np.float64)
        except (TypeError, ValueError):
            raise ValueError(f"the observation of {car} is not an array of numbers") from None
        if values.shape != (self.size,):
            raise ValueError(
                f"the observation of {car} has shape {values.shape}, but scenario {self.scenario.name!r} "
                f"gives ({self.size},)"
            )
        if not np.isfinite(values).all():
            raise ValueError(f"the observation of {car} contains NaN or infinity")
        return values

    def in_units(self, observations: Any) -> Floats:
        """Any array of observations along its last axis, in metres, seconds and steps."""
        values = np.asarray(observations)
        if (
            values.dtype.kind not in "fiu"
            or values.shape[-1:] != (self.size,)
            or not np.isfinite(values).all()
        ):
            raise ValueError(
                f"observations of {self.scenario.name!r} must be finite numbers of shape (..., {self.size}), "
                f"got {values.dtype} of shape {values.shape}"
            )
        return values / self._scale

    def columns(self, seat: int) -> NDArray[np.intp]:
        """(N, 6): where the observation of car number `seat` has each car's state and goals."""
        cars, fields = np.arange(len(self.scenario.cars)), np.arange(len(OTHER_FIELDS))
        columns = OWN_SIZE + len(fields) * (cars - (cars > seat))[:, None] + fields
        columns[seat] = fields + (fields >= CAR_SIZE)  # the time left stands between
        return columns

    def decode(self, observations: Mapping[str, Any]) -> State:
        """The state behind one or more cars' observations, to float32 precision."""
        checked = {car: self.checked(car, observation) for car, observation in observations.items()}
        name = min(checked, key=self.scenario.index)
        car, count = self.scenario.index(name), len(self.scenario.cars)
        differences = checked[name] / self._scale
        plus, minus = self._plus[car], self._minus[car]
        values = np.array([0.0] * self._state_size + self._constants)
        values[plus[:CAR_SIZE]] = differences[:CAR_SIZE]
        rest = slice(CAR_SIZE + 1, CAR_SIZE + 1 + GOAL_SIZE + (count - 1) * (CAR_SIZE + GOAL_SIZE))
        values[plus[rest]] = differences[rest] + values[minus[rest]]
        if self.scenario.draws_politeness:
            values[plus[-count:]] = differences[-count:]
        steps_taken = self.scenario.horizon - differences[CAR_SIZE]
        values[self._state_size - 1] = min(max(steps_taken, 0), self.scenario.horizon)
        state = State.from_vector(values[: self._state_size], count)
        lanes = np.array(self.scenario.lanes)
        state.goals[:, 0] = lanes[np.abs(state.goals[:, :1] - lanes).argmin(axis=1)]
        return state

    def _entries(self, me: int) -> list[tuple[str, int, int, float]]:
        """Each entry's label, the positions of a and b, and its unit."""
        scenario, count, units = self.scenario, len(self.scenario.cars), self.units
        zero, one, horizon = range(self._state_size, self._state_size + 3)
        seen = [me, *(car for car in range(count) if car != me)]
        who = ["own", *(f"other {k}" for k in range(1, count))]
        own = range(me * CAR_SIZE, (me + 1) * CAR_SIZE)

        def goals(k: int) -> list[tuple[str, int, int, float]]:
            at = count * CAR_SIZE + seen[k] * GOAL_SIZE
            return [
                (f"{who[k]} goal y", at, own[1], units.goal[0]),
                (f"{who[k]} desired speed", at + 1, own[2], units.goal[1]),
            ]

        def constant(label: str, value: float, unit: float) -> tuple[str, int, int, float]:
            self._constants.append(value)
            return label, self._state_size + len(self._constants) - 1, zero, unit

        entries = [(f"own {CAR_FIELDS[f]}", own[f], zero, units.own[f]) for f in range(CAR_SIZE)]
        entries += [("time left", horizon, self._state_size - 1, float(scenario.horizon)), *goals(0)]
        for k in range(1, count):
            at = seen[k] * CAR_SIZE
            entries += [
                (f"{who[k]} {CAR_FIELDS[f]}", at + f, own[f], units.relative[f]) for f in range(CAR_SIZE)
            ]
            entries += goals(k)
        for a in range(count):
            for b in range(count):
                if a != b:
                    flag = one if seen[b] in scenario.yields[seen[a]] else zero
                    entries.append((f"{who[a]} yields to {who[b]}", flag, zero, 1.0))
        for k in range(1, count):
            for a, b in ((0, k), (k, 0)):
                weight = dict(scenario.politeness[seen[a]]).get(seen[b], 0.0)
                entries.append(constant(f"{who[a]} politeness to {who[b]}", weight, units.politeness))
        for k in range(count * scenario.has_sizes):
            for field, value, unit in zip(
                ("length", "width"), scenario.sizes[seen[k]], units.size, strict=True
            ):
                entries.append(constant(f"{who[k]} {field}", value, unit))
        for k in range(count * scenario.draws_politeness):
            entries.append((f"{who[k]} politeness", count * (CAR_SIZE + GOAL_SIZE) + seen[k], zero, 1.0))
        return entries


class ManyCarsObserver(Observer):
    """For more than 12 cars. The car's own number replaces the duties, politeness weights and sizes.

    Those are constants of the scenario, and a table of them would grow with the square of the cars.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.units = scenario, Units.of(scenario)
        count, units = len(scenario.cars), self.units
        others = [f"other {k}" for k in range(1, count)]
        polite = ["own", *others] if scenario.draws_politeness else []
        self.labels = (
            *(f"own {field}" for field in CAR_FIELDS),
            *("time left", "own goal y", "own desired speed"),
            *(f"{who} {field}" for who in others for field in OTHER_FIELDS),
            "own number",
            *(f"{who} politeness" for who in polite),
        )
        self.size, self.positions = len(self.labels), {label: k for k, label in enumerate(self.labels)}
        self._number_at = self.positions["own number"]
        own, other = [*units.own, scenario.horizon, *units.goal], [*units.relative, *units.goal]
        self._scale = 1 / np.array([*own, *other * len(others), _NUMBER_UNIT, *[1.0] * len(polite)])
        cars, goals = split(StateSpace(scenario).bounds(scenario.horizon), count)
        relative = (np.append(cars[0], goals[0, :GOAL_SIZE]) + cars[0, RELATIVE_TO]).tolist()
        largest = [*cars[0], 2 * scenario.horizon, *relative[CAR_SIZE:], *relative * len(others), count]
        bound = np.append(largest, goals[:, GOAL_SIZE:]) * self._scale
        self.bound = np.nextafter(np.maximum(bound, 1.0).astype(np.float32), np.float32(np.inf))

    def observe(self, state: list[float]) -> Observation:
        return self.observe_batch(np.array(state)[:, None])[0]

    def observe_batch(self, states: Floats) -> Observation:
        return self.observe_seats(states, range(len(self.scenario.cars)))

    def observe_seats(self, states: Floats, seats: Sequence[int]) -> Observation:
        """(B, seats, size): the observations of some cars only, from state vectors as columns."""
        cars, goals = (each.transpose(2, 0, 1) for each in split(states, len(self.scenario.cars)))
        table, at = np.concatenate([cars, goals[..., :GOAL_SIZE]], axis=-1), self._number_at
        observations = np.empty((len(table), len(seats), self.size), np.float32)
        row = np.empty((len(table), self.size))
        row[:, CAR_SIZE] = self.scenario.horizon - states[-1]
        for k, seat in enumerate(seats):
            relative = (table - cars[:, seat : seat + 1, RELATIVE_TO]).reshape(len(table), -1)
            first, last = seat * len(OTHER_FIELDS), (seat + 1) * len(OTHER_FIELDS)
            row[:, :CAR_SIZE] = cars[:, seat]
            row[:, CAR_SIZE + 1 : OWN_SIZE] = relative[:, first + CAR_SIZE : last]
            row[:, OWN_SIZE : OWN_SIZE + first] = relative[:, :first]
            row[:, OWN_SIZE + first : at] = relative[:, last:]
            row[:, at] = seat
            if self.scenario.draws_politeness:
                row[:, at + 1] = goals[:, seat, GOAL_SIZE]
                row[:, at + 2 : at + 2 + seat] = goals[:, :seat, GOAL_SIZE]
                row[:, at + 2 + seat :] = goals[:, seat + 1 :, GOAL_SIZE]
            observations[:, k] = row * self._scale
        return observations

    def decode(self, observations: Mapping[str, Any]) -> State:
        """The state behind the first car's observation, to float32 precision. It reads no other."""
        scenario, name = self.scenario, min(observations, key=self.scenario.index)
        values, seat = self.checked(name, observations[name]) / self._scale, scenario.index(name)
        own = values[:CAR_SIZE]
        table = values[self.columns(seat)] + own[RELATIVE_TO]
        table[seat, :CAR_SIZE] = own
        lanes = np.array(scenario.lanes)
        table[:, CAR_SIZE] = lanes[np.abs(table[:, CAR_SIZE, None] - lanes).argmin(axis=1)]
        if scenario.draws_politeness:
            politeness = np.insert(values[self._number_at + 2 :], seat, values[self._number_at + 1])
            table = np.column_stack([table, politeness])
        step = round(min(max(scenario.horizon - values[CAR_SIZE], 0), scenario.horizon))
        return State(table[:, :CAR_SIZE].copy(), table[:, CAR_SIZE:].copy(), step)


@lru_cache(maxsize=16)
def observer_for(scenario: Scenario) -> Observer:
    return ManyCarsObserver(scenario) if scenario.has_many_cars else Observer(scenario)
