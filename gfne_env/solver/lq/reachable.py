"""The states that one player's controls can reach from a given start, stage by stage, in the LQ game."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...compiler.kernels import Ints, Vector, clear, copy, kernel
from ..core.arrays import Shapes, Sizes, Work
from ..core.dense import dot
from . import tuning


class Reachable(NamedTuple):
    """Each stage's subspace is spanned by the first `rank` rows of its orthonormal `basis`."""

    basis: Floats  # (T + 1, n, n)
    rank: Ints  # (T + 1,)
    vector: Floats  # (n + m,)

    @staticmethod
    def shapes(s: Sizes) -> Shapes:
        return [((s.stages, s.n, s.n), float), ((s.stages,), np.int64), ((s.n + s.m,), float)]


@kernel
def find_reachable(w: Work, reach: Reachable, i: int) -> None:
    """The next subspace is spanned by B_i and by A times this one.

    B_i comes first, so that the directions are always fresh. Old ones would drift towards unstable modes.
    """
    layout, z = w.layout, reach.vector
    n, low = layout.n, layout.control_start[i]
    own = layout.control_start[i + 1] - low
    reach.rank[w.first] = 0
    for t in range(w.first, len(reach.rank) - 1):
        reach.rank[t + 1] = 0
        for k in range(own + reach.rank[t]):
            clear(z)
            if k < own:
                z[n + low + k] = 1.0
            else:
                copy(z[:n], reach.basis[t, k - own])
            if reach.rank[t + 1] < n:
                _add_image(w, reach, t, z)


@kernel
def _add_image(w: Work, reach: Reachable, t: int, z: Vector) -> None:
    """Extend the next stage's basis by [A B] z, if that is new. Gram-Schmidt is done twice, for rounding."""
    layout, dynamics, basis, rank = w.layout, w.lq.dynamics[t], reach.basis[t + 1], reach.rank[t + 1]
    new, scale = basis[rank], 0.0
    clear(new)
    for k in range(len(dynamics)):
        term = dynamics[k] * z[layout.dynamics_column[k]]
        new[layout.dynamics_row[k]] += term
        scale = max(scale, abs(term))
    for k in range(2 * rank):
        old = basis[k % rank]
        overlap = dot(old, new, len(new))
        for a in range(len(new)):
            new[a] -= overlap * old[a]
    length = math.sqrt(dot(new, new, len(new)))
    if length > tuning.LEAST_NOVELTY * scale:
        for a in range(len(new)):
            new[a] /= length
        reach.rank[t + 1] += 1


@kernel
def project(reach: Reachable, t: int, row: Vector) -> None:
    """Take from the row's first n entries their part along what cannot be reached at stage t."""
    basis, overlaps = reach.basis[t], reach.vector
    n, rank = len(basis), reach.rank[t]
    for k in range(rank):
        overlaps[k] = dot(basis[k], row, n)
    clear(row[:n])
    for k in range(rank):
        for a in range(n):
            row[a] += overlaps[k] * basis[k, a]
