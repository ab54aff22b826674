"""Over-constrained stages: rows that a player cannot yet influence go back to it as a constraint-to-go."""

from ...games.checks import Floats
from ...games.layout import Approximation, Layout
from .arrays import HELD, Ledger, RowStack, RowTreatment
from .compiling import inner

INFLUENCE = 1e-6  # a control whose coefficient is less than this share of a row's largest has no say in it
DEPENDENT = 1e-10  # a row that elimination shrinks to this share of its size repeats other rows


@inner
def pull_back(layout: Layout, lq: Approximation, t: int, affine: Floats, D: Floats, row: int) -> None:
    """Write an affine function of the next state as D[row], an affine function of z at stage t."""
    n, size = layout.n, layout.n + layout.m
    for c in range(size):
        D[row, c] = 0.0
    for k in range(len(layout.dynamics_row)):
        D[row, layout.dynamics_column[k]] += affine[layout.dynamics_row[k]] * lq.dynamics[t, k]
    constant = affine[n]
    for a in range(n):
        constant += affine[a] * lq.defect[t, a]
    D[row, size] = constant


@inner
def gather_rows(
    layout: Layout, lq: Approximation, rows: RowTreatment, t: int, stack: RowStack, count: int, affine: Floats
) -> int:
    """Pull the `count` handed-back rows through the dynamics, add the stage's own, and return the total."""
    n, size, R = layout.n, layout.n + layout.m, len(layout.row_owner)
    for j in range(count):
        for a in range(n):
            affine[a] = stack.D[j, a]
        affine[n] = stack.D[j, size]
        pull_back(layout, lq, t, affine, stack.D, j)
    for r in range(R):
        if rows.mode[t, r] == HELD:
            for c in range(size):
                stack.D[count, c] = 0.0
            for k in range(layout.row_start[r], layout.row_start[r + 1]):
                stack.D[count, layout.row_column[k]] = lq.jacobian[t, k]
            stack.D[count, size] = lq.constraints[t, r]
            stack.origin[count], stack.owner[count] = t * R + r, layout.row_owner[r]
            count += 1
    for j in range(count):
        stack.pivot[j], stack.scale[j] = -1, 0.0
        for c in range(size):
            stack.scale[j] = max(stack.scale[j], abs(stack.D[j, c]))
    return count


@inner
def choose_pivots(
    stack: RowStack, count: int, chosen: int, player: int, columns: range, threshold: float, ledger: Ledger
) -> int:
    """Gaussian elimination with complete pivoting, on some columns of one player's unchosen rows.

    Extends `stack.chosen`, which had `chosen` entries, and returns its new length.
    """
    D = stack.D
    for _ in columns:
        row, column, best = -1, -1, threshold
        for j in range(count):
            if stack.owner[j] == player and stack.pivot[j] < 0:
                for c in columns:
                    # On a tie the later row wins, so a stage's own limits come before handed-back rows.
                    if abs(D[j, c]) >= best * stack.scale[j] > 0.0:
                        row, column, best = j, c, abs(D[j, c]) / stack.scale[j]
        if row < 0:
            break
        stack.pivot[row], stack.chosen[chosen] = column, row
        chosen += 1
        for j in range(count):
            if stack.owner[j] == player and stack.pivot[j] < 0 and D[j, column] != 0.0:
                factor = D[j, column] / D[row, column]
                for c in range(D.shape[1]):
                    D[j, c] -= factor * D[row, c]
                D[j, column] = 0.0
                entry = ledger.length[0]
                ledger.operations[entry, 0] = stack.origin[j]
                ledger.operations[entry, 1] = stack.origin[row]
                ledger.operations[entry, 2] = factor
                ledger.length[0] += 1
    return chosen


@inner
def keep_rows(stack: RowStack, count: int, with_pivot: bool) -> int:
    """Keep the rows that have a pivot, or those that have none, and return how many."""
    kept = 0
    for j in range(count):
        if (stack.pivot[j] >= 0) == with_pivot:
            for c in range(stack.D.shape[1]):
                stack.D[kept, c] = stack.D[j, c]
            stack.origin[kept], stack.owner[kept] = stack.origin[j], stack.owner[j]
            stack.scale[kept], stack.pivot[kept] = stack.scale[j], -1
            kept += 1
    return kept


@inner
def hand_back(layout: Layout, K: Floats, stack: RowStack, count: int, ledger: Ledger) -> int:
    """Put the stage's policies into the rows not enforced here, and keep an independent set of them."""
    n, m = layout.n, layout.m
    count = keep_rows(stack, count, with_pivot=False)
    for j in range(count):
        for c in range(m):
            weight = stack.D[j, n + c]
            if weight != 0.0:
                for a in range(n):
                    stack.D[j, a] += weight * K[c, a]
                stack.D[j, n + m] += weight * K[c, n]
                stack.D[j, n + c] = 0.0
    for player in range(len(layout.control_start) - 1):
        choose_pivots(stack, count, 0, player, range(n), DEPENDENT, ledger)
    return keep_rows(stack, count, with_pivot=True)
