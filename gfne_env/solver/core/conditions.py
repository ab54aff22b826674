"""The paper's necessary conditions for a GFQNE: the multipliers they imply, and how far a point is off."""

import math

from ...compiler.kernels import Matrix, Vector, clear, copy, entry, kernel
from ...games.symbolic.layout import ABSENT, EQUALITY
from .arrays import ABOVE, BELOW, FREE, HELD, Work
from .dense import multiply_add
from .rows import subtract_row
from .scales import LEAST_EXTENT, gradient_unit, value_unit

_WITHIN_REACH, _BEYOND_REACH, _GIVEN_UP = 0, 1, 2


@kernel
def _lagrangian_gradients(w: Work, t: int, costates: Matrix, multipliers: Vector) -> None:
    """v[i] = the gradient in z of l + f' lambda - h' mu - g' gamma, for player i at stage t."""
    layout, v, dynamics = w.layout, w.scratch.v, w.lq.dynamics[t]
    rows, columns = layout.dynamics_row, layout.dynamics_column
    copy(v, w.lq.gradient[t])
    for i in range(len(v)):
        gradient, costate = v[i], costates[i]
        for k in range(len(dynamics)):
            gradient[columns[k]] += dynamics[k] * costate[rows[k]]
    for r in range(len(multipliers)):
        if multipliers[r] != 0.0:
            subtract_row(w, t, r, multipliers[r], v)


@kernel
def _add_reactions(w: Work, t: int) -> None:
    """Add K' psi to the state part of v, where psi is v in the others' controls.

    In merged stages the policies react to an earlier state, so the term is carried back to it.
    """
    n, v, psi, carry, owner = w.layout.n, w.scratch.v, w.scratch.psi, w.scratch.carry, w.layout.control_owner
    for i in range(len(v)):
        for j in range(len(owner)):
            psi[i, j] = 0.0 if owner[j] == i else v[i, n + j]
    if len(v) > 1:
        multiply_add(carry, carry, psi.ravel(), len(owner), 1, w.policies.K[t])
        if w.policies.observed[t] == t:
            for i in range(len(v)):
                for a in range(n):
                    v[i, a] += carry[i, a]
            clear(carry)


@kernel
def recover_costates(w: Work) -> None:
    """Find the lambda of an LQ solution from stationarity in the states."""
    layout, step, rows, columns = w.layout, w.step, w.layout.hessian_row, w.layout.hessian_column
    clear(w.scratch.carry)
    for t in range(len(step.z) - 1, w.first, -1):
        _lagrangian_gradients(w, t, step.costates[t], step.multipliers[t])
        hessian, z = w.lq.hessian[t], step.z[t]
        for i in range(len(w.decrements)):
            v = w.scratch.v[i]
            for k in range(layout.hessian_start[i], layout.hessian_start[i + 1]):
                v[rows[k]] += hessian[k] * z[columns[k]]
        _add_reactions(w, t)
        for i in range(len(w.decrements)):
            copy(step.costates[t - 1, i], w.scratch.v[i])


@kernel
def _cancel_slope(w: Work, t: int, column: int, slope: float, costate: Vector) -> None:
    """Change a costate as little as cancels the slope in one control, with each state in its own size."""
    layout, dynamics, size, reach = w.layout, w.lq.dynamics[t], w.scales.size, 0.0
    for k in range(len(dynamics)):
        if layout.dynamics_column[k] == column:
            reach += (dynamics[k] / max(size[layout.dynamics_row[k]], LEAST_EXTENT)) ** 2
    for k in range(len(dynamics) if reach > 0 else 0):
        if layout.dynamics_column[k] == column:
            a = layout.dynamics_row[k]
            costate[a] -= slope * dynamics[k] / max(size[a], LEAST_EXTENT) ** 2 / reach


@kernel
def imply_costates(w: Work) -> None:
    """Find the lambda of the point's own costs, each moved just enough to make its controls stationary."""
    n, v, costates, multipliers = w.layout.n, w.scratch.v, w.point.costates, w.point.multipliers
    for t in range(len(costates) - 1, w.first - 1, -1):
        _lagrangian_gradients(w, t, costates[t], multipliers[t])
        for j in range(w.layout.m if t < len(costates) - 1 else 0):
            i = w.layout.control_owner[j]
            _cancel_slope(w, t, n + j, v[i, n + j], costates[t, i])
            _lagrangian_gradients(w, t, costates[t], multipliers[t])
        for i in range(len(v) if t > w.first else 0):
            copy(costates[t - 1, i], v[i])


@entry()
def assess(w: Work) -> None:
    """Fill `w.found` for the point, with the gains and scales last found."""
    found = w.found
    squares = _stationarity_residuals(w) + _dynamics_residuals(w) + _constraint_residuals(w)
    if math.isnan(squares):  # max() passes over NaN; a sum does not
        found.stationarity = squares = math.inf
    found.merit = squares
    found.infeasibility = max(found.infeasibility, found.violations[1, _WITHIN_REACH])
    found.error = max(max(found.stationarity, found.complementarity), found.infeasibility)


