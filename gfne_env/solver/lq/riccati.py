"""Equality-constrained LQ games (the paper's section 3), in time linear in the horizon.

Eliminating lambda and psi from the necessary conditions leaves a coupled Riccati recursion. Player i's value
has the gradient P_i x + p_i. With z = (x, u), and d the defect of the dynamics, each stage is:

    [Z_i z_i] = [H_i q_i] + [A B]' [P_i [A B],  P_i d + p_i]       the gradient of cost plus next value

    Z_uu u - F' mu = -(Z_ux x + z_u)      each control's row is that of its owner
    D_u u          = -(D_x x + e)         the rows D z + e = 0 that are enforced at this stage

    u = K x + k,    [P_i p_i] <- [I; K]' [Z_i [I; K],  Z_i [0; k] + z_i]

F is D_u with zeros on the controls of players to whom a row does not belong.
"""

from ...compiler.kernels import Matrix, clear, copy, kernel
from ..core.arrays import Policies, Work
from ..core.dense import add_row, dot, multiply_add, solve_in_place
from .constraint_to_go import choose_enforced, gather_rows, pass_back
from .second_order import find_curvature


@kernel
def backward_pass(w: Work, policies: Policies) -> bool:
    """The recursion, from T to the first stage. If a stage is singular, note where and return False."""
    T, count = len(policies.K) - 1, 0
    clear(w.scratch.V)
    clear(policies.enforced[w.first :])
    w.operations.length[0] = 0
    for t in range(T, w.first - 1, -1):
        count = gather_rows(w, t, count)
        if t < T:
            _control_value_gradients(w, t)
            chosen = 0
            for group in range(len(w.layout.members) if count else 0):
                chosen = choose_enforced(w, count, chosen, group, t == w.first)
            for i in range(len(w.decrements)):
                find_curvature(w, t, i, chosen, policies)
            player = _solve_stage(w, t, chosen, policies)
            if player >= 0:
                w.singular_stage, w.singular_player = t, player
                return False
        if t > w.first:
            clear(w.scratch.Y)
            if t < T:
                _carry_values_back(w, t, policies.K[t])
            _update_values(w, t, policies.K[t])
            if count > 0:
                count = pass_back(w, policies.K[t], count)
    return True


@kernel
def _control_value_gradients(w: Work, t: int) -> None:
    """Z[j] = row j of [H_i q_i] + B' [P_i [A B], P_i d + p_i], for the owner i of control j.

    It is the derivative, in that control, of the owner's stage cost plus next value, as an affine function of
    z.
    """
    layout, V, AB, BV, Z = w.layout, w.scratch.V, w.scratch.AB, w.scratch.BV, w.scratch.Z
    n, m, N, owner = layout.n, layout.m, len(w.decrements), layout.control_owner
    dynamics, hessian, gradient = w.lq.dynamics[t], w.objective.hessian[t], w.objective.gradient[t]
    rows, columns, constants = layout.dynamics_row, layout.dynamics_column, w.scratch.vector
    clear(BV)
    for j in range(m):
        constants[j] = gradient[owner[j], n + j]
    for a in range(n):
        AB[a, n + m] = w.lq.defect[t, a]
    for k in range(len(dynamics)):
        r, j = rows[k], columns[k] - n
        AB[r, n + j] = dynamics[k]
        if j >= 0:
            add_row(BV[j], dynamics[k], V[r * N + owner[j]])
            constants[j] += dynamics[k] * V[n * N + owner[j], r]
    multiply_add(Z, w.scratch.nothing, BV.ravel(), BV.shape[1], 1, AB)
    for j in range(m):
        Z[j, n + m] += constants[j]
        for k in range(layout.own_row[j, 0], layout.own_row[j, 1]):
            Z[j, layout.hessian_column[k]] += hessian[k]


@kernel
def _solve_stage(w: Work, t: int, chosen: int, policies: Policies) -> int:
    """Solve the stage's system. Returns -1, or a player whose unknown is undetermined.

    [Z_uu  -F'] [K     k   ]     [Z_ux  z_u]
    [D_u    0 ] [K_mu  k_mu] = - [D_x   e  ]
    """
    n, m, stack, operations, M = w.layout.n, w.layout.m, w.stack, w.operations, w.scratch.system
    size = m + chosen
    clear(M[:size])
    for j in range(size):
        row, source = M[j], w.scratch.Z[j] if j < m else stack.D[stack.chosen[j - m]]
        for c in range(m):
            row[c] = source[n + c]
        for a in range(n):
            row[size + a] = -source[a]
        row[size + n] = -source[n + m]
    for e in range(chosen):
        for j in range(m):
            M[j, m + e] = -stack.F[stack.chosen[e], j]
    unknown = solve_in_place(M, size, size + n + 1, w.scratch.vector)
    if unknown >= 0:
        return w.layout.control_owner[unknown if unknown < m else stack.pivot[stack.chosen[unknown - m]]]
    for j in range(m):
        operations.origin[t, j] = -1
        copy(policies.K[t, j][: n + 1], M[j][size:])
    for e in range(chosen):
        operations.origin[t, e] = origin = stack.origin[stack.chosen[e]]
        policies.enforced.ravel()[origin] = True
        copy(operations.K_mu[t, e], M[m + e][size:])
    return -1


