"""The second-order test at one stage, in place of the paper's sufficient conditions (section 2)."""

import math

from ...compiler.kernels import Matrix, Vector, kernel
from ..core.arrays import Policies, Work
from . import tuning


@kernel
def find_curvature(w: Work, t: int, i: int, chosen: int, policies: Policies) -> None:
    """The least pivot of the LDL' factorisation of N' Z_uu N, for player i's own controls.

    N spans the null space of its enforced rows. The pivot is positive exactly when that reduced Hessian is
    positive definite, and infinite if the rows leave no freedom. Otherwise a direction with that curvature
    goes into `policies.descent`. Mostly the diagonal dominates, and then Gershgorin's bound on the
    eigenvalues stands in.
    """
    layout, stack, scratch, low = w.layout, w.stack, w.scratch, w.layout.control_start[i]
    at, size = layout.n + low, layout.control_start[i + 1] - low
    margin = math.inf
    for a in range(size):
        row, total = scratch.Z[low + a][at:], 0.0
        for b in range(size):
            policies.own_hessian[t, low + a, low + b], total = row[b], total + abs(row[b])
        margin = margin if 2 * row[a] - total >= margin or math.isnan(margin) else 2 * row[a] - total
    if margin > 0.0:
        policies.curvature[t, i] = margin
        return
    # Rows 0 .. size - 1 of H are the Hessian in a basis, and the next `size` rows are that basis.
    H, slopes = scratch.system, scratch.vector
    for a in range(size):
        for b in range(size):
            H[a, b] = scratch.Z[low + a, at + b]
            H[size + a, b] = a == b
    free = size
    for e in range(chosen):
        row = stack.chosen[e]
        if layout.members[stack.group[row], i]:
            # A row of this player alone was chosen because its controls enforce it.
            pivot, best = -1, 0.0 if stack.group[row] == i else tuning.LEAST_INFLUENCE * stack.scale[row]
            for b in range(free):
                slopes[b] = 0.0
                for a in range(size):
                    slopes[b] += stack.D[row, at + a] * H[size + a, b]
                if abs(slopes[b]) * stack.weight[at + b] > best:
                    pivot, best = b, abs(slopes[b]) * stack.weight[at + b]
            if pivot >= 0:
                free = _restrict(H, size, free, pivot, slopes)
    least = math.inf
    while free > 0 and least > 0.0:
        pivot = free - 1
        least = least if H[pivot, pivot] >= least else H[pivot, pivot]  # NaN must win
        for a in range(size):
            policies.descent[t, low + a], slopes[a] = H[size + a, pivot], H[pivot, a]
        free = _restrict(H, size, free, pivot, slopes) if free > 1 else 0
    policies.curvature[t, i] = least


@kernel
def _restrict(H: Matrix, size: int, free: int, pivot: int, slopes: Vector) -> int:
    """Keep the `free` directions with slopes' direction = 0, by solving for `pivot`. One fewer remain.

    With E the matrix of that substitution, H <- E' H E and N <- N E.
    """
    for b in range(free):
        if b != pivot:
            factor = slopes[b] / slopes[pivot]
            for a in range(free):
                H[b, a] -= factor * H[pivot, a]
            for a in range(2 * size):
                H[a, b] -= factor * H[a, pivot]
    for a in range(free):
        H[pivot, a] = H[free - 1, a]
    for a in range(2 * size):
        H[a, pivot] = H[a, free - 1]
    return free - 1
