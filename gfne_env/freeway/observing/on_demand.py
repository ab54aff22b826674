"""Full observations of many cars, which are made only when they are read.

Together they grow with the square of the cars, and any one of them tells a driver the whole state.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ...arrays import Floats
from ..physics.state import split
from .observations import Observation


class ArrayOnDemand:
    """Stands for the observations (B, N, size) of the `states` in the columns of an array.

    Indexing it, or `np.asarray`, gives real arrays.
    """

    ndim, dtype = 3, np.dtype(np.float32)

    def __init__(self, observer: Any, states: Floats) -> None:
        self.observer, self.states = observer, states
        self.shape = states.shape[1], len(observer.scenario.cars), observer.size

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Observation]:
        return (self[b] for b in range(len(self)))

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return self.observer.observe_batch(self.states).astype(dtype or self.dtype, copy=False)

    def __getitem__(self, key: Any) -> Observation:
        key = key if isinstance(key, tuple) else (key,)
        if any(each is None or each is Ellipsis for each in key):
            return np.asarray(self)[key]
        made: list[Any] = []
        within: list[Any] = []
        for index, count in zip((*key, slice(None))[:2], self.shape, strict=False):
            wanted = np.arange(count)[index]
            if isinstance(index, slice):
                made.append(wanted)
                within.append(slice(None))
            else:
                made.append(np.unique(wanted))
                within.append(made[-1].searchsorted(wanted))
        return self.observer.observe_seats(self.states[:, made[0]], made[1].tolist())[(*within, *key[2:])]

    def own_cars(self) -> Floats:
        """(4, B, N): each car's own x, y, speed and heading, rounded as its observation has them."""
        return split(self.states, self.shape[1])[0].transpose(1, 2, 0).astype(np.float32).astype(float)


class DictOnDemand(Mapping[str, Observation]):
    """Stands for the observations of some `cars`, by name, in one `state`."""

    def __init__(self, observer: Any, state: Floats, cars: Iterable[str]) -> None:
        self.observer, self.state, self._cars = observer, state, dict.fromkeys(cars)

    def __len__(self) -> int:
        return len(self._cars)

    def __iter__(self) -> Iterator[str]:
        return iter(self._cars)

    def __contains__(self, car: object) -> bool:
        return car in self._cars

    def __getitem__(self, car: str) -> Observation:
        if car not in self._cars:
            raise KeyError(car)
        return self.observer.observe_seats(self.state[:, None], [self.observer.scenario.index(car)])[0, 0]


def of_cars(observations: Mapping[str, Any], cars: Iterable[str]) -> Mapping[str, Any]:
    """The observations of only those `cars`, without making any."""
    if isinstance(observations, DictOnDemand):
        return DictOnDemand(observations.observer, observations.state, cars)
    return {car: observations[car] for car in cars}


def of_rows(observations: Any, rows: Any) -> Any:
    """The observations of only those `rows` of a batch, without making any."""
    if isinstance(observations, ArrayOnDemand):
        return ArrayOnDemand(observations.observer, observations.states[:, rows])
    return observations[rows]


def of_row(observations: Any, row: int, seats: Mapping[str, int]) -> Mapping[str, Any]:
    """The observations by name of the cars in some `seats`, in one `row` of a batch, without making any."""
    if isinstance(observations, ArrayOnDemand):
        return DictOnDemand(observations.observer, observations.states[:, row], seats)
    return {car: observations[row, seat] for car, seat in seats.items()}
