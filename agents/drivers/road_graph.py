"""A graph network over the cars, and its inputs. The same code runs on NumPy's arrays and on torch's.

Every car hears from every other, twice, so it can answer what a neighbour is answering. Of more than 12 cars,
each hears from the nearest only. One pass gives the controls of all the cars.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gfne_env.arrays import Floats
from gfne_env.freeway import Scenario
from gfne_env.freeway.observing.observations import observer_for
from gfne_env.freeway.physics import model
from gfne_env.freeway.physics.many_cars import car_table, politeness_between
from gfne_env.freeway.physics.neighbours import nearest_cars

CAR_INPUTS, PAIR_INPUTS = 26, 16
_EMBEDDING, _MESSAGE, _HIDDEN = 64, 64, 128
_LARGEST = 6.0  # of an input
_SIGHT = 1.5  # units of distance, at which a message counts half
_AHEAD = (2.0, 5.0)  # s for which a car looks along the road
_SOON = 2.0  # s
_HEARD = 8  # others, among many cars
_ACROSS = 3.0  # m along the road that a metre across it counts as, in choosing those


def _round_of(name: str, width: int) -> dict[str, tuple[int, int]]:
    return {
        f"{name} pair": (PAIR_INPUTS, _MESSAGE),
        f"{name} hearer": (width, _MESSAGE),
        f"{name} speaker": (width, _MESSAGE),
        f"{name} message": (_MESSAGE, _MESSAGE),
        f"{name} own": (width, _HIDDEN),
        f"{name} heard": (_MESSAGE, _HIDDEN),
    }


# The inputs and outputs of each. A layer is one matrix, whose last row is the bias.
LAYERS = {
    "embedding": (CAR_INPUTS, _EMBEDDING),
    **_round_of("first", _EMBEDDING),
    **_round_of("second", _HIDDEN),
    "hidden": (_HIDDEN, _HIDDEN),
    "controls": (_HIDDEN, model.CONTROL_SIZE),
}


class Graph(NamedTuple):
    """For B states of N cars, in float32."""

    cars: Any  # (B, N, CAR_INPUTS)
    pairs: Any  # (B, N, N - 1, PAIR_INPUTS), of each car with the others in order
    nearness: Any  # (B, N, N - 1, 1)


def forward(layers: Mapping[str, Any], graph: Graph, silu: Callable[[Any], Any], heard: Any = None) -> Any:
    """(B, N, 2), in `control_units`. `heard` is what the graph was made with."""

    def layer(name: str, values: Any) -> Any:
        matrix = layers[name]
        flat = values.reshape(-1, values.shape[-1]) @ matrix[:-1] + matrix[-1]
        return flat.reshape(*values.shape[:-1], matrix.shape[1])

    cars = silu(layer("embedding", graph.cars))
    others: Any = (slice(None), _others(cars.shape[1]))
    if heard is not None:
        others = np.arange(len(heard))[:, None, None], heard
    for name in ("first", "second"):
        speakers, hearers = (
            layer(f"{name} speaker", cars)[others],
            layer(f"{name} hearer", cars)[:, :, None],
        )
        messages = silu(
            layer(f"{name} message", silu(layer(f"{name} pair", graph.pairs) + speakers + hearers))
        )
        cars = silu(layer(f"{name} own", cars) + layer(f"{name} heard", (messages * graph.nearness).sum(2)))
    return layer("controls", silu(layer("hidden", cars)))


def control_units(scenario: Scenario) -> Floats:
    """An acceleration and a turn rate that are both ordinary, by the units of the observations."""
    units = observer_for(scenario).units
    return np.array([units.relative[2] / 8, units.own[3] / 3])


def heard_cars(scenario: Scenario, cars: Floats) -> Any:
    """(B, N, K): the others that each of many cars (N, 4, B) hears from. None where there are few."""
    if not scenario.has_many_cars:
        return None
    x, seats = cars[:, 0].T, np.arange(len(cars))
    y = cars[:, 1].T * _ACROSS  # so that in a jam a car still hears the one ahead of it
    near, states = nearest_cars(x, y, seats, _HEARD), np.arange(len(x))[:, None, None]
    distances = np.hypot(x[states, near] - x[..., None], y[states, near] - y[..., None])
    return np.take_along_axis(near, distances.argsort(axis=-1, kind="stable")[..., :_HEARD], axis=-1)


def graph_of(scenario: Scenario, cars: Floats, goals: Floats, steps: Floats, heard: Any = None) -> Graph:
    """From states as the batched environment keeps them: (N, 4, B), (N, 2 or 3, B) and (B,).

    Its pairs are of each car with those that are `heard`, or with all the others.
    """
    units, constants = observer_for(scenario).units, _constants(scenario)
    me = np.arange(len(cars))[:, None, None]
    them = _others(len(cars))[..., None] if heard is None else heard.transpose(1, 2, 0)
    others = them[..., 0] if heard is None else (them, np.arange(len(steps)))
    (distance, lane, closing, turned), end = units.relative, scenario.lane_end
    (x, y, speed, heading), (goal_y, desired) = cars.swapaxes(0, 1), goals.swapaxes(0, 1)[:2]
    length, width = car_table(scenario)[:2]
    left_seconds, sideways = (scenario.horizon - steps) * scenario.time_step, speed * np.sin(heading)
    left, right = model.road_range(scenario, x + np.multiply.outer((0.0, *_AHEAD), speed), np, goal_y, width)
    rooms = np.empty((2, 1 + len(_AHEAD), *x.shape))
    rooms[0], rooms[1] = y - left, right - y
    own = [
        2 * (speed - units.own[2]) / closing + 1,
        2 * heading / turned,
        left_seconds / 8,
        2 * np.exp(-left_seconds / 1.5),
        (goal_y - y) / lane,
        np.tanh(4 * (goal_y - y) / lane),
        2 * (desired - speed) / closing,
        *(np.minimum(rooms, 2 * lane) / lane).reshape(-1, *x.shape),
        0.0 if end is None else 1 - np.clip((end.x - x) / (4 * distance), -0.25, 1.0),
        0.0 if end is None else (scenario.lanes[end.lane] - y) / lane,
        np.sin(2 * np.pi * (y - scenario.lanes[0]) / scenario.lane_width) / 2,
        *constants,
    ]
    dx, dy, dv, across = (each[others] - each[:, None] for each in (x, y, speed, sideways))
    factor = goals[:, 2] if scenario.draws_politeness else np.ones_like(x)
    pairs = [
        2 * dx / distance,
        np.tanh(8 * dx / distance),
        np.tanh(3 * (dx + _SOON * dv) / distance),
        2 * np.exp(-5 * np.maximum(np.abs(dx) - (length[me, 0] + length[them, 0]) / 2, 0.0) / distance),
        dy / lane,
        np.exp(-6 * np.square(np.square(dy / scenario.lane_width))),
        (dy + _SOON * across) / lane,
        2 * dv / closing,
        (goal_y[others] - y[:, None]) / lane,
        (goal_y[:, None] - y[others]) / lane,
        goal_y[others] == goal_y[:, None],
        2 * (desired[others] - desired[:, None]) / closing,
        politeness_between(scenario, me, them) * factor[:, None],
        politeness_between(scenario, them, me) * factor[others],
        scenario.duties[me, them],
        scenario.duties[them, me],
    ]
    nearness = 1 / (1 + np.square(np.square(dx / (_SIGHT * distance))))
    return Graph(_packed(own, x.shape), _packed(pairs, dx.shape), _packed([nearness], dx.shape))


def _packed(inputs: list[Any], shape: tuple[int, ...]) -> Any:
    """With the batch first, and the inputs last."""
    array = np.empty((len(inputs), *shape), np.float32)
    for row, values in zip(array, inputs, strict=True):
        row[...] = values
    return np.minimum(np.maximum(array.swapaxes(0, -1), -_LARGEST, order="C"), _LARGEST)


@lru_cache(maxsize=16)
def _others(count: int) -> Any:
    """(N, N - 1)."""
    return np.array([[j for j in range(count) if j != i] for i in range(count)], int).reshape(
        count, count - 1
    )


@lru_cache(maxsize=16)
def _constants(scenario: Scenario) -> Floats:
    """(inputs, N, 1): what the scenario fixes of each car."""
    units, limits = observer_for(scenario).units, scenario.limits
    push, turn = control_units(scenario)
    cars = []
    for w, (length, width) in zip(scenario.car_weights, scenario.sizes, strict=True):
        terms = [
            w.lane * units.relative[1] ** 2,
            w.speed * units.relative[2] ** 2,
            w.heading * units.relative[3] ** 2,
            (w.steering or w.control) * units.relative[3] ** 2,
            w.gap * bool(scenario.comfort_gap),
        ]
        costs = np.log(0.1 + np.divide(terms, 10 * w.control * push**2))
        shape = [length / 8, width / 2, scenario.comfort_gap / units.relative[0]]
        cars.append([*costs, *shape, limits.turn_rate / turn / 4, scenario.goal_tolerance])
    return np.transpose(cars)[..., None]
