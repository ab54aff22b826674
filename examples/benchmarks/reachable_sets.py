"""Proofs, by interval arithmetic on the model's own functions, that a car cannot avoid given paths."""

from types import SimpleNamespace

import numpy as np

from gfne_env.freeway import advance, clearance

OVERLAP = 1e-3  # m; the environment forgives this much, and rounding is far less
SECONDS = 3.0  # after this the bounds are too loose to prove anything
GRIDS = (3, 12, 24)  # cells along each of x, y, speed and heading; finer is tighter and slower
MOST_BOXES = 50_000  # a grid is given up beyond this, to bound the time


class Interval:
    """Arrays of lower and upper bounds. Each operation bounds its result for all values between them."""

    __array_ufunc__ = None  # so that NumPy's numbers leave the arithmetic to this class

    def __init__(self, low, high):
        self.low, self.high = low, high

    @classmethod
    def of(cls, value):
        return value if isinstance(value, cls) else cls(value, value)

    def __add__(self, other):
        other = Interval.of(other)
        return Interval(self.low + other.low, self.high + other.high)

    def __mul__(self, other):
        if other is self:
            nearest = np.clip(0.0, self.low, self.high)
            return Interval(nearest**2, np.maximum(self.low**2, self.high**2))
        other = Interval.of(other)
        corners = [a * b for a in (self.low, self.high) for b in (other.low, other.high)]
        return Interval(np.min(corners, axis=0), np.max(corners, axis=0))

    def __sub__(self, other):
        return self + -1.0 * other

    def __rsub__(self, other):
        return other + -1.0 * self

    def __truediv__(self, positive):
        positive = Interval.of(positive)
        return self * Interval(1 / positive.high, 1 / positive.low)

    __radd__, __rmul__ = __add__, __mul__

    def sqrt(self):
        return Interval(np.sqrt(self.low), np.sqrt(self.high))

    def cos(self):
        def holds(angle):
            return (self.high - angle) % (2 * np.pi) <= self.high - self.low

        ends = np.cos([self.low, self.high])
        return Interval(np.where(holds(np.pi), -1, ends.min(axis=0)), np.where(holds(0), 1, ends.max(axis=0)))

    def sin(self):
        return (self - np.pi / 2).cos()


INTERVAL_MATH = SimpleNamespace(
    sqrt=lambda x: Interval.of(x).sqrt(),
    cos=lambda x: Interval.of(x).cos(),
    sin=lambda x: Interval.of(x).sin(),
)


def state_bounds(scenario):
    """The least and the greatest (x, y, speed, heading) that the road and the speed limits allow."""
    limits, edges = scenario.limits, scenario.y_range if scenario.road_edges else (-np.inf, np.inf)
    slowest = -np.inf if limits.min_speed is None else limits.min_speed
    fastest = np.inf if limits.max_speed is None else limits.max_speed
    return np.array([(-np.inf, np.inf), edges, (slowest, fastest), (-np.inf, np.inf)]).T


def cannot_avoid(scenario, car, start, paths):
    """Whether all controls of `car` break a constraint, given `paths` {other car: (steps + 1, 4)}.

    True is a proof. False proves nothing.
    """
    steps = min(round(SECONDS / scenario.time_step), scenario.horizon)
    for cells in GRIDS:
        for low, _ in reachable_boxes(scenario, car, start, paths, steps, cells):
            if not low.size:
                return True
            if low.shape[1] > MOST_BOXES:
                break
    return False


def reachable_boxes(scenario, car, start, paths, steps, cells):
    """After each step, corners (4, boxes) that cover all that `car` can reach within its constraints."""
    controls = [Interval(-most, most) for most in scenario.limits.controls]
    least, most = state_bounds(scenario)[..., None]
    low = high = np.reshape(start, (4, 1))
    for step in range(1, steps + 1):
        moved = advance(list(map(Interval, low, high)), controls, scenario.time_step, INTERVAL_MATH)
        low = np.maximum([each.low for each in moved], least - OVERLAP)
        high = np.minimum([each.high for each in moved], most + OVERLAP)
        allowed = (low <= high).all(axis=0)
        low, high = low[:, allowed], high[:, allowed]
        for axis in range(4 if low.size else 0):
            low, high = merged(*split(low, high, axis, cells), cells)
        for other, path in paths.items():
            room = clearance(
                scenario, list(map(Interval, low, high)), path[step], INTERVAL_MATH, (car, other)
            )
            low, high = low[:, room.high >= -OVERLAP], high[:, room.high >= -OVERLAP]
        yield low, high


def cell_of(points, low, high, cells):
    """In a grid that spans all the boxes."""
    origin, extent = low.min(axis=-1, keepdims=True), high.max(axis=-1, keepdims=True)
    return np.minimum((points - origin) / np.maximum(extent - origin, 1e-9) * cells, cells - 1).astype(int)


def split(low, high, axis, cells):
    """The same set, with every box cut at the grid's lines along one axis."""
    lines = np.linspace(low[axis].min(), high[axis].max(), cells + 1)
    bottoms, tops = np.maximum(low[axis, :, None], lines[:-1]), np.minimum(high[axis, :, None], lines[1:])
    box, cell = np.nonzero(bottoms <= tops)
    low, high = low[:, box], high[:, box]
    low[axis], high[axis] = bottoms[box, cell], tops[box, cell]
    return low, high


def merged(low, high, cells):
    """A set that is no smaller: one box around all those whose centres share a cell."""
    keys = np.ravel_multi_index(cell_of((low + high) / 2, low, high, cells), (cells,) * 4)
    order = np.argsort(keys)
    firsts = np.unique(keys[order], return_index=True)[1]
    return np.minimum.reduceat(low[:, order], firsts, 1), np.maximum.reduceat(high[:, order], firsts, 1)
