"""Anderson acceleration of Newton's steps, where they converge only linearly.

The quasi-gradients move with the iterate and a Newton step ignores that, so the error often shrinks by a
constant factor, which may be negative or above 1. The last few steps show by how much, and undo it.
"""

import math

import numpy as np

from ...arrays import Floats
from ...compiler.kernels import Struct, Vector, clear, copy, inner, kernel, struct
from ..core import tuning as core_tuning
from ..core.arrays import Work
from ..core.dense import Eigen, decompose, dot
from ..core.moves import begin_move, combine, move, trusted_length
from . import tuning


@struct
class Anderson(Struct):
    """For one fixed-point iteration. Its vectors hold z, the costates and the multipliers, in turn."""

    mixing: float  # each plain step is multiplied by this
    moves: int
    known: int  # steps in a row that were kept. Step j is at index j % (depth + 1)
    steps: Floats
    targets: Floats  # where each plain step led
    weighted: Floats  # the last step's z, and before it the differences of those of successive steps
    weights: Floats  # (n + m,)
    row_weights: Floats  # of the multipliers, from the first stage on
    has_own_norm: bool  # whether its user sets both weights. Otherwise z counts, in units of its range
    change: Floats
    shares: Floats
    eigen: Eigen

    def __init__(self, work: Work, depth: int) -> None:
        size = sum(array.size for array in work.point)
        super().__init__(
            steps=np.zeros((depth + 1, size)),
            targets=np.zeros((depth + 1, size)),
            weighted=np.zeros((depth + 1, work.point.z.size + work.point.multipliers.size)),
            row_weights=np.zeros(work.point.multipliers.size),
            weights=np.zeros(work.point.z.shape[1]),
            change=np.zeros(size),
            shares=np.zeros((2, depth)),
            eigen=Eigen(depth),
        )


@kernel
def restart(anderson: Anderson, mixing: float) -> None:
    anderson.mixing, anderson.moves, anderson.known = mixing, 0, 0


@kernel
def newton_move(w: Work, anderson: Anderson, trusted: float) -> float:
    """Move along the workspace's step, of which the trust region allows `trusted`. Returns the share."""
    begin_move(w)
    anderson.moves += 1
    # A whole first step only mends what changing the set broke, and says nothing of the later ones.
    if trusted < 1.0 or (anderson.moves == 1 and anderson.mixing == 1.0):
        anderson.known = 0
        return move(w, min(trusted, anderson.mixing))
    ratio = _mix_steps(w, anderson)
    if ratio == 0.0:
        return move(w, anderson.mixing)
    return ratio * move(w, trusted_length(w))


@kernel
def extrapolate(w: Work, anderson: Anderson) -> None:
    """Replace the workspace's step, which must be complete, by the one to take."""
    if _mix_steps(w, anderson) == 0.0:
        _adopt(w, anderson.steps[(anderson.known - 1) % len(anderson.steps)], anderson.mixing)


@kernel
def _mix_steps(w: Work, anderson: Anderson) -> float:
    """Returns how many times longer the workspace's step has become, or 0 if it was left as it is."""
    size, latest = _remember(w, anderson), anderson.known - 1
    if latest == 0:
        return 0.0
    for c in range(0 if anderson.has_own_norm else len(anderson.weights)):
        anderson.weights[c] = 1 / max(w.scales.spread[c], core_tuning.LEAST_EXTENT)
    length = _weigh(w, anderson, anderson.steps[latest % len(anderson.steps)], anderson.weighted[0])
    if (
        not tuning.FAST_CONTRACTION
        * _weigh(w, anderson, anderson.steps[(latest - 1) % len(anderson.steps)], anderson.weighted[1])
        < length
        < math.inf
    ):
        return 0.0
    _extrapolate(w, anderson, size)
    ratio = _weigh(w, anderson, anderson.change, anderson.weighted[0]) / length
    _adopt(w, anderson.change, 1 / max(ratio / tuning.LONGEST_EXTRAPOLATION, 1.0))
    return min(ratio, tuning.LONGEST_EXTRAPOLATION)


