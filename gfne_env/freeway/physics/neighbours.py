"""Finding the cars that are near one another, in time that grows with their number, not with its square."""

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats

Numbers = NDArray[np.intp]

_ROUNDING = 1 + 1e-6  # of distances in float32, in which observations rank the cars


def overlapping(low: Floats, high: Floats) -> tuple[Numbers, Numbers, Numbers]:
    """The pairs of cars whose stretches of road overlap, by sweep and prune.

    Args:
        low: (N, B), where each car's stretch begins in each of B states.
        high: likewise, where it ends.

    Returns:
        For each pair, the lower of its cars' numbers, the higher, and the number of its state.
    """
    order = np.argsort(low, axis=0, kind="stable")
    low, high = np.take_along_axis(low, order, axis=0), np.take_along_axis(high, order, axis=0)
    found = [np.zeros((3, 0), np.intp)]
    for apart in range(1, len(low)):
        place, state = np.nonzero(low[apart:] <= high[:-apart])
        if not len(place):
            break
        one, other = order[place, state], order[place + apart, state]
        found.append(np.array([np.minimum(one, other), np.maximum(one, other), state]))
    first, second, state = np.concatenate(found, axis=1)
    return first, second, state


def nearest_cars(
    x: Floats, y: Floats, seats: Numbers, count: int, reach: float = 0.0, error: float = 0.0
) -> Numbers:
    """For each of `seats`, other cars that include its `count` nearest and all within `reach` along the road.

    Args:
        x: (B, N), of every car in B states.
        y: likewise.
        seats: (S,), the numbers of the cars that look.
        count: how many of the nearest are needed.
        reach: in metres.
        error: the metres by which whoever ranks them may misjudge their distances.

    Returns:
        (B, S, K) numbers of cars, in rising order. K is as small as serves every seat.
    """
    cars, states = x.shape[1], np.arange(len(x))[:, None, None]
    order = np.argsort(x, axis=1, kind="stable")
    place = np.argsort(order, axis=1)[:, seats, None]
    own_x, own_y = x[:, seats, None], y[:, seats, None]
    each_way = max(count, 1)
    while True:
        size = min(2 * each_way, cars - 1)
        first = np.clip(place - each_way, 0, cars - 1 - size)
        places = first + np.arange(size)
        others = order[states, places + (places >= place)]
        if size == cars - 1:
            break
        needed = np.full(place.shape, reach)
        if count:
            distances = np.hypot(x[states, others] - own_x, y[states, others] - own_y)
            needed = np.maximum(needed, np.partition(distances, count - 1)[..., count - 1 : count])
        outside = np.concatenate([first - 1, first + size + 1], axis=-1)  # the next place either way
        away = np.abs(x[states, order[states, np.clip(outside, 0, cars - 1)]] - own_x)
        if ((away > needed * _ROUNDING + error) | (outside < 0) | (outside >= cars)).all():
            break
        each_way += (each_way + 1) // 2
    return np.sort(others, axis=-1)
