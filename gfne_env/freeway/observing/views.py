"""Fixed-size views of the road. Each is a pure function of a car's full observation."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Floats
from ..physics import model
from ..physics.many_cars import car_table, politeness_between
from ..physics.neighbours import nearest_cars
from ..physics.state import GOAL_SIZE, split
from ..scenario import MAX_CARS, Scenario
from ..scenario import fields as check
from ..scenario.fields import settle
from .observations import OTHER_FIELDS, OWN_SIZE, RELATIVE_TO, Observation, observer_for

_MOST_CELLS = 256  # along either side of a grid
_MOTION, _GOALS = tuple(f"{{}} {name}" for name in model.CAR_FIELDS), ("{} goal y", "{} desired speed")


class _Seen(NamedTuple):
    """Observations in metres and seconds. The first axis is the field, and the last of `others` the car."""

    own: Floats  # x, y, speed, heading, time left, goal y less y, desired speed less speed
    others: Floats  # x, y, speed, heading, goal y and desired speed, less its own; the two yield flags
    regard: Floats  # its politeness to each, and theirs to it
    sizes: Floats  # length and width, its own first


@lru_cache(maxsize=64)
def _columns(scenario: Scenario, patterns: tuple[str, ...], first: int, stop: int) -> Any:
    """(patterns, cars): where an observation has those entries for a range of cars, of which 0 is its own."""
    positions, cars = (
        observer_for(scenario).positions,
        ["own", *(f"other {k}" for k in range(1, stop))][first:],
    )
    return np.array([[positions[pattern.format(car)] for car in cars] for pattern in patterns], int)


def _read(scenario: Scenario, observations: ArrayLike) -> _Seen:
    if scenario.has_many_cars:
        return _read_many(scenario, observations)
    values, count = observer_for(scenario).in_units(observations), len(scenario.cars)
    fields_first = (values.ndim - 1, *range(values.ndim - 1), values.ndim)

    def take(patterns: tuple[str, ...], first: int, stop: int) -> Floats:
        return values[..., _columns(scenario, patterns, first, stop)].transpose(fields_first)

    regard = take(("own politeness to {}", "{} politeness to own"), 1, count)
    if scenario.draws_politeness:
        (factors,) = take(("{} politeness",), 0, count)
        regard[0] *= factors[..., :1]
        regard[1] *= factors[..., 1:]
    if scenario.has_sizes:
        sizes = take(("{} length", "{} width"), 0, count)
    else:
        sizes = np.multiply.outer(scenario.sizes[0], np.ones((*values.shape[:-1], count)))
    return _Seen(
        take((*_MOTION, "time left", *_GOALS), 0, 1)[..., 0],
        take((*_MOTION, *_GOALS, "own yields to {}", "{} yields to own"), 1, count),
        regard,
        sizes,
    )


def _read_many(scenario: Scenario, observations: ArrayLike) -> _Seen:
    observer, count = observer_for(scenario), len(scenario.cars)
    values, at = observer.in_units(observations), observer.positions["own number"]
    me = values[..., at : at + 1].astype(int)
    if (me != values[..., at : at + 1]).any() or (me < 0).any() or (me >= count).any():
        raise ValueError(f"an observation's own number must be a whole one from 0 to {count - 1}, over 256")
    others = values[..., OWN_SIZE:at].reshape(*values.shape[:-1], count - 1, len(OTHER_FIELDS))
    them = np.arange(count - 1) + (np.arange(count - 1) >= me)
    factors = (
        (values[..., at + 1 : at + 2], values[..., at + 2 :]) if scenario.draws_politeness else (1.0, 1.0)
    )
    return _with_constants(scenario, values[..., :OWN_SIZE], others, me, them, factors)


def _with_constants(
    scenario: Scenario, own: Floats, others: Floats, me: Any, them: Any, factors: Any
) -> _Seen:
    """What the cars with the numbers `me` (..., 1) see of `them` (..., K), whose entries are (..., K, 6)."""
    duties, numbers = scenario.duties, np.concatenate([me, them], axis=-1)
    regard = politeness_between(scenario, me, them), politeness_between(scenario, them, me)
    return _Seen(
        np.moveaxis(own, -1, 0),
        np.array([*np.moveaxis(others, -1, 0), duties[me, them], duties[them, me]]),
        np.array([_rounded(weights) * factor for weights, factor in zip(regard, factors, strict=True)]),
        _rounded(np.array([size[numbers, 0] for size in car_table(scenario)[:2]])),
    )


def _rounded(values: Floats) -> Floats:
    """As in an observation, whose units add no rounding of their own."""
    return values.astype(np.float32).astype(float)


def views_of_states(
    view: "NearestCars | OccupancyGrid",
    scenario: Scenario,
    states: Floats,
    noise: Callable[[Any], Floats] | None = None,
    error: float = 0.0,
) -> Observation:
    """(B, N, ...): every car's view, from the `states` in the columns of an array and no full observation.

    Args:
        view: which.
        scenario: one with many cars.
        states: (size, B).
        noise: from the numbers (B, N, K) of the cars that each sees, to the errors (B, N, K, 4) in those.
        error: the metres by which that can change a distance.
    """
    cars, goals = (each.transpose(2, 0, 1) for each in split(states, len(scenario.cars)))
    rows, seats = np.arange(len(cars))[:, None, None], np.arange(cars.shape[1])
    them = nearest_cars(cars[..., 0], cars[..., 1], seats, *view._needs(scenario), error)
    table, origin = np.concatenate([cars, goals[..., :GOAL_SIZE]], axis=-1), cars[..., RELATIVE_TO]
    others = _rounded(table[rows, them] - origin[:, :, None])
    if noise is not None:
        others[..., : model.CAR_SIZE] += noise(them)
    time_left = np.broadcast_to((scenario.horizon - states[-1])[:, None, None], (*cars.shape[:2], 1))
    own = _rounded(np.concatenate([cars, time_left, (table - origin)[..., model.CAR_SIZE :]], axis=-1))
    factor = _rounded(goals[..., -1]) if scenario.draws_politeness else np.ones(cars.shape[:2])
    me, factors = np.broadcast_to(seats[:, None], time_left.shape), (factor[..., None], factor[rows, them])
    return view._of(scenario, _with_constants(scenario, own, others, me, them, factors))


@dataclass(frozen=True)
class NearestCars:
    """A flat vector of the car itself and the nearest others, so that one policy fits any number of cars.

    Attributes:
        count: how many others. Where there are fewer, the last entries are zero.
        kind: names the view in JSON.
    """

    count: int = 4
    kind: str = field(default="nearest", init=False, repr=False)

    BOUND = 10.0
    OWN, OTHER = 11, 13  # entries
    _SHOWN: ClassVar[slice | list[int]] = slice(None)  # of each other car's

    def __post_init__(self) -> None:
        settle(self, count=check.whole(self.count, "count", 1, MAX_CARS - 1))

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one car's view."""
        return (self.OWN + self.count * self.OTHER,)

    def __call__(self, scenario: Scenario, observations: ArrayLike) -> Observation:
        """The views, for any array of a `scenario`'s full `observations` along its last axis."""
        return self._of(scenario, _read(scenario, observations))

    def _needs(self, scenario: Scenario) -> tuple[int, float]:
        """How many of the nearest cars it shows, and within what distance along the road it shows all."""
        return self.count, 0.0

    def _of(self, scenario: Scenario, seen: _Seen) -> Observation:
        units, end = observer_for(scenario).units, scenario.lane_end
        x, y, speed, heading, time_left, to_goal, to_desired = seen.own
        left, right = model.road_range(scenario, x, np, _goal_y(scenario, seen), seen.sizes[1, ..., 0])
        lane = units.own[1]
        own = [
            speed / units.own[2],
            heading / units.own[3],
            time_left / scenario.horizon,
            to_goal / units.goal[0],
            to_desired / units.goal[1],
            (y - left) / lane,
            (right - y) / lane,
            np.ones_like(x) if end is None else np.clip((end.x - x) / (8 * units.relative[0]), -1, 1),
            np.zeros_like(x) if end is None else (scenario.lanes[end.lane] - y) / lane,
            *(seen.sizes[k, ..., 0] / units.size[k] for k in range(2)),
        ]
        scales = [
            1.0,
            *units.relative,
            *units.goal,
            1.0,
            1.0,
            units.politeness,
            units.politeness,
            *units.size,
        ]
        columns = [np.ones_like(seen.others[0]), *seen.others, *seen.regard, *seen.sizes[..., 1:]]
        nearest = np.argsort(np.hypot(*seen.others[:2]), axis=-1, kind="stable")[..., : self.count]
        others = np.take_along_axis(np.stack(columns, axis=-1) / scales, nearest[..., None], axis=-2)
        view = np.zeros((*x.shape, *self.shape), np.float32)
        view[..., : self.OWN] = np.stack(own, axis=-1)
        view[..., self.OWN :][..., : nearest.shape[-1] * self.OTHER] = others[..., self._SHOWN].reshape(
            *x.shape, -1
        )
        return np.clip(view, -self.BOUND, self.BOUND)


