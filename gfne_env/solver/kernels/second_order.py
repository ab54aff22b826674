"""The second-order test at one stage."""

import math

from .arrays import RowStack, Scratch
from .compiling import inner


@inner
def least_curvature(n: int, own: range, stack: RowStack, enforced: range, scratch: Scratch) -> float:
    """The least LDL' pivot of a player's Hessian in its own controls, on the null space of its rows.

    It is positive exactly when that reduced Hessian is positive definite, and infinite if the rows
    leave no freedom. `own` are the controls' columns in z; `enforced` indexes `stack.chosen`.
    """
    H, size, fixed = scratch.system, len(own), scratch.vector
    for a in range(size):
        fixed[a] = 0.0
        for b in range(size):
            H[a, b] = scratch.Z[own.start - n + a, own.start + b]
    for e in enforced:
        row = stack.chosen[e]
        p = stack.pivot[row] - own.start
        fixed[p] = 1.0
        for a in range(size):
            if fixed[a] == 0.0:
                slope = -stack.D[row, own.start + a] / stack.D[row, own.start + p]
                for b in range(size):
                    H[a, b] += slope * H[p, b]
                for b in range(size):
                    H[b, a] += slope * H[b, p]
    least = math.inf
    for p in range(size):
        if fixed[p] == 0.0:
            least = min(least, H[p, p])
            if not least > 0.0:
                break
            for a in range(p + 1, size):
                factor = H[a, p] / H[p, p]
                for b in range(p + 1, size):
                    H[a, b] -= factor * H[p, b]
    return least
