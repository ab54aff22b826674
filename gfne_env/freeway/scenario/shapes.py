"""The shapes of cars: the smooth zone that one must keep out of around another, and their bodies."""

import math
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

Size = tuple[float, float]  # length and width

USUAL_SIZE = (4.5, 1.8)  # m
BODY_IN_CIRCLE = (0.85, 0.45)  # in separations, the size of a car that has none

ROUNDED, FITTED = "rounded", "fitted"

# A zone is a superellipse of one of these orders. With axes 2 ** (1 / order) times a box's, it holds the box.
CIRCLE_ORDER, ROUNDED_ORDER, FITTED_ORDER = 2, 4, 8
_STRAIGHT = {ROUNDED_ORDER: 0.03, FITTED_ORDER: 0.01}  # rad; rounds off the kink in a car's breadth
_STILL = 0.1  # m/s; likewise in its speed
_TINY = 1e-12  # keeps derivatives finite where two cars coincide


class Zone(NamedTuple):
    """Where one car's centre may not be, around another's: a circle, or for `sizes` a rounded box.

    The box holds both bodies. A rounded one has their diagonals for its length, and a fitted one grows only
    as they turn. The `headway` lengthens any shape by the distance that the rear car covers in that time.
    The lengths may be symbols.
    """

    along: Any  # m, at rest
    across: Any  # m, when both are straight
    headway: Any
    sizes: tuple[Size, Size] | None
    is_fitted: bool = False

    @classmethod
    def of_sizes(
        cls, first: Size, second: Size, headway: Any, is_fitted: bool = False, xp: ModuleType = math
    ) -> "Zone":
        zone = cls(0.0, 0.0, headway, (first, second), is_fitted)
        along, across = zone._box((0.0, 0.0), xp)
        if not is_fitted:
            along = zone.corner * ((xp.hypot(*first) + xp.hypot(*second)) / 2)
        return zone._replace(along=along, across=across)

    @property
    def order(self) -> int:
        return CIRCLE_ORDER if self.sizes is None else FITTED_ORDER if self.is_fitted else ROUNDED_ORDER

    @property
    def has_headway(self) -> bool:
        return not (isinstance(self.headway, float | int) and self.headway == 0)

    @property
    def is_circle(self) -> bool:
        return self.sizes is None and not self.has_headway

    @property
    def longest(self) -> Any:
        """Cars that are further apart than this along the road do not touch, at any headings."""
        if self.sizes is None or not self.is_fitted:
            return self.along
        if isinstance(self.along, np.ndarray):
            return np.maximum(self.along, sum(np.hypot(*size) for size in self.sizes) / 2)
        return max(self.along, sum(math.hypot(*size) for size in self.sizes) / 2)

    def extent(self, car: Any, other: Any, xp: ModuleType) -> tuple[Any, Any, Any]:
        """How far ahead of `car` the zone for `other` is centred, and its half length and half width."""
        along, across = self.along, self.across
        if self.sizes is not None:
            along, across = self._box((car[3], other[3]), xp)
        return *self._with_headway(along, car, other, xp), across

    def clearance(self, car: Any, other: Any, xp: ModuleType) -> Any:
        """In metres across the road. Along it, a metre counts for less as the zone is longer."""
        dx, dy = other[0] - car[0], other[1] - car[1]
        if self.is_circle:
            return xp.sqrt(dx * dx + dy * dy + _TINY) - self.across
        centre, along, across = self.extent(car, other, xp)
        return (_norm((dx - centre) / along, dy / across, self.order, xp) - 1) * self.across

    def clearance_with(self, longer: Any, wider: Any, car: Any, other: Any, xp: ModuleType) -> Any:
        """The same for straight cars, in a zone whose half length and half width are that much greater."""
        centre, along = self._with_headway(self.along, car, other, xp)
        x, y = (other[0] - car[0] - centre) / (along + longer), (other[1] - car[1]) / (self.across + wider)
        return (_norm(x, y, self.order, xp) - 1) * (self.across + wider)

    def reach(self, speed: float) -> float:
        """The distance between centres at which a car follows another at that speed."""
        return self.along + self.headway * abs(speed)

    @property
    def straight(self) -> float:
        """The sine of the heading that a straight car with sizes is taken to have."""
        return _STRAIGHT[self.order]

    @property
    def corner(self) -> float:
        """The factor by which the zone exceeds the box that it holds."""
        return 2 ** (1 / self.order)

    def _box(self, headings: tuple[Any, Any], xp: ModuleType) -> tuple[Any, Any]:
        """The half length and half width for cars with sizes, at these headings."""
        assert self.sizes is not None
        (length, width), (other_length, other_width) = self.sizes
        sin, other_sin = (xp.sqrt(s * s + _STRAIGHT[self.order] ** 2) for s in map(xp.sin, headings))
        across = self.corner * ((width + length * sin) / 2 + (other_width + other_length * other_sin) / 2)
        if not self.is_fitted:
            return self.along, across
        return self.corner * (length + width * sin + other_length + other_width * other_sin) / 2, across

    def _with_headway(self, along: Any, car: Any, other: Any, xp: ModuleType) -> tuple[Any, Any]:
        if not self.has_headway:
            return 0.0, along
        mine, theirs = (self.headway / 2 * xp.sqrt(c[2] * c[2] + _STILL**2) for c in (car, other))
        return mine - theirs, along + mine + theirs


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


def nearest_on_line(start: Any, end: Any, order: int = CIRCLE_ORDER) -> Any:
    """The least distance from the origin between two points (x, y), in the norm of that `order`.

    Values may also be symbols.
    """
    wx, wy = dx, dy = end[0] - start[0], end[1] - start[1]
    if order != CIRCLE_ORDER:  # smooth roots, of degree order - 1
        wx, wy = (d / (d * d + _STILL**2) ** ((order - 2) / (2 * order - 2)) for d in (dx, dy))
    share = np.minimum(np.maximum(-(start[0] * wx + start[1] * wy) / (dx * wx + dy * wy + _TINY), 0.0), 1.0)
    x, y = start[0] + share * dx, start[1] + share * dy
    return _norm(x, y, order, np)


def _norm(x: Any, y: Any, order: int, xp: ModuleType) -> Any:
    x, y = x * x, y * y
    if order == CIRCLE_ORDER:
        return xp.sqrt(x + y + _TINY)
    x, y = x * x, y * y
    fourth_power = x + y if order == ROUNDED_ORDER else xp.sqrt(x * x + y * y + _TINY**4)
    return xp.sqrt(xp.sqrt(fourth_power + _TINY**2) + _TINY)
