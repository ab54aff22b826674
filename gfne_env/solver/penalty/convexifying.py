"""Convex models of the players' costs."""

import math

import numpy as np

from ...arrays import Floats
from ...compiler.kernels import Ints, Matrix, Struct, Vector, copy, inner, kernel, struct
from ...games.symbolic.layout import Indices
from ..core import tuning as core_tuning
from ..core.arrays import Work
from ..core.dense import Eigen, decompose
from . import tuning


@struct
class Block(Struct):
    """Room for the largest block of the costs' Hessians."""

    eigen: Eigen
    scales: Floats  # (2, size) of each variable: in all, and in one round of equilibration
    coupled: Ints  # the variables that have entries off the diagonal

    def __init__(self, work: Work) -> None:
        most = math.isqrt(np.diff(work.layout.block_start).max())
        super().__init__(eigen=Eigen(most), scales=np.zeros((2, most)), coupled=np.zeros(most, int))


@kernel
def convexify(w: Work, block: Block, out: Matrix) -> None:
    """The Hessians, made convex. The multipliers must be zero.

    In each block, no eigenvalue is left below the size of the most negative. Merely making that one zero
    would leave the step unbounded where the cost falls off.
    """
    starts, M, coupled = w.layout.block_start, block.eigen.matrix, block.coupled
    copy(out[w.first :], w.lq.hessian[w.first :])
    for b in range(len(starts) - 1):
        entries = w.layout.block_entry[starts[b] : starts[b + 1]]
        width = int(math.sqrt(len(entries)) + 0.5)
        for t in range(w.first, len(out)):
            hessian, size, doubtful = out[t], 0, False
            if width > 1 and t > w.first and _repeats(w.lq.hessian[t], w.lq.hessian[t - 1], entries):
                for k in range(len(entries)):
                    hessian[entries[k]] = out[t - 1, entries[k]]
                continue
            for r in range(width):
                diagonal, others = entries[r * width + r], 0.0
                for c in range(width):
                    if c != r:
                        others += abs(hessian[entries[r * width + c]])
                if others == 0.0:  # as where a weight is zero: the game is then what it is without that term
                    hessian[diagonal] = abs(hessian[diagonal])
                else:
                    coupled[size], size = r, size + 1
                    doubtful |= others > hessian[diagonal]  # by Gershgorin's circles
            if doubtful:
                for r in range(size):
                    for c in range(size):
                        M[r, c] = hessian[entries[coupled[r] * width + coupled[c]]]
                _mirror(block, size)
                for r in range(size):
                    for c in range(r + 1):
                        value = _recomposed(block, size, r, c)
                        hessian[entries[coupled[r] * width + coupled[c]]] = value
                        hessian[entries[coupled[c] * width + coupled[r]]] = value


@inner
def _repeats(hessian: Floats, before: Floats, entries: Indices) -> bool:
    """Whether a block is that of the stage before, as in any quadratic cost."""
    differing = 0
    for k in range(len(entries)):
        differing += hessian[entries[k]] != before[entries[k]]
    return differing == 0


@kernel
def _mirror(block: Block, size: int) -> None:
    """Each eigenvalue e becomes max(|e|, -least e).

    They are taken after Ruiz's equilibration, so that the variables' units hardly matter.
    """
    M, values, scale, root = block.eigen.matrix, block.eigen.values, block.scales[0], block.scales[1]
    for sweep in range(tuning.RUIZ_SWEEPS):
        for r in range(size):
            largest = 0.0
            for c in range(size):
                largest = max(largest, abs(M[r, c]))
            root[r] = math.sqrt(largest) if largest > 0 else 1.0
            scale[r] = scale[r] * root[r] if sweep else root[r]
        for r in range(size):
            for c in range(size):
                M[r, c] /= root[r] * root[c]
    decompose(block.eigen, size)
    most_negative = values[0]
    for e in range(size):
        values[e] = max(abs(values[e]), -most_negative)


@inner
def _recomposed(block: Block, size: int, r: int, c: int) -> float:
    """An entry of S Q diag(e) Q' S, with the equilibration S."""
    vectors, values, total = block.eigen.matrix, block.eigen.values, 0.0
    for e in range(size):
        total += values[e] * (vectors[e, r] * vectors[e, c])
    return total * (block.scales[0, r] * block.scales[0, c])


@kernel
def add_diagonal_bound(w: Work, out: Vector, share: float, more: Vector, less: Vector) -> None:
    """Add a share of a diagonal matrix that bounds M = more - less from above, by Gershgorin's circles.

    out[r, r] += share (max(M[r, r], 0) + sum over other c of |M[r, c]| spread[c] / spread[r])
    """
    layout, spread = w.layout, w.scales.spread
    for k in range(len(out)):
        r, c, value = layout.hessian_row[k], layout.hessian_column[k], more[k] - less[k]
        if r == c:
            out[k] += share * max(value, 0.0)
        elif value != 0.0:
            ratio = max(spread[c], core_tuning.LEAST_EXTENT) / max(spread[r], core_tuning.LEAST_EXTENT)
            out[layout.row_diagonal[k]] += share * abs(value) * ratio
