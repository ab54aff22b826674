"""The paper's necessary conditions for a GFQNE (section 2), the multipliers they imply, and their residuals.

For player i at a stage, with L = l + f' lambda - h' mu - g' gamma and the gains K of the others' controls:

    dL/du_i = 0,    dL/du_others = psi,    dL/dx + K' psi = lambda of the stage before,
    x_next = f,     h = 0,                 0 <= g complementary to gamma >= 0.
"""

import math

from ...compiler.kernels import Matrix, Vector, clear, copy, entry, kernel
from ...games.symbolic.layout import ABSENT, EQUALITY
from . import tuning
from .arrays import ABOVE, ACTIVE, BELOW, INACTIVE, Work
from .dense import multiply_add
from .rows import subtract_row
from .scales import gradient_unit, value_unit

_WITHIN_REACH, _BEYOND_REACH, _GIVEN_UP = 0, 1, 2


@kernel
def _lagrangian_gradients(w: Work, t: int, costates: Matrix, multipliers: Vector) -> None:
    """v[i] = dL_i/dz = q_i + [A B]' lambda_i - G' gamma at stage t, over the rows that player i owns."""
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
    """psi_i = v_i in the others' controls, and v_i[x] += K' psi_i: how their reactions to the state cost i.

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
    """The lambda of an LQ solution, backward from stationarity in the states (section 3).

    lambda[t - 1] = (q + H dz + [A B]' lambda[t] - G' gamma)[x] + K' psi
    """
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
    """The least change of a costate that cancels the slope s in one control, whose column of B is b.

    lambda -= s W b / (b' W b),    W = diag(1 / size of each state)^2
    """
    layout, dynamics, size, reach = w.layout, w.lq.dynamics[t], w.scales.size, 0.0
    for k in range(len(dynamics)):
        if layout.dynamics_column[k] == column:
            reach += (dynamics[k] / max(size[layout.dynamics_row[k]], tuning.LEAST_EXTENT)) ** 2
    for k in range(len(dynamics) if reach > 0 else 0):
        if layout.dynamics_column[k] == column:
            a = layout.dynamics_row[k]
            costate[a] -= slope * dynamics[k] / max(size[a], tuning.LEAST_EXTENT) ** 2 / reach


@kernel
def imply_costates(w: Work) -> None:
    """Costates for a point far from any LQ solution: the adjoint recursion lambda[t - 1] = dL/dx.

    Each is moved just enough to make its owner's controls stationary.
    """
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
    """Fill `w.errors` for the point, with the gains and scales last found. The merit is that of section 5."""
    found = w.errors
    squares = _stationarity_residuals(w) + _dynamics_residuals(w) + _constraint_residuals(w)
    if math.isnan(squares):  # max() passes over NaN; a sum does not
        found.stationarity = squares = math.inf
    found.merit = squares
    found.infeasibility = max(found.infeasibility, found.violations[1, _WITHIN_REACH])
    found.error = max(max(found.stationarity, found.complementarity), found.infeasibility)


@entry()
def is_solved(w: Work, tolerance: float, start_tolerance: float) -> bool:
    """Whether the conditions hold for the present modes. Rows that no LQ solve can mend may be broken."""
    if w.errors.error > tolerance:
        return False
    for t in range(
        w.first, len(w.controllable) if w.errors.violations[1, _BEYOND_REACH] > start_tolerance else 0
    ):
        for r in range(w.controllable.shape[1]):
            if w.rows.mode[t, r] == ACTIVE and not w.policies.enforced[t, r]:
                g = w.lq.constraints[t, r]
                if (abs(g) if w.layout.kind[t, r] == EQUALITY else -g) > start_tolerance * w.scales.value[
                    t, r
                ]:
                    return False
    return True


@kernel
def _stationarity_residuals(w: Work) -> float:
    """r_i = (dL/dx + K' psi - lambda of the stage before, dL/du_i).

    Finds the largest, relative to its scale, and psi. Returns the sum of their squares.
    """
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
    w.errors.stationarity = largest
    return squares


@kernel
def _dynamics_residuals(w: Work) -> float:
    """d = f(x, u) - x_next. Finds the largest, absolute and relative. Returns the sum of their squares."""
    defect, absolute, relative, squares = w.lq.defect, 0.0, 0.0, 0.0
    for a in range(w.layout.n):
        largest = 0.0
        for t in range(w.first, len(defect) - 1):
            largest, squares = max(largest, abs(defect[t, a])), squares + defect[t, a] * defect[t, a]
        absolute, relative = (
            max(absolute, largest * w.units.variable[a]),
            max(relative, largest / value_unit(w.scales.size[a], 1.0)),
        )
    w.errors.dynamics, w.errors.infeasibility = absolute, relative
    return squares


@kernel
def _constraint_residuals(w: Work) -> float:
    """Finds the largest violations and complementarity residual. Returns the rows' part of the merit:

    |h|^2 + |min(g, 0)|^2 + |min(gamma, 0)|^2 + sum |g gamma|
    """
    layout, out, complementarity, merit = w.layout, w.errors.violations, 0.0, 0.0
    clear(out)
    for t in range(w.first, len(w.controllable)):
        leaders, kinds, values = layout.leader[t], layout.kind[t], w.lq.constraints[t]
        modes, multipliers = w.rows.mode[t], w.point.multipliers[t]
        for listed in range(len(leaders)):
            r = leaders[listed]  # twins were recognised from samples, so each is checked
            mode, gamma, equality = modes[r], multipliers[r], kinds[r] == EQUALITY
            is_slack = mode == INACTIVE and gamma == 0.0 and not equality and 0.0 <= values[listed] < math.inf
            if kinds[r] == ABSENT or is_slack:
                continue
            g, unit, multiplier_unit = (
                values[listed] / layout.ratio[t, listed],
                w.scales.value[t, r],
                w.scales.multiplier[t, r],
            )
            broken, which = abs(g) if equality else max(-g, 0.0), _BEYOND_REACH
            if w.controllable[t, r] and mode in (BELOW, ABOVE):
                wrong_side, wrong_multiplier = (
                    g if mode == BELOW else -g,
                    abs(gamma - w.rows.multiplier[t, r]),
                )
                complementarity, which = (
                    max(complementarity, max(wrong_side / unit, wrong_multiplier / multiplier_unit)),
                    _GIVEN_UP,
                )
            elif w.controllable[t, r]:
                which = _BEYOND_REACH if mode == ACTIVE and not w.policies.enforced[t, r] else _WITHIN_REACH
                merit += broken**2
                if not equality:
                    # The gains assume that ACTIVE rows bind and that the others do not.
                    loose = abs(gamma) / multiplier_unit if mode == INACTIVE else g / unit
                    complementarity = max(complementarity, max(-gamma / multiplier_unit, loose))
                    merit += min(gamma, 0.0) ** 2 + abs(g * gamma)
            out[0, which] = max(out[0, which], broken * w.units.row[t, r])
            out[1, which] = max(out[1, which], broken / unit)
    w.errors.complementarity = complementarity
    return merit
