"""Leaving a point at which a player fails the second-order test."""

import numpy as np

from ...arrays import Floats
from ...games.symbolic.layout import INEQUALITY
from ..core.arrays import ABOVE, BELOW, HELD
from ..core.evaluation import approximate
from ..core.halts import Singular
from ..core.progress import Progress, count_solve
from ..core.workspace import Workspace
from ..lq.passes import find_exact_policies
from ..solution import Solution, WarmStart
from ..verdict.smoothness import extents

_FIRST_GAIN = 1e-13  # of the player's cost scale, that the first trial should promise
_UNSTUCK = 0.9999  # of a violation that no control could lessen at the saddle
_LOOSENED = 0.1  # of the cost scale, by which the held constraints' terms in the Lagrangian may change
_NUDGE = 0.01  # of each control's extent, which takes it clear of a kink
_DOUBLINGS = 60  # from a guess of all zeros, that scale is itself next to nothing


def leave_saddle(work: Workspace, progress: Progress, saddle: Solution, side: float) -> bool:
    """Move the workspace along the negative curvature, to one `side`, for as long as the players gain.

    Every failing stage moves at once. If that gains nothing, only the latest does, since the values at
    earlier ones are built on it. Returns whether anything was gained.
    """
    start = work.converted(saddle._warm_start, -1)
    work.restore(start)
    if saddle.kink_stages == saddle.saddle_stages:
        return _leave_kinks(work, side)
    count_solve(progress)
    try:
        find_exact_policies(work, np.abs(work.point.multipliers))
    except Singular:
        return False
    curvatures, k = work.curvatures().copy(), work.first
    failing, observed = curvatures < 0, work.policies.observed[k:-1]
    if not failing.any():
        return False
    stage, player = np.argwhere(failing)[-1]
    latest = np.outer(observed == observed[stage], np.arange(failing.shape[1]) == player)
    fines = (
        np.abs(work.point.multipliers[k:] * work.violations())[..., None]
        * work.layout.members[work.layout.group[k:]]
    )
    stakes = work.scales.cost[k:-1] + fines.sum(axis=(0, 1))
    lengths = side * np.sqrt(_FIRST_GAIN * stakes / np.abs(curvatures))
    for moving in (failing, latest):
        direction = np.zeros_like(work.point.z[k:])
        own_lengths = np.where(moving, lengths, 0.0)[:, work.layout.control_owner]
        direction[:-1, work.layout.n :] = own_lengths * np.nan_to_num(work.policies.descent[k:-1])
        best = _slide(work, direction, np.where(moving.any(axis=0), 1 / work.scales.cost[k], 0.0))
        work.restore(best or start)
        if best is not None:
            return True
    return False


def _leave_kinks(work: Workspace, side: float) -> bool:
    """The curvature there tells no direction, so move the controls to one side, where it will."""
    n, z = work.layout.n, work.point.z[work.first :].copy()
    z[:-1, n:] += side * _NUDGE * extents(work)[n:] * np.linspace(1.0, 0.5, work.layout.m)
    work.track(z, 0.0)
    return approximate(work)


def _slide(work: Workspace, direction: Floats, weights: Floats) -> WarmStart | None:
    """Double the step while the weighted Lagrangians fall, and no constraint that was slack is broken.

    Along a curved constraint the Lagrangian may fall for ever, while the costs rise. So the held ones must
    also stay nearly where they are.
    """
    k = work.first
    z, multipliers = work.point.z[k:].copy(), work.point.multipliers[k:].copy()
    reacts = work.policies.observed[k:] == np.arange(k, k + len(z))
    gains = work.policies.K[k:, :, : work.layout.n] * reacts[:, None, None]
    forces = multipliers * (work.layout.members @ weights)[work.layout.group[k:]]
    slack = (work.layout.kind[k:] == INEQUALITY) & (multipliers == 0) & (work.violations() == 0)

    def lagrangian() -> float:
        return float(work.costs() @ weights - np.sum(forces * work.lq.constraints[k:]))

    def has_gone_far() -> bool:
        loosened = np.abs(forces * work.lq.constraints[k:])[work.rows.mode[k:] == HELD].sum()
        return bool(loosened > _LOOSENED or work.violations()[slack].any())

    given_up = np.isin(work.rows.mode[k:], (BELOW, ABOVE))
    best, least, broken = None, lagrangian(), work.violations()[given_up]
    for doublings in range(_DOUBLINGS):
        work.track(z + 2.0**doublings * direction, gains)
        if not approximate(work) or (best and (lagrangian() >= least or has_gone_far())):
            break
        if lagrangian() < least:
            best, least = work.save(), lagrangian()
            if (work.violations()[given_up] < _UNSTUCK * broken).any():  # at its price, it would never stop
                return best._replace(
                    point=best.point._replace(multipliers=0 * multipliers, costates=0 * best.point.costates)
                )
    return best
