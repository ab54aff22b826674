"""How far each row moves under a unit of its multiplier: the diagonal of the Schur complement G H^-1 G'.

H is its owner's Hessian in closed loop. The diagonal is the row's variance if that player's controls carry
noise of covariance Z_uu^-1, so one forward pass of covariances finds it for all rows.
"""

from typing import NamedTuple

from ...arrays import Floats
from ...compiler.kernels import clear, kernel
from ...compiler.kernels.lanes import padded
from ..core.arrays import Work, zeros
from ..core.dense import add_row, multiply_add, solve_in_place
from .normalisation import Normalisation, Rows


class Covariances(NamedTuple):
    """For the noise of one player, at one stage. Rows over z are padded."""

    state: Floats  # (n, n)
    loop: Floats  # (n, n + m) [I K']
    half: Floats  # (n, n + m)
    joint: Floats  # (n + m, n + m)

    @classmethod
    def of(cls, work: Work) -> "Covariances":
        n, size = work.layout.n, work.layout.n + work.layout.m
        return cls(zeros((n, n)), *(zeros((rows, padded(size))) for rows in (n, n, size)))


@kernel
def find_schur_diagonal(w: Work, rows: Rows, s: Normalisation, c: Covariances) -> None:
    """schur = G C G', and most_schur = ||G||^2 max diag(C), summed over the row's owners."""
    layout, R = w.layout, w.controllable.shape[1]
    clear(s.schur[: rows.count])
    clear(s.most_schur[: rows.count])
    for i in range(len(s.cost_ranges) if rows.count else 0):
        clear(c.state)
        j = 0
        for t in range(w.first, len(w.controllable)):
            largest, jacobian = _joint_covariance(w, t, i, c), w.lq.jacobian[t]
            while j < rows.count and rows.stage[j] == t:
                r = rows.position[j] - t * R
                start, stop = layout.row_start[r], layout.row_start[r + 1]
                for k in range(start, stop if layout.members[rows.group[j], i] else 0):
                    s.most_schur[j] += jacobian[k] ** 2 * largest
                    for at in range(start, stop):
                        s.schur[j] += (
                            jacobian[k] * c.joint[layout.row_column[k], layout.row_column[at]] * jacobian[at]
                        )
                j += 1
            _next_covariance(w, t, c)


@kernel
def _joint_covariance(w: Work, t: int, i: int, c: Covariances) -> float:
    """Of z, from the state's X: C = [I; K] X [I; K]' + [0 0; 0 Z_uu^-1]. Returns its largest variance."""
    n, K, M = w.layout.n, w.feedback.K[t], w.scratch.system
    for a in range(n):
        c.loop[a, a] = 1.0
        for j in range(len(K)):
            c.loop[a, n + j] = K[j, a]
    clear(c.half)
    multiply_add(c.half, c.half, c.state.ravel(), n, 1, c.loop)
    clear(c.joint)
    multiply_add(c.joint, c.joint, c.loop.ravel(), 1, c.loop.shape[1], c.half)
    low = w.layout.control_start[i]
    size = w.layout.control_start[i + 1] - low if t < len(w.controllable) - 1 else 0
    clear(M[:size])
    for a in range(size):
        M[a, size + a] = 1.0
        for b in range(size):
            M[a, b] = w.feedback.own_hessian[t, low + a, low + b]
    for a in range(size if solve_in_place(M, size, 2 * size, w.scratch.vector) < 0 else 0):
        for b in range(size):
            c.joint[n + low + a, n + low + b] += M[a, size + b]
    largest = 0.0
    for a in range(len(c.joint)):
        largest = max(largest, c.joint[a, a])
    return largest


@kernel
def _next_covariance(w: Work, t: int, c: Covariances) -> None:
    """X <- [A B] C [A B]'."""
    dynamics, rows, columns = w.lq.dynamics[t], w.layout.dynamics_row, w.layout.dynamics_column
    clear(c.half)
    for k in range(len(dynamics)):
        add_row(c.half[rows[k]], dynamics[k], c.joint[columns[k]])
    clear(c.state)
    for k in range(len(dynamics)):
        for a in range(len(c.state)):
            c.state[rows[k], a] += dynamics[k] * c.half[a, columns[k]]