@entry()
def is_solved(w: Work, tolerance: float, start_tolerance: float) -> bool:
    """Whether the conditions hold for the present modes. Rows that no LQ solve can mend may be broken."""
    if w.found.error > tolerance:
        return False
    for t in range(w.first, len(w.live) if w.found.violations[1, _BEYOND_REACH] > start_tolerance else 0):
        for r in range(w.live.shape[1]):
            if w.rows.mode[t, r] == HELD and not w.policies.enforced[t, r]:
                g = w.lq.constraints[t, r]
                if (abs(g) if w.layout.kind[t, r] == EQUALITY else -g) > start_tolerance * w.scales.value[
                    t, r
                ]:
                    return False
    return True


@kernel
def _stationarity_residuals(w: Work) -> float:
    """Finds the largest, relative, and psi. Returns the sum of their squares, absolute."""
    n, point, spread, first = w.layout.n, w.point, w.scales.spread, w.first
    largest = squares = widest = 0.0
    for c in range(len(spread)):
        widest = max(widest, spread[c])
    clear(w.scratch.carry)
    for t in range(len(point.z) - 1, first - 1, -1):
        _lagrangian_gradients(w, t, point.costates[t], point.multipliers[t])
        _add_reactions(w, t)
        copy(w.psi[t], w.scratch.psi)
        for i in range(len(w.decrements)):
            v, costates = w.scratch.v[i], point.costates[max(t - 1, first), i]
            for a in range(n):
                v[a] = v[a] - costates[a] if t > first else 0.0
            for j in range(len(v) - n):
                v[n + j] = v[n + j] if w.layout.control_owner[j] == i else 0.0
            most = own_squares = 0.0
            for c in range(len(v)):
                most, own_squares = max(most, abs(v[c])), own_squares + v[c] * v[c]
            squares += own_squares
            if most > largest * gradient_unit(w.scales, t, i, widest):  # the least of the units
                for c in range(len(v)):
                    largest = max(largest, abs(v[c]) / gradient_unit(w.scales, t, i, spread[c]))
    clear(w.psi[first])
    w.found.stationarity = largest
    return squares


@kernel
def _dynamics_residuals(w: Work) -> float:
    """Finds the largest, absolute and relative. Returns the sum of their squares."""
    defect, absolute, relative, squares = w.lq.defect, 0.0, 0.0, 0.0
    for a in range(w.layout.n):
        largest = 0.0
        for t in range(w.first, len(defect) - 1):
            largest, squares = max(largest, abs(defect[t, a])), squares + defect[t, a] * defect[t, a]
        absolute, relative = (
            max(absolute, largest * w.units.variable[a]),
            max(relative, largest / value_unit(w.scales.size[a], 1.0)),
        )
    w.found.dynamics, w.found.infeasibility = absolute, relative
    return squares


@kernel
def _constraint_residuals(w: Work) -> float:
    """Finds the largest violations and complementarity residual. Returns the rows' part of the merit."""
    layout, out, complementarity, merit = w.layout, w.found.violations, 0.0, 0.0
    clear(out)
    for t in range(w.first, len(w.live)):
        leaders, kinds, values = layout.leader[t], layout.kind[t], w.lq.constraints[t]
        modes, multipliers = w.rows.mode[t], w.point.multipliers[t]
        for listed in range(len(leaders)):
            r = leaders[listed]  # twins were recognised from samples, so each is checked
            mode, gamma, equality = modes[r], multipliers[r], kinds[r] == EQUALITY
            is_slack = mode == FREE and gamma == 0.0 and not equality and 0.0 <= values[listed] < math.inf
            if kinds[r] == ABSENT or is_slack:
                continue
            g, unit, force_unit = (
                values[listed] / layout.ratio[t, listed],
                w.scales.value[t, r],
                w.scales.multiplier[t, r],
            )
            broken, which = abs(g) if equality else max(-g, 0.0), _BEYOND_REACH
            if w.live[t, r] and mode in (BELOW, ABOVE):
                wrong_side, wrong_force = g if mode == BELOW else -g, abs(gamma - w.rows.force[t, r])
                complementarity, which = (
                    max(complementarity, max(wrong_side / unit, wrong_force / force_unit)),
                    _GIVEN_UP,
                )
            elif w.live[t, r]:
                which = _BEYOND_REACH if mode == HELD and not w.policies.enforced[t, r] else _WITHIN_REACH
                merit += broken**2
                if not equality:
                    # The gains assume that HELD rows bind and that the others do not.
                    loose = abs(gamma) / force_unit if mode == FREE else g / unit
                    complementarity = max(complementarity, max(-gamma / force_unit, loose))
                    merit += min(gamma, 0.0) ** 2 + abs(g * gamma)
            out[0, which] = max(out[0, which], broken * w.units.row[t, r])
            out[1, which] = max(out[1, which], broken / unit)
    w.found.complementarity = complementarity
    return merit
