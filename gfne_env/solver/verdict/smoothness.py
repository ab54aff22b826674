"""Finding the stages at which a point lies on a kink of the game's functions.

A derivative that is continuous changes in proportion to a small move. One that jumps changes about as much
over a move that is a hundred times shorter.
"""

import numpy as np

from ...arrays import Floats
from ...compiler.kernels import Flags
from ..core.evaluation import approximate
from ..core.workspace import Workspace
from . import tuning


def extents(work: Workspace) -> Floats:
    """(n + m,), how far each variable may be said to range."""
    return np.maximum(np.ptp(work.point.z[work.first :], axis=0), tuning.LEAST_EXTENT)


def find_kinks(work: Workspace) -> Flags:
    """(stages, N), where a player's Lagrangian is not twice differentiable. T counts as the stage before."""
    k, layout = work.first, work.layout
    z, members = work.point.z[k:].copy(), layout.members[layout.group[k:]]
    direction = extents(work) * np.random.default_rng(0).uniform(0.5, 1.5, z.shape[1])
    direction = np.where(np.arange(z.shape[1]) < layout.n, np.arange(len(z))[:, None] > 0, 1.0) * direction

    def derivatives(move: float) -> list[Floats]:
        work.point.z[k:] = z + move * direction
        approximate(work)
        lq = work.lq
        return [
            a[k:].copy() for a in (lq.costs, lq.gradient, lq.hessian, lq.defect, lq.dynamics, lq.jacobian)
        ]

    probes = [
        derivatives(move)
        for move in (tuning.NEAR_PROBE, -tuning.NEAR_PROBE, tuning.FAR_PROBE, -tuning.FAR_PROBE, 0.0)
    ]
    costs, gradient, hessian, defect, dynamics, jacobian = (
        _jumps(*each) for each in zip(*probes, strict=True)
    )
    kinks = costs | gradient.any(axis=2) | np.hstack([defect, dynamics]).any(axis=1, keepdims=True)
    kinks |= np.logical_or.reduceat(hessian, layout.hessian_start[:-1].astype(int), axis=1)
    binding = jacobian & (work.point.multipliers[k:, layout.jacobian_row] != 0)
    kinks |= (binding[..., None] & members[:, layout.jacobian_row]).any(axis=1)
    kinks[-2] |= kinks[-1]
    return kinks[:-1]


def _jumps(ahead: Floats, behind: Floats, far_ahead: Floats, far_behind: Floats, here: Floats) -> Flags:
    near = np.fmax(np.abs(ahead - here), np.abs(behind - here))
    far = np.fmax(np.abs(far_ahead - here), np.abs(far_behind - here))
    largest = np.abs(here).max(axis=tuple(range(1, here.ndim)), keepdims=True, initial=0.0)
    return (near > np.sqrt(tuning.NEAR_PROBE / tuning.FAR_PROBE) * far) & (near > tuning.LEAST_JUMP * largest)
