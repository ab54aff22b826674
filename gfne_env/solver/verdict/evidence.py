"""Tests that a verdict must pass before it is given."""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ..core.evaluation import approximate
from ..core.workspace import Workspace
from . import tuning
from .smoothness import extents


class GuessSummary(NamedTuple):
    """What is remembered of the guess, to tell when the iterates have diverged."""

    size: float
    costs: Floats

    @classmethod
    def of(cls, z: Floats, stage_costs: Floats) -> "GuessSummary":
        return cls(max(np.abs(z).max(), 1.0), stage_costs.sum(axis=0))

    def runaway(self, work: Workspace) -> list[int] | None:
        """If the workspace's point has diverged, the players who gain by that."""
        if np.abs(work.point.z[work.first :]).max() <= tuning.DIVERGED * self.size:
            return None
        return np.flatnonzero(work.costs() < self.costs - np.abs(self.costs)).tolist()


def is_indifferent(work: Workspace, stage: int, player: int, gains: Floats) -> bool:
    """Whether the player can move a control of that stage, at no cost and breaking nothing.

    A lack of curvature does not show it: a bound or a term of higher order may still determine the control.
    """
    k, n, saved = work.first, work.layout.n, work.save()
    moves = [
        (n + j, side * tuning.INDIFFERENCE_PROBE)
        for j in work.flat_controls(stage, player)
        for side in (1, -1)
    ]
    extent, outcomes = extents(work), []
    for column, move in [(n, 0.0), *moves]:
        reference = saved.point.z.copy()
        reference[stage - k, column] += move * extent[column]
        work.track(reference, gains[k:, :, :n])
        outcomes.append((approximate(work), work.lq.costs[stage:, player].copy(), work.violations()))
    work.restore(saved)
    (_, costs, violations), *probes = outcomes
    return any(
        finite
        and abs((moved - costs).sum()) <= tuning.ROUNDING * np.abs(costs).sum()
        and (broken <= violations + tuning.ROUNDING).all()
        for finite, moved, broken in probes
    )
