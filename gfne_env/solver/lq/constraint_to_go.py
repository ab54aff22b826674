"""Stages at which a player has more active rows than its controls can enforce.

The paper merges such a stage with the one before (section 3). Here the rows that are left over pass back to
their owner as a constraint-to-go, as in Laine and Tomlin's equality-constrained LQR. A shared row is enforced
by the controls of its whole group, with what their own rows leave free.
"""

import math

from ...compiler.kernels import Matrix, Vector, clear, copy, kernel
from ..core.arrays import ACTIVE, Work
from ..core.dense import dot
from . import tuning


@kernel
def _pull_back(w: Work, t: int, affine: Vector, out: Vector) -> None:
    """An affine function a' x_next + e, as one of z at stage t: a' [A B] z + (a' d + e)."""
    n, dynamics, rows, columns = w.layout.n, w.lq.dynamics[t], w.layout.dynamics_row, w.layout.dynamics_column
    clear(out)
    for k in range(len(dynamics)):
        out[columns[k]] += affine[rows[k]] * dynamics[k]
    out[len(out) - 1] = affine[n] + dot(affine, w.lq.defect[t], n)


@kernel
def gather_rows(w: Work, t: int, count: int) -> int:
    """Stack [D e]: the `count` rows from later stages, pulled back, and this stage's [G g]. Counts them."""
    layout, lq, stack, affine, mode = w.layout, w.lq, w.stack, w.scratch.vector, w.rows.mode[t]
    n, size, R = layout.n, layout.n + layout.m, len(mode)
    for j in range(count):
        copy(affine[:n], stack.D[j])
        affine[n] = stack.D[j, size]
        _pull_back(w, t, affine, stack.D[j])
    for r in range(R):
        if mode[r] == ACTIVE:
            clear(stack.D[count])
            for k in range(layout.row_start[r], layout.row_start[r + 1]):
                stack.D[count, layout.row_column[k]] = lq.jacobian[t, k]
            stack.D[count, size] = lq.constraints[t, r]
            stack.origin[count], stack.group[count] = t * R + r, layout.group[t, r]
            stack.is_limit[count] = layout.is_limit[t, r]
            count += 1
    for j in range(count):
        stack.pivot[j], stack.scale[j] = -1, 0.0
        for c in range(size):
            stack.scale[j] = max(stack.scale[j], abs(stack.D[j, c]) * stack.weight[c])
        for c in range(layout.m):
            stack.F[j, c] = (
                stack.D[j, n + c] if layout.members[stack.group[j], layout.control_owner[c]] else 0.0
            )
    return count


@kernel
def choose_enforced(w: Work, count: int, chosen: int, group: int, at_start: bool) -> int:
    """Split a group's rows into those that its controls enforce, and the rest: a QR factorisation of F.

    Which combinations are enforced decides how the policy acts where the rest are broken, and the other
    players feel that. Givens rotations pick the combinations that an infinite quadratic penalty would. A
    limit on the controls is instead kept as it is, by Gaussian elimination, and so is every row at the first
    stage, where nothing can be passed back. Extends `stack.chosen`, which had `chosen` entries, and returns
    its new length.
    """
    layout, stack, F = w.layout, w.stack, w.stack.F
    while True:
        row, column, best = -1, -1, tuning.LEAST_INFLUENCE
        for j in range(count):
            if stack.group[j] == group and stack.pivot[j] < 0:
                for c in range(layout.m):
                    slope = abs(F[j, c]) * stack.weight[layout.n + c]
                    if slope > tuning.LEAST_INFLUENCE * stack.scale[j]:
                        influence = slope / stack.scale[j] + stack.is_limit[j]
                        if influence > best:
                            row, column, best = j, c, influence
        if row < 0:
            return chosen
        stack.pivot[row], stack.chosen[chosen] = column, row
        chosen += 1
        for j in range(count):
            if stack.group[j] == group and stack.pivot[j] < 0 and F[j, column] != 0.0:
                if at_start or stack.is_limit[row]:
                    _mix(w, row, j, 1.0, 0.0, -F[j, column] / F[row, column], 1.0)
                else:
                    radius = math.hypot(F[row, column], F[j, column])
                    cos, sin = F[row, column] / radius, F[j, column] / radius
                    _mix(w, row, j, cos, sin, -sin, cos)
                F[j, column] = 0.0
        for j in range(count):
            if stack.group[j] > group and F[j, column] != 0.0:  # this control is no longer free for them
                _mix(w, row, j, 1.0, 0.0, -F[j, column] / F[row, column], 1.0)
                F[j, column] = 0.0


@kernel
def _mix(w: Work, p: int, j: int, a: float, b: float, c: float, d: float) -> None:
    """Multiply rows p and j by the matrix [a b; c d], and note that for the forward pass.

    Between groups only F is mixed. Row p holds under the stage's policies, so it would change no value of D.
    """
    stack, operations, scale = w.stack, w.operations, w.stack.scale
    for which in range(2 if stack.group[p] == stack.group[j] else 1):
        M = stack.D if which else stack.F
        for k in range(M.shape[1]):
            M[p, k], M[j, k] = a * M[p, k] + b * M[j, k], c * M[p, k] + d * M[j, k]
    scale[p], scale[j] = abs(a) * scale[p] + abs(b) * scale[j], abs(c) * scale[p] + abs(d) * scale[j]
    mixed, mixing = operations.mixed[operations.length[0]], operations.mixing[operations.length[0]]
    mixed[0], mixed[1] = stack.origin[p], stack.origin[j]
    mixing[0], mixing[1], mixing[2], mixing[3] = a, b, c, d
    operations.length[0] += 1


@kernel
def pass_back(w: Work, K: Matrix, count: int) -> int:
    """The constraint-to-go: the rows that are not enforced here, with the stage's policies put in.

        D_x <- D_x + D_u K,    e <- e + D_u k

    An independent set of them is kept. Returns how many.
    """
    layout, stack, basis = w.layout, w.stack, w.scratch.F
    n, m, D = layout.n, layout.m, stack.D
    for j in range(count):
        if stack.pivot[j] < 0:
            for c in range(m):
                if D[j, n + c] != 0.0:
                    for a in range(n):
                        D[j, a] += D[j, n + c] * K[c, a]
                    D[j, n + m] += D[j, n + c] * K[c, n]
    for group in range(len(layout.members)):
        rank = 0
        for j in range(count):
            if stack.group[j] == group and stack.pivot[j] < 0:
                if rank < n and _extends_basis(basis, rank, n, D[j], stack.scale[j]):
                    rank += 1
                else:
                    stack.pivot[j] = 0  # leaves the stack, like an enforced row
    kept = 0
    for j in range(count):
        if stack.pivot[j] < 0:
            copy(D[kept], D[j])
            stack.origin[kept], stack.group[kept] = stack.origin[j], stack.group[j]
            stack.is_limit[kept] = False
            kept += 1
    return kept


@kernel
def _extends_basis(basis: Matrix, rank: int, n: int, row: Vector, scale: float) -> bool:
    """One step of Gram-Schmidt: whether the row's state part is new, and if so it becomes basis[rank]."""
    copy(basis[rank][:n], row)
    for k in range(rank):
        overlap = dot(basis[k], basis[rank], n)
        for a in range(n):
            basis[rank, a] -= overlap * basis[k, a]
    length = math.sqrt(dot(basis[rank], basis[rank], n))
    for a in range(n):
        basis[rank, a] /= length
    return length > tuning.LEAST_NOVELTY * scale
