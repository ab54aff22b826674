"""Constraint rows on their way into and out of an LQ solve."""

import math

from ...compiler.kernels import Matrix, clear, copy, entry, inner, kernel
from ...games.symbolic.layout import ABSENT, EQUALITY
from .arrays import ABOVE, BELOW, FREE, HELD, Prices, Work
from .evaluation import approximate


@kernel
def treat_exactly(w: Work, price: Prices) -> None:
    """Set the forces that go with the rows' modes. A HELD row starts from its present multiplier."""
    k = w.first
    modes, live, kind = w.rows.mode[k:].ravel(), w.live[k:].ravel(), w.layout.kind[k:].ravel()
    forces, multipliers, prices = w.rows.force[k:].ravel(), w.point.multipliers[k:].ravel(), price[k:].ravel()
    clear(forces)
    clear(w.rows.stiffness[k:])
    for at in range(len(modes)):
        if modes[at] != FREE or kind[at] == EQUALITY:
            modes[at] = mode = FREE if not live[at] else HELD if modes[at] == FREE else modes[at]
            if mode == HELD:
                forces[at] = multipliers[at]
            elif mode == BELOW:
                forces[at] = prices[at]
            elif mode == ABOVE:
                forces[at] = -prices[at]


@entry()
def adopt_forces(w: Work, price: Prices) -> None:
    """Give the rows that are not HELD the multipliers of their modes, and approximate afresh."""
    treat_exactly(w, price)
    copy(w.point.multipliers[w.first :], w.rows.force[w.first :])
    approximate(w)


@entry()
def gather_bounds(w: Work) -> None:
    """Fill `w.bounds` with the lower and upper limits that simple bounds set."""
    layout, lq = w.layout, w.lq
    for t in range(w.first, len(w.live) - 1):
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
def subtract_row(w: Work, t: int, r: int, force: float, gradients: Matrix) -> None:
    """Take a force times the row's gradient from the `gradients` (N, n + m) of its owners."""
    layout, group = w.layout, w.layout.group[t, r]
    for i in range(group, group + 1) if group < len(gradients) else range(len(gradients)):
        if layout.members[group, i]:
            for k in range(layout.row_start[r], layout.row_start[r + 1]):
                gradients[i, layout.row_column[k]] -= force * w.lq.jacobian[t, k]


@kernel
def fold_rows(w: Work) -> None:
    """Add each row's force and stiffness to its owners' costs."""
    layout, out = w.layout, w.objective
    copy(out.gradient[w.first :], w.lq.gradient[w.first :])
    copy(out.hessian[w.first :], w.lq.hessian[w.first :])
    for t in range(w.first, len(w.live)):
        forces, stiffnesses, jacobian, hessian = (
            w.rows.force[t],
            w.rows.stiffness[t],
            w.lq.jacobian[t],
            out.hessian[t],
        )
        for r in range(len(forces)):
            force, stiffness = forces[r], stiffnesses[r]
            if force != 0.0 or stiffness != 0.0:
                owners, start, stop = (
                    layout.members[layout.group[t, r]],
                    layout.row_start[r],
                    layout.row_start[r + 1],
                )
                subtract_row(w, t, r, force, out.gradient[t])
                outer = layout.outer_start[r]
                while stiffness != 0.0 and outer < layout.outer_start[r + 1]:
                    own = stiffness if owners[layout.hessian_player[layout.outer_entry[outer]]] else 0.0
                    for k in range(start, stop):
                        for j in range(start, stop):
                            hessian[layout.outer_entry[outer]] += own * jacobian[k] * jacobian[j]
                            outer += 1


@kernel
def unfold_rows(w: Work) -> None:
    """Complete a step with the rows' values and whole multipliers after it."""
    k, rows, columns = w.first, w.layout.jacobian_row, w.layout.row_column
    clear(w.step.constraints[k:])
    for t in range(k, len(w.live)):
        changes, jacobian, z = w.step.constraints[t], w.lq.jacobian[t], w.step.z[t]
        for at in range(len(jacobian)):
            changes[rows[at]] += jacobian[at] * z[columns[at]]
    after, before, multipliers = (
        w.step.constraints[k:].ravel(),
        w.lq.constraints[k:].ravel(),
        w.step.multipliers[k:].ravel(),
    )
    forces, stiffness = w.rows.force[k:].ravel(), w.rows.stiffness[k:].ravel()
    for at in range(len(after)):
        multipliers[at] += forces[at] - stiffness[at] * after[at]
        after[at] += before[at]