@kernel
def _carry_values_back(w: Work, t: int, K: Matrix) -> None:
    """What the next stage's values are worth at this one, for all players at once. With V = [P p]':

        Y = [A d B; 0 1 0]' V (A + B K)

    The rows of Y stand for x, then 1, then u, so a control's column of [A B] lands one row further down.
    """
    scratch, Y, VF, AB, n = w.scratch, w.wide.Y, w.wide.VF, w.scratch.AB, w.layout.n
    dynamics, defect, rows, columns = (
        w.lq.dynamics[t],
        w.lq.defect[t],
        w.layout.dynamics_row,
        w.layout.dynamics_column,
    )
    for a in range(n):
        copy(scratch.F[a], AB[a])
    for k in range(len(dynamics)):
        if columns[k] >= n:
            add_row(scratch.F[rows[k]], dynamics[k], K[columns[k] - n])
    multiply_add(scratch.VF, scratch.nothing, scratch.V.ravel(), scratch.V.shape[1], 1, scratch.F)
    copy(Y[n], VF[n])
    for k in range(len(dynamics)):
        add_row(Y[columns[k] + (columns[k] >= n)], dynamics[k], VF[rows[k]])
    for a in range(n):
        if defect[a] != 0.0:
            add_row(Y[n], defect[a], VF[a])


@kernel
def _update_values(w: Work, t: int, K: Matrix) -> None:
    """Add the stage's costs to Y, with their rows in its order, and put the policies in for the controls.

    Y += [H; q'] [I; K],    V = [I 0; 0 1; K k]' Y
    """
    layout, Y, wide, hessian = w.layout, w.scratch.Y, w.wide, w.objective.hessian[t]
    n, N, rows, columns = layout.n, len(w.decrements), layout.hessian_row, layout.hessian_column
    for i in range(N):
        gradient, constant = w.objective.gradient[t, i], Y[n * N + i]
        for j in range(len(K)):
            if gradient[n + j] != 0.0:
                add_row(constant, gradient[n + j], K[j])
        for a in range(n):
            constant[a] += gradient[a]
        for k in range(layout.hessian_start[i], layout.hessian_start[i + 1]):
            row = Y[(rows[k] + (rows[k] >= n)) * N + i]
            if columns[k] < n:
                row[columns[k]] += hessian[k]
            elif hessian[k] != 0.0:
                add_row(row, hessian[k], K[columns[k] - n])
    multiply_add(wide.V, wide.Y, K.ravel(), 1, K.shape[1], wide.Y[n + 1 :])


@kernel
def forward_pass(w: Work) -> None:
    """Roll the policies out from the step's first state, and find what ACTIVE rows add to the multipliers.

    du = K dx + k,    mu = K_mu dx + k_mu,    dx_next = A dx + B du + d
    """
    n, m, first, step, operations, K = w.layout.n, w.layout.m, w.first, w.step, w.operations, w.policies.K
    rows, columns, added = w.layout.dynamics_row, w.layout.dynamics_column, step.multipliers.ravel()
    clear(step.z[first + 1 :])
    clear(step.multipliers[first:])
    for t in range(first, len(K) - 1):
        x, following, dynamics = step.z[t], step.z[t + 1], w.lq.dynamics[t]
        for j in range(m):
            x[n + j] = dot(K[t, j], x, n) + K[t, j, n]
            if operations.origin[t, j] >= 0:
                added[operations.origin[t, j]] = dot(operations.K_mu[t, j], x, n) + operations.K_mu[t, j, n]
        copy(following[:n], w.lq.defect[t])
        for k in range(len(dynamics)):
            following[rows[k]] += dynamics[k] * x[columns[k]]
    # Multipliers mix by the transposes of the matrices that mixed their rows, last first.
    for pair in range(operations.length[0] - 1, -1, -1):
        p, j, M = operations.mixed[pair, 0], operations.mixed[pair, 1], operations.mixing[pair]
        added[p], added[j] = M[0] * added[p] + M[2] * added[j], M[1] * added[p] + M[3] * added[j]
