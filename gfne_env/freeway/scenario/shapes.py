"""The shapes of cars: the smooth zone that one must keep out of around another, and their bodies."""

import math
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

Size = tuple[float, float]  # length and width

USUAL_SIZE = (4.5, 1.8)  # m
BODY_IN_CIRCLE = (0.85, 0.45)  # in separations, the size of a car that has none

_CORNER = 2**0.25  # a superellipse of order 4 whose axes are this much longer passes through a box's corners
_STRAIGHT = 0.03  # rad; rounds off the kink in a car's breadth across the road
_STILL = 0.1  # m/s; likewise in its speed
_TINY = 1e-12  # keeps derivatives finite where two cars coincide


class Zone(NamedTuple):
    """Where one car's centre may not be, around another's: a circle, or for `sizes` a rounded box.

    The box holds both bodies at any headings. The `headway` lengthens either shape by the distance that the
    rear car covers in that time.
    """

    along: float  # m, at rest
    across: float  # m, when both are straight
    headway: float
    sizes: tuple[Size, Size] | None

    @classmethod
    def of_sizes(cls, first: Size, second: Size, headway: float) -> "Zone":
        along = (math.hypot(*first) + math.hypot(*second)) / 2
        across = _half_breadth(first, 0.0, math) + _half_breadth(second, 0.0, math)
        return cls(_CORNER * along, _CORNER * across, headway, (first, second))

    @property
    def is_circle(self) -> bool:
        return self.sizes is None and not self.headway

    def extent(self, car: Any, other: Any, xp: ModuleType) -> tuple[Any, Any, Any]:
        """How far ahead of `car` the zone for `other` is centred, and its half length and half width."""
        centre, along, across = 0.0, self.along, self.across
        if self.headway:
            mine, theirs = (self.headway / 2 * xp.sqrt(c[2] * c[2] + _STILL**2) for c in (car, other))
            centre, along = mine - theirs, along + mine + theirs
        if self.sizes is not None:
            breadths = _half_breadth(self.sizes[0], car[3], xp) + _half_breadth(self.sizes[1], other[3], xp)
            across = _CORNER * breadths
        return centre, along, across

    def clearance(self, car: Any, other: Any, xp: ModuleType) -> Any:
        """In metres across the road. Along it, a metre counts for less as the zone is longer."""
        dx, dy = other[0] - car[0], other[1] - car[1]
        if self.is_circle:
            return xp.sqrt(dx * dx + dy * dy + _TINY) - self.across
        centre, along, across = self.extent(car, other, xp)
        return (_norm((dx - centre) / along, dy / across, self.sizes is not None, xp) - 1) * self.across

    def clearance_with(self, longer: Any, wider: Any, car: Any, other: Any, xp: ModuleType) -> Any:
        """The same for straight cars, in a zone whose half length and half width are that much greater."""
        centre, along, _ = self.extent(car, other, xp)
        x, y = (other[0] - car[0] - centre) / (along + longer), (other[1] - car[1]) / (self.across + wider)
        return (_norm(x, y, self.sizes is not None, xp) - 1) * (self.across + wider)

    def reach(self, speed: float) -> float:
        """The distance between centres at which a car follows another at that speed."""
        return self.along + self.headway * abs(speed)


def overlap_depth(sizes: tuple[Size, Size], headings: Any, start: Any, end: Any) -> Any:
    """How deep two boxes overlap at worst, while the offset between them moves in a line. Negative if never.

    The moving box sweeps a convex shape, so some axis of the boxes, or the one across the motion, separates
    the two unless they meet. `start` and `end` are (x, y), and all values may be arrays.
    """
    middle, half = (np.add(start, end) / 2), np.subtract(end, start) / 2
    angles = [*headings, *(heading + np.pi / 2 for heading in headings), np.arctan2(-half[0], half[1])]
    depths = []
    for angle in angles:
        cos, sin = np.cos(angle), np.sin(angle)
        depth = np.abs(half[0] * cos + half[1] * sin) - np.abs(middle[0] * cos + middle[1] * sin)
        for (length, width), heading in zip(sizes, headings, strict=True):
            depth += (length * np.abs(np.cos(angle - heading)) + width * np.abs(np.sin(angle - heading))) / 2
        depths.append(depth)
    return np.min(depths, axis=0)


def nearest_on_line(start: Any, end: Any, boxy: bool = False) -> Any:
    """The least distance from the origin between two points (x, y), in the 4-norm if `boxy`.

    Values may also be symbols.
    """
    dx, dy = end[0] - start[0], end[1] - start[1]
    wx, wy = (d / (d * d + _STILL**2) ** (1 / 3) if boxy else d for d in (dx, dy))  # smooth cube roots
    share = np.minimum(np.maximum(-(start[0] * wx + start[1] * wy) / (dx * wx + dy * wy + _TINY), 0.0), 1.0)
    x, y = start[0] + share * dx, start[1] + share * dy
    return _norm(x, y, boxy, np)


def _norm(x: Any, y: Any, boxy: bool, xp: ModuleType) -> Any:
    x, y = x * x, y * y
    return xp.sqrt((xp.sqrt(x * x + y * y + _TINY**2) if boxy else x + y) + _TINY)


def _half_breadth(size: Size, heading: Any, xp: ModuleType) -> Any:
    sin = xp.sin(heading)
    return (size[1] + size[0] * xp.sqrt(sin * sin + _STRAIGHT**2)) / 2