@dataclass(frozen=True)
class NearestMotions(NearestCars):
    """NearestCars without what no driver could see: the others' goal lanes, desired speeds and politeness.

    Attributes:
        count: how many others.
        kind: names the view in JSON.
    """

    kind: str = field(default="motions", init=False, repr=False)

    OTHER = 10
    _SHOWN: ClassVar[list[int]] = [0, 1, 2, 3, 4, 7, 8, 9, 11, 12]


@dataclass(frozen=True)
class OccupancyGrid:
    """Layers of cells around the car, as (layers, rows from left to right, columns from back to front).

    Attributes:
        rows: across the road, each half a lane wide.
        columns: along it.
        cell_length: in metres. None is a sixth of a second at the scenario's top speed, or half a lane.
        kind: names the view in JSON.
    """

    rows: int = 9
    columns: int = 25
    cell_length: float | None = None
    kind: str = field(default="grid", init=False, repr=False)

    BOUND = 1.0
    LAYERS = 9

    def __post_init__(self) -> None:
        settle(self, **{n: check.whole(getattr(self, n), n, 1, _MOST_CELLS) for n in ("rows", "columns")})
        if self.cell_length is not None:
            settle(self, cell_length=check.positive(self.cell_length, "cell_length"))

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one car's view."""
        return self.LAYERS, self.rows, self.columns

    def __call__(self, scenario: Scenario, observations: ArrayLike) -> Observation:
        """The views, for any array of a `scenario`'s full `observations` along its last axis."""
        return self._of(scenario, _read(scenario, observations))

    def _needs(self, scenario: Scenario) -> tuple[int, float]:
        """How many of the nearest cars it shows, and within what distance along the road it shows all."""
        return 0, (self.columns * self._length(scenario) + max(scenario.sizes)[0]) / 2

    def _length(self, scenario: Scenario) -> float:
        return self.cell_length or max(scenario.top_speed / 6, scenario.lane_width / 2)

    def _of(self, scenario: Scenario, seen: _Seen) -> Observation:
        units, width, length = observer_for(scenario).units, scenario.lane_width / 2, self._length(scenario)
        along, across = (
            (np.arange(n) - (n - 1) / 2) * size for n, size in ((self.columns, length), (self.rows, width))
        )
        x, y, speed, heading, time_left, to_goal, to_desired = seen.own[..., None, None]
        dx, dy, closing, turned, _, _, yields, _ = seen.others
        in_rows = _cover(across, width, dy[..., None], seen.sizes[1, ..., 1:, None])
        in_columns = _cover(along, length, dx[..., None], seen.sizes[0, ..., 1:, None])
        by_car = [
            np.ones_like(dx),
            closing / units.relative[2],
            (turned + heading[..., 0]) / units.own[3] / 2,
            yields,
        ]
        goal_y, own_width = _goal_y(scenario, seen)[..., None, None], seen.sizes[1, ..., :1, None]
        left, right = model.road_range(scenario, x + along, np, goal_y, own_width)
        margin = width if scenario.edge == "centre" else own_width  # so that the layer shows the road itself
        layers = [
            *(np.einsum("...k,...kr,...kc->...rc", values, in_rows, in_columns) for values in by_car),
            _cover(across[:, None], width, (left + right) / 2 - y, right - left + margin),
            _cover(across[:, None], width, to_goal, 2 * width),
            to_desired / units.goal[1],
            heading / units.own[3] / 2,
            time_left / scenario.horizon,
        ]
        shape = (*speed.shape[:-2], self.rows, self.columns)
        grid = np.stack([np.broadcast_to(layer, shape) for layer in layers], axis=-3)
        return np.clip(grid, -self.BOUND, self.BOUND).astype(np.float32)


def _cover(centres: Any, cell: float, middle: Floats, extent: Floats | float) -> Floats:
    """The share of each cell that an interval covers."""
    overlap = np.minimum(centres + cell / 2, middle + extent / 2) - np.maximum(
        centres - cell / 2, middle - extent / 2
    )
    return np.maximum(overlap / cell, 0.0)


def _goal_y(scenario: Scenario, seen: _Seen) -> Floats:
    """Exactly a lane's centre, whatever the rounding of the observation."""
    lanes = np.array(scenario.lanes)
    return lanes[np.abs((seen.own[1] + seen.own[5])[..., None] - lanes).argmin(axis=-1)]