@kernel
def _remember(w: Work, anderson: Anderson) -> int:
    """Store the step f and the point that it leads to. Returns the length of those vectors."""
    k, row = w.first, anderson.known % len(anderson.steps)
    z, costates, multipliers = (
        w.point.z[k:].ravel(),
        w.point.costates[k:].ravel(),
        w.point.multipliers[k:].ravel(),
    )
    a, b, size = len(z), len(z) + len(costates), len(z) + len(costates) + len(multipliers)
    step, target = anderson.steps[row], anderson.targets[row]
    copy(step[:a], w.step.z[k:])
    combine(step[a:b], 1.0, w.step.costates[k:].ravel(), -1.0, costates)
    combine(step[b:size], 1.0, w.step.multipliers[k:].ravel(), -1.0, multipliers)
    combine(target[:a], 1.0, z, anderson.mixing, step)
    combine(target[a:b], 1.0, costates, anderson.mixing, step[a:])
    combine(target[b:size], 1.0, multipliers, anderson.mixing, step[b:])
    anderson.known += 1
    return size


@inner
def _weighted_size(w: Work, anderson: Anderson) -> int:
    return w.point.z[w.first :].size + anderson.has_own_norm * w.point.multipliers[w.first :].size


@kernel
def _weigh(w: Work, anderson: Anderson, step: Vector, out: Vector) -> float:
    """A step's z, and its multipliers if they count, times their weights. Returns its length."""
    weights, squares = anderson.weights, 0.0
    for start in range(0, w.point.z[w.first :].size, len(weights)):
        for c in range(len(weights)):
            out[start + c] = weighted = step[start + c] * weights[c]
            squares += weighted * weighted
    start, skipped = w.point.z[w.first :].size, w.point.costates[w.first :].size
    for r in range(_weighted_size(w, anderson) - start):
        out[start + r] = weighted = step[start + skipped + r] * anderson.row_weights[r]
        squares += weighted * weighted
    return math.sqrt(squares)


@kernel
def _extrapolate(w: Work, anderson: Anderson, size: int) -> None:
    """Fill `change` with Anderson's step.

    With f the last Newton step, dF the differences of successive steps, and dG those of the points that they
    led to:

        c = argmin ||f - dF c||,    change = mixing f - dG c

    The normal equations are solved by their eigenvalues, without the smallest.
    """
    latest, weighted, eigen = anderson.known - 1, anderson.weighted, anderson.eigen
    depth, entries, overlaps, shares = (
        min(latest, len(anderson.steps) - 1),
        _weighted_size(w, anderson),
        anderson.shares[0],
        anderson.shares[1],
    )
    for j in range(2, depth + 1):
        _weigh(w, anderson, anderson.steps[(latest - j) % len(anderson.steps)], weighted[j])
    for j in range(depth, 0, -1):
        combine(weighted[j][:entries], 1.0, weighted[j - 1], -1.0, weighted[j])
    for j in range(depth):
        overlaps[j] = dot(weighted[j + 1], weighted[0], entries)
        for i in range(j + 1):
            eigen.matrix[i, j] = eigen.matrix[j, i] = dot(weighted[i + 1], weighted[j + 1], entries)
    decompose(eigen, depth)
    clear(shares)
    for e in range(depth):
        if eigen.values[e] > tuning.LEAST_SINGULAR_VALUE**2 * eigen.values[depth - 1]:
            along = dot(eigen.matrix[e], overlaps, depth) / eigen.values[e]
            combine(shares[:depth], 1.0, shares, along, eigen.matrix[e])
    change, step = anderson.change[:size], anderson.steps[latest % len(anderson.steps)]
    for at in range(size):
        change[at] = anderson.mixing * step[at]
    for j in range(depth):
        later, earlier = (
            anderson.targets[(latest - j) % len(anderson.steps)],
            anderson.targets[(latest - j - 1) % len(anderson.steps)],
        )
        for at in range(size):
            change[at] -= shares[j] * (later[at] - earlier[at])


@kernel
def _adopt(w: Work, change: Vector, share: float) -> None:
    """Make that share of a change the workspace's step."""
    k, step = w.first, w.step
    z, costates = step.z[k:].ravel(), step.costates[k:].ravel()
    combine(z, 0.0, change, share, change)
    combine(costates, 1.0, w.point.costates[k:].ravel(), share, change[len(z) :])
    combine(
        step.multipliers[k:].ravel(),
        1.0,
        w.point.multipliers[k:].ravel(),
        share,
        change[len(z) + len(costates) :],
    )
