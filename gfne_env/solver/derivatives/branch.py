"""The branch of equilibria through one solution, and its tangents.

On the branch the Newton step F(point, inputs) is zero, so by the implicit function theorem

    F_point tangent = -F_input

The gains move with the point, so F_point holds third derivatives of the game, which are never traced. Its
products are central differences of F, of one LQ solve each side. Every tangent is then checked by differences
of F along it, over two other steps.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ..core.krylov import Krylov
from .newton_map import NewtonMap

# Lengths are largest entries in the scales of NewtonMap, in which each variable's extent is about 1.
_ROUNDING = 1e-15  # the least error of a Newton step
_ROOT = 1e-9  # the longest Newton step at a point that counts as on the branch
_FARTHEST_ROOT = 1e-2  # from the solution. A smoothed one is verified only to the root of the tolerance
_MOST_NEWTON_STEPS = 20
_FORCING = 1e-3  # the share of the residual that each of those may leave
_LINEAR_TOLERANCE = 1e-7  # the same for a tangent
_ACCURACY = 1e-3  # the share of a tangent by which its check may correct it
_CHECKS = 4  # that a tangent may take. Each corrects it, and shortens the steps of the next
_GROWTH, _MOST_TRIALS = 100.0, 30  # between the trials of an input's step, and their number
_LEAST_STEP, _LONGEST_STEP = 1e-30, 1e9  # between which an input is searched for an effect
_NONLINEAR = 1e-2  # the bend, as a share of the slope, at which an input's step is too long

_ON_KINK = "the solution lies on a kink or a jump of the game's functions or of the gains"
_INACCURATE = "the derivative fails its check, as it does where the branch of equilibria folds or divides"
_NO_ROOT = "no point near the solution meets its conditions to rounding, with these options"


class NoDerivative(Exception):
    """Its message is the reason."""


class Tangent(NamedTuple):
    """The derivatives by one input.

    Attributes:
        point: that of NewtonMap's point.
        slacks: those of its slacks.
        rounding: an entry below this cannot be told from zero.
    """

    point: Floats
    slacks: Floats
    rounding: float


class _Differences(NamedTuple):
    """Central differences of F along a line."""

    slope: Floats
    bend: Floats  # the slope forwards, less that backwards
    slacks: Floats  # their slope


class Branch:
    """The solution is first refined to rounding. If that fails, NoDerivative is raised.

    Attributes:
        newton: the function F.
        inputs: the solution's start and parameters.
        point: the root of F at those inputs.
        slacks: those at the root.
    """

    def __init__(self, newton: NewtonMap) -> None:
        self.newton = newton
        self.inputs, self.point = self.newton.inputs, np.zeros(self.newton.size)
        self._residual, self.slacks = self.newton(self.point, self.inputs)
        self._noise = _ROUNDING
        self._refine()
        if not (length(self._residual) <= _ROOT and self.newton.z_length(self.point) <= _FARTHEST_ROOT):
            raise NoDerivative(_NO_ROOT)
        self._noise = max(length(self._residual), _ROUNDING)
        self._forget_products()

    def tangent(self, index: int) -> Tangent:
        """The derivatives by the input of that index. If they fail their check, it raises NoDerivative."""
        step, partial = self._partial(index)
        tangent = self._solve(-partial, _LINEAR_TOLERANCE, self._noise / step)
        step /= max(step * length(tangent) / self._difference, 1.0)
        rounding = 100 * self._noise / step
        for _ in range(_CHECKS):
            long, short = (self._differences(tangent, index, share * step) for share in (4.0, 0.5))
            allowed = _ACCURACY * length(tangent) + rounding
            allowed_in_z = _ACCURACY * self.newton.z_length(tangent) + rounding
            corrections = [
                self._solve(-each.slope, _FORCING, allowed_in_z * _FORCING) for each in (long, short)
            ]
            # What a kink adds to the bend does not fall with the step, as what curvature adds does.
            is_smooth = length(short.bend) <= max(length(long.bend) / 2, allowed_in_z)
            is_solved = length(long.slope) <= allowed and length(short.slope) <= allowed
            if is_smooth and is_solved and all(self.newton.z_length(c) <= allowed_in_z for c in corrections):
                return Tangent(tangent + corrections[0], long.slacks, rounding)
            self._forget_products()  # an inaccurate one would spoil every correction
            tangent, step = tangent + self._solve(-short.slope, _FORCING, allowed_in_z * _FORCING), step / 4
        raise NoDerivative(_INACCURATE if is_smooth else _ON_KINK)

    def z_derivative(self, tangent: Tangent, index: int) -> Floats:
        """That of the states and controls, (T + 1, n + m), in the game's units."""
        derivative = self.newton.z_change(tangent.point)
        if self.newton.z_length(tangent.point) <= tangent.rounding:
            derivative[:] = 0.0
        if index < self.newton.state_size:
            derivative[0, index] = 1.0
        return derivative

    def secant_error(self, tangent: Tangent, index: int, step: float) -> float:
        """About how far the secant of z over that step of the input is from the tangent."""
        residual = self._step_along(tangent.point, index, step)[0] - self._residual
        if not np.isfinite(residual).all():
            return np.inf
        return self.newton.z_length(self._solve(-residual, _FORCING, self._noise)) / abs(step)

    @property
    def _difference(self) -> float:
        """The length of a central difference. The cube root balances rounding against curvature."""
        return self._noise ** (1 / 3) / 10

    def _refine(self) -> None:
        """Newton's method on F itself, which heeds how the gains move and so converges quadratically."""
        for _ in range(_MOST_NEWTON_STEPS):
            if not length(self._residual) > 10 * _ROUNDING:
                return
            self._forget_products()
            if not self._advance(self._solve(-self._residual, _FORCING, self._noise)):
                return

    def _advance(self, change: Floats) -> bool:
        """Move by as much of the change as lowers the residual. Returns False if none of it does."""
        before = length(self._residual)
        for share in (1.0, 0.25, 0.05) if before > _ROOT else (1.0,):
            residual, slacks = self.newton(self.point + share * change, self.inputs)
            if length(residual) < (1 - share / 2) * before:
                self.point, self._residual, self.slacks = self.point + share * change, residual, slacks
                return True
        return False

    def _solve(self, right_side: Floats, share: float, noise: float) -> Floats:
        """Solve F_point x = right_side, but for that share of it or the noise in its entries."""
        tolerance = max(share * np.linalg.norm(right_side), noise * np.sqrt(len(right_side)))
        return self._krylov.solve(right_side, tolerance)

    def _forget_products(self) -> None:
        self._krylov = Krylov(self._product, self.newton.size)

    def _product(self, direction: Floats) -> Floats:
        step = self._difference / length(direction)
        up, down = (self.newton(self.point + side * direction, self.inputs) for side in (step, -step))
        return (up.change - down.change) / (2 * step)

    def _partial(self, index: int) -> tuple[float, Floats]:
        """A step of one input, and F's slope over it.

        The step is chosen by its effect. The input's size says little, as it may be all but zero.
        """
        size, still, wanted = abs(self.inputs[index]), np.zeros(self.newton.size), self._difference
        step, may_grow = max(wanted * (size or 1.0), _LEAST_STEP), True
        found, is_resolved = None, False
        for _ in range(_MOST_TRIALS):
            each = self._differences(still, index, step)
            linear, bend = step * max(length(each.slope), length(each.slacks)), step * length(each.bend)
            effect = linear + bend
            is_too_long = not effect <= _GROWTH * wanted
            is_bent = bend > _NONLINEAR * effect + _GROWTH * self._noise
            if (found and is_too_long) or (is_resolved and is_bent):
                break
            if is_too_long:
                step, may_grow = step / _GROWTH, False
                continue
            # An effect that rounding hides counts as none only over a step of ordinary length.
            is_ordinary = step > wanted * max(size, 1.0) / _GROWTH
            found, is_resolved = (step, each.slope), is_ordinary or linear * _ACCURACY > _GROWTH * self._noise
            if effect > wanted / 10 or not may_grow or step > _LONGEST_STEP * max(size, 1.0):
                break
            step *= min(wanted / max(effect, self._noise), _GROWTH**2)
        if not (found and is_resolved):
            raise NoDerivative(_ON_KINK)
        return found

    def _differences(self, tangent: Floats, index: int, step: float) -> _Differences:
        size = abs(self.inputs[index])
        step = (size + step) - size  # one that the input can take exactly
        (up, slacks_up), (down, slacks_down) = (self._step_along(tangent, index, s) for s in (step, -step))
        bend = (up + down - 2 * self._residual) / step
        return _Differences((up - down) / (2 * step), bend, (slacks_up - slacks_down) / (2 * step))

    def _step_along(self, tangent: Floats, index: int, step: float) -> tuple[Floats, Floats]:
        inputs = self.inputs.copy()
        inputs[index] += step
        return self.newton(self.point + step * tangent, inputs)


def length(vector: Floats) -> float:
    """The largest entry's magnitude, or NaN if any entry is."""
    return float(np.abs(vector).max(initial=0.0))
