"""The LQ step as a function of the point, which is the residual of Newton-Krylov and of the derivatives."""

from collections.abc import Callable

import numpy as np

from ...arrays import Floats
from ...compiler.kernels import Flags
from ...games.symbolic.layout import Point
from .scales import measure, variable_range
from .workspace import Workspace


class StepMap:
    """A function from a move away from the workspace's point to the LQ step there.

    Both are one vector of z, the costates and the multipliers, over their scales.

    Args:
        work: approximated at that point.
        solve: approximates the game at the workspace's point and completes its step, or returns False.
        positive: (stages, R), the multipliers that must stay so. They move by their logarithms.
        scales: which broadcast to the point's arrays. None takes the range of each variable.
    """

    def __init__(
        self,
        work: Workspace,
        solve: Callable[[], bool],
        positive: Flags | None = None,
        scales: Point | None = None,
    ) -> None:
        k, step = work.first, work.step
        self._solve = solve
        self._point = [array[k:] for array in work.point]
        self._step = step.z[k:], step.costates[k:], step.multipliers[k:]
        self._origin = np.concatenate(self._point, axis=None)
        pairs = zip(scales or _ranges(work), self._point, strict=True)
        self.scales = np.concatenate(
            [np.broadcast_to(scale, array.shape) for scale, array in pairs], axis=None
        )
        self.size = len(self._origin)
        self._costates = self._point[0].size  # where they begin, and likewise the multipliers
        self._multipliers = self._costates + self._point[1].size
        self._positive = self._multipliers + np.flatnonzero(False if positive is None else positive)

    def __call__(self, move: Floats) -> Floats:
        self._place(move)
        return self.step()

    def step(self) -> Floats:
        """Solve the LQ game at the workspace's point. The step is NaN where there is none."""
        if not self._solve():
            return np.full(self.size, np.nan)
        here, step = np.concatenate(self._point, axis=None), np.concatenate(self._step, axis=None)
        step[self._costates :] -= here[self._costates :]
        scaled = step / self.scales
        scaled[self._positive] = step[self._positive] / here[self._positive]
        return scaled

    def _place(self, move: Floats) -> None:
        here = self._origin + self.scales * move
        here[self._positive] = self._origin[self._positive] * np.exp(move[self._positive])
        z, costates, multipliers = (array.ravel() for array in self._point)
        a, b = self._costates, self._multipliers
        z[:], costates[:], multipliers[:] = here[:a], here[a:b], here[b:]


def _ranges(work: Workspace) -> Point:
    measure(work)
    k, scales = work.first, work.scales
    return Point(
        np.array([variable_range(work, c) for c in range(work.point.z.shape[1])]),
        np.maximum(scales.largest[k:, :, None], np.finfo(float).tiny),
        np.maximum(np.abs(work.point.multipliers[k:]).max(axis=0), scales.multiplier[k:]),
    )
