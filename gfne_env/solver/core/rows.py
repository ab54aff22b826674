"""Constraint rows on their way into and out of an LQ solve."""

import math

from ...compiler.kernels import Matrix, clear, copy, entry, inner, kernel
from ...games.symbolic.layout import ABSENT, EQUALITY
from .arrays import ABOVE, ACTIVE, BELOW, INACTIVE, Prices, Work
from .evaluation import approximate


@kernel
def treat_exactly(w: Work, price: Prices) -> None:
    """Set the multipliers that go with the rows' modes.

    An ACTIVE row starts from its present one, an INACTIVE row has 0, and one that is given up has its price.
    """
    k = w.first
    modes, controllable, kind = w.rows.mode[k:].ravel(), w.controllable[k:].ravel(), w.layout.kind[k:].ravel()
    gammas, multipliers, prices = (
        w.rows.multiplier[k:].ravel(),
        w.point.multipliers[k:].ravel(),
        price[k:].ravel(),
    )
    clear(gammas)
    clear(w.rows.curvature[k:])
    for at in range(len(modes)):
        if modes[at] != INACTIVE or kind[at] == EQUALITY:
            modes[at] = mode = (
                INACTIVE if not controllable[at] else ACTIVE if modes[at] == INACTIVE else modes[at]
            )
            if mode == ACTIVE:
                gammas[at] = multipliers[at]
            elif mode == BELOW:
                gammas[at] = prices[at]
            elif mode == ABOVE:
                gammas[at] = -prices[at]


@entry()
def adopt_modes(w: Work, price: Prices) -> None:
    """Give the rows that are not ACTIVE the multipliers of their modes, and approximate afresh."""
    treat_exactly(w, price)
    copy(w.point.multipliers[w.first :], w.rows.multiplier[w.first :])
    approximate(w)


@entry()
def gather_bounds(w: Work) -> None:
    """Fill `w.bounds`: a row g that is linear in one control u vanishes at u - g / G."""
    layout, lq = w.layout, w.lq
    for t in range(w.first, len(w.controllable) - 1):
        lower, upper = w.bounds[0, t], w.bounds[1, t]
        for j in range(layout.m):
            lower[j], upper[j] = -math.inf, math.inf
        for r in range(len(layout.row_owner)):
            j, kind = layout.bounded[t, r], layout.kind[t, r]
            for k in range(layout.row_start[r], layout.row_start[r + 1] if j >= 0 and kind != ABSENT else 0):
                if layout.row_column[k] == layout.n + j:
                    bound = w.point.z[t, layout.n + j] - lq.constraints[t, r] / lq.jacobian[t, k]
                    if lq.jacobian[t, k] > 0.0 or kind == EQUALITY:
                        lower[j] = max(lower[j], bound)
                    if lq.jacobian[t, k] < 0.0 or kind == EQUALITY:
                        upper[j] = min(upper[j], bound)


@inner
def subtract_row(w: Work, t: int, r: int, gamma: float, gradients: Matrix) -> None:
    """gradients[i] -= gamma G[r], for each player i who owns the row."""
    layout, group = w.layout, w.layout.group[t, r]
    for i in range(group, group + 1) if group < len(gradients) else range(len(gradients)):
        if layout.members[group, i]:
            for k in range(layout.row_start[r], layout.row_start[r + 1]):
                gradients[i, layout.row_column[k]] -= gamma * w.lq.jacobian[t, k]


@kernel
def fold_rows(w: Work) -> None:
    """Put the rows into their owners' costs, with their multipliers gamma and curvatures S:

    q <- q - G' gamma,    H <- H + G' S G
    """
    layout, out = w.layout, w.objective
    copy(out.gradient[w.first :], w.lq.gradient[w.first :])
    copy(out.hessian[w.first :], w.lq.hessian[w.first :])
    for t in range(w.first, len(w.controllable)):
        gammas, curvatures, jacobian, hessian = (
            w.rows.multiplier[t],
            w.rows.curvature[t],
            w.lq.jacobian[t],
            out.hessian[t],
        )
        for r in range(len(gammas)):
            gamma, curvature = gammas[r], curvatures[r]
            if gamma != 0.0 or curvature != 0.0:
                owners, start, stop = (
                    layout.members[layout.group[t, r]],
                    layout.row_start[r],
                    layout.row_start[r + 1],
                )
                subtract_row(w, t, r, gamma, out.gradient[t])
                outer = layout.outer_start[r]
                while curvature != 0.0 and outer < layout.outer_start[r + 1]:
                    own = curvature if owners[layout.hessian_player[layout.outer_entry[outer]]] else 0.0
                    for k in range(start, stop):
                        for j in range(start, stop):
                            hessian[layout.outer_entry[outer]] += own * jacobian[k] * jacobian[j]
                            outer += 1


@kernel
def unfold_rows(w: Work) -> None:
    """Complete a step with the rows after it: g + G dz, and multipliers raised by gamma - S G dz."""
    k, rows, columns = w.first, w.layout.jacobian_row, w.layout.row_column
    clear(w.step.constraints[k:])
    for t in range(k, len(w.controllable)):
        changes, jacobian, z = w.step.constraints[t], w.lq.jacobian[t], w.step.z[t]
        for at in range(len(jacobian)):
            changes[rows[at]] += jacobian[at] * z[columns[at]]
    after, before, multipliers = (
        w.step.constraints[k:].ravel(),
        w.lq.constraints[k:].ravel(),
        w.step.multipliers[k:].ravel(),
    )
    gammas, curvature = w.rows.multiplier[k:].ravel(), w.rows.curvature[k:].ravel()
    for at in range(len(after)):
        multipliers[at] += gammas[at] - curvature[at] * after[at]
        after[at] += before[at]
