"""The open-loop equilibrium of an equality-constrained LQ game, in time linear in the horizon.

Nobody reacts to the state, so the conditions are a two-point boundary value problem. Without constraints the
costates are lambda_i = P_i x + p_i, with P_i not symmetric (Basar and Olsder). With them, a stage's equations
may not determine its own controls and multipliers, or only by huge gains. As many equations as unknowns are
then delayed to the stage before, as a frontal solver delays its pivots. With y = (x, 1, delayed unknowns):

    lambda_i = L_i y,    0 = E y                     what the later stages hand back, with at most n rows in E

    (H_i z + q_i + [A B]' lambda_i - G' mu)[u_i] = 0,    G z + g = 0,    E y_next = 0          a stage's front

    L_i y <- (H_i z + q_i + [A B]' L_i y_next - G' mu)[x]              with what the front determines put in

The front's columns stand for x, 1, u, the unknowns that were delayed, and mu.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...compiler.kernels import Ints, Struct, Vector, clear, copy, inner, kernel, struct
from ...compiler.kernels.lanes import LANES, padded
from ..core.arrays import Shapes, Sizes, Work, zeros
from ..core.dense import add_row, dot, multiply_add
from ..core.tuning import SINGULAR_PIVOT
from . import tuning


class Maps(NamedTuple):
    """Affine functions of y, one to a padded row."""

    L: Floats  # (n N, width) player i's costate is L[i::N] @ y
    L_by_state: Floats  # (n, N width) the same memory
    carried: Floats  # (n N, width) the next stage's costates, in this stage's y
    carried_by_state: Floats
    BL: Floats  # (m, width) each control's row of B' L_i, for its owner i
    columns: Floats  # (most columns, width) what each column of the front stands for
    following: Floats  # (2 n + 1, width) the next stage's y

    @classmethod
    def of(cls, s: Sizes, most_delayed: int) -> "Maps":
        width = padded(s.n + 1 + most_delayed)
        L, carried = zeros((s.n * s.players, width)), zeros((s.n * s.players, width))
        others = (zeros((rows, width)) for rows in (s.m, s.n + 1 + _most_equations(s), 2 * s.n + 1))
        return cls(L, L.reshape(s.n, -1), carried, carried.reshape(s.n, -1), *others)


class Front(NamedTuple):
    """One stage's equations. A control or a row is named by its place in `Substitutions.values`."""

    M: Floats  # (most equations, most columns)
    least: Floats  # the pivot that each equation needs, as a share of its largest coefficient on the state
    growth: Floats  # of each equation since it was first delayed, or 0 if it is new
    equation: Ints  # the control or row to which each equation belongs
    pivot: Ints  # the column that it was solved for, which is a state's if it is delayed
    unknown: Ints  # the control or row to which each column belongs
    unit: Floats  # how large each column's unknown is, beside states of 1
    is_solved: Ints  # whether each column has a pivot
    E: Floats  # (n, 2 n + 1) the delayed equations
    delayed_growth: Floats
    delayed_equation: Ints
    delayed_column: Ints
    AB: Floats  # (n, n + 1 + m) [A d B]
    pulled: Floats  # (m + n, n + 1 + m) functions of the next state, as functions of (x, 1, u)
    nothing: Floats  # zeros

    @staticmethod
    def shapes(s: Sizes) -> Shapes:
        equations, stage = _most_equations(s), padded(s.n + 1 + s.m)
        columns = padded(s.n + 1 + equations)
        return [
            ((equations, columns), float),
            *(((equations,), dtype) for dtype in (float, float, np.int64, np.int64)),
            *(((columns,), dtype) for dtype in (np.int64, float, np.int64)),
            ((s.n, 2 * s.n + 1), float),
            ((s.n,), float),
            *[((s.n,), np.int64)] * 2,
            ((s.n, stage), float),
            ((s.m + s.n, stage), float),
            ((s.m + s.n * s.players, max(stage, padded(2 * s.n + 1))), float),
        ]


class Substitutions(NamedTuple):
    """What the backward pass leaves for the forward one."""

    maps: Floats  # (capacity, 2 n + 1) each unknown as a function of y, at the stage that determined it
    unknown: Ints  # (capacity,) which one that is
    stop: Ints  # (T + 2,) stage t has the maps from stop[t + 1] to stop[t]
    delayed: Ints  # (T + 2, n) the unknowns in each stage's y
    delayed_count: Ints  # (T + 2,)
    values: Floats  # (T + 1, m + R) the controls' steps and the multipliers
    y: Floats

    @staticmethod
    def shapes(s: Sizes) -> Shapes:
        capacity = s.stages * (s.m + min(s.m, s.rows))  # no more rows are enforced than there are controls
        return [
            ((capacity, 2 * s.n + 1), float),
            ((capacity,), np.int64),
            ((s.stages + 1,), np.int64),
            ((s.stages + 1, s.n), np.int64),
            ((s.stages + 1,), np.int64),
            ((s.stages, s.m + s.rows), float),
            ((2 * s.n + 1,), float),
        ]


def _most_equations(s: Sizes) -> int:
    return s.m + s.n + s.rows


@struct
class Sweep(Struct):
    """The arrays of both passes."""

    narrow: Maps  # for the stages that delay nothing, which are most
    wide: Maps
    front: Front
    substitutions: Substitutions


@kernel
def sweep_backward(w: Work, s: Sweep) -> bool:
    """From T to the first stage, with the rows that are enforced. If the game is singular, note where."""
    later, counts = s.narrow, s.substitutions.delayed_count
    clear(later.L)
    for t in range(len(w.controllable) - 1, w.first - 1, -1):
        size = _assemble(w, s.front, later, t, counts[t + 1])
        vanished = _eliminate(s.front, w.layout.n, size, t == w.first)
        if vanished >= 0:
            _note_singular(w, s.front.equation[vanished])
            return False
        counts[t] = _count_delayed(s.front, w.layout.n, size)
        maps = s.wide if counts[t] else s.narrow
        _record(w, s, maps, t, size)
        if t > w.first:
            _carry_costates_back(w, s.front, later, maps, t, counts[t + 1])
            _add_stage_costs(w, maps, t, counts[t + 1])
            _delay(w, s.front, size, counts[t])
        later = maps
    return True


@inner
def _column(n: int, variable: int) -> int:
    """The front's column for an entry of z."""
    return variable + (variable >= n)


@kernel
def _assemble(w: Work, front: Front, later: Maps, t: int, delayed: int) -> int:
    """Fill the front, and return how many equations it has. There are as many unknowns.

    Limits come first, since they determine a control outright. The other rows follow stationarity, so that
    their pivots tell how much a multiplier moves them, and the oldest of them lead.
    """
    layout, enforced, M = w.layout, w.policies.enforced[t], front.M
    n, m, R = layout.n, layout.m, len(enforced)
    limits, size = 0, m + delayed
    for r in range(R):
        if enforced[r]:
            limits, size = limits + layout.is_limit[t, r], size + 1
    clear(M[:size])
    clear(front.growth[:size])
    _pull_back(w, front, later, t, delayed)
    for j in range(m):
        row, name = M[limits + j], t * (m + R) + j
        front.equation[limits + j], front.unknown[n + 1 + j], front.unit[n + 1 + j] = name, name, 1.0
        front.least[limits + j] = tuning.LEAST_CONTROL_PIVOT
        copy(row[: n + 1 + m], front.pulled[j])
        copy(row[n + 1 + m :][:delayed], later.BL[j][n + 1 :])
        row[n] += later.BL[j, n] + w.objective.gradient[t, layout.control_owner[j], n + j]
        for k in range(layout.own_row[j, 0], layout.own_row[j, 1]):
            row[_column(n, layout.hessian_column[k])] += w.objective.hessian[t, k]
        if t == len(w.controllable) - 1:  # nobody acts at the terminal stage
            row[n + 1 + j] = 1.0
    for e in range(delayed):
        row, front.equation[limits + m + e] = M[limits + m + e], front.delayed_equation[e]
        copy(row[: n + 1 + m], front.pulled[m + e])
        copy(row[n + 1 + m :][:delayed], front.E[e][n + 1 :])
        row[n] += front.E[e, n]
        # Under unstable dynamics it grows while it waits, with its rounding error, so it asks for less.
        front.growth[limits + m + e] = front.delayed_growth[e]
        front.least[limits + m + e] = tuning.LEAST_ROW_PIVOT / front.delayed_growth[e]
    next_limit, next_other, multiplier = 0, limits + m + delayed, n + 1 + m + delayed
    for r in range(R):
        if enforced[r]:
            if layout.is_limit[t, r]:
                e, next_limit = next_limit, next_limit + 1
            else:
                e, next_other = next_other, next_other + 1
            front.equation[e] = front.unknown[multiplier] = t * (m + R) + m + r
            front.least[e], front.unit[multiplier] = tuning.LEAST_ROW_PIVOT, _multiplier_unit(w, t, r)
            M[e, n] = w.lq.constraints[t, r]
            for k in range(layout.row_start[r], layout.row_start[r + 1]):
                c = layout.row_column[k]
                M[e, _column(n, c)] = w.lq.jacobian[t, k]
                if c >= n and layout.members[layout.group[t, r], layout.control_owner[c - n]]:
                    M[limits + c - n, multiplier] = -w.lq.jacobian[t, k]
            multiplier += 1
    return size


@kernel
def _multiplier_unit(w: Work, t: int, r: int) -> float:
    """The size at which it would begin to move an owner's controls, were the row on them."""
    layout, gradient, slope = w.layout, math.inf, 0.0
    for i in range(len(w.decrements)):
        if layout.members[layout.group[t, r], i]:
            gradient = min(gradient, w.scales.gradient[t, i])
    for k in range(layout.row_start[r], layout.row_start[r + 1]):
        slope = max(slope, abs(w.lq.jacobian[t, k]))
    return max(gradient / slope, w.scales.multiplier[t, r])  # the second for controls without curvature


@kernel
def _pull_back(w: Work, front: Front, later: Maps, t: int, delayed: int) -> None:
    """Put the dynamics in for the next state, in B' L and in the delayed equations."""
    layout, dynamics, AB, BL = w.layout, w.lq.dynamics[t], front.AB, later.BL
    n, m, N = layout.n, layout.m, len(w.decrements)
    clear(BL)
    for a in range(n):
        AB[a, n] = w.lq.defect[t, a]
    for k in range(len(dynamics)):
        r, c = layout.dynamics_row[k], layout.dynamics_column[k]
        AB[r, _column(n, c)] = dynamics[k]
        if c >= n:
            add_row(BL[c - n], dynamics[k], later.L[r * N + layout.control_owner[c - n]])
    multiply_add(front.pulled[:m], front.nothing, BL.ravel(), BL.shape[1], 1, AB)
    if delayed:
        multiply_add(front.pulled[m : m + delayed], front.nothing, front.E.ravel(), front.E.shape[1], 1, AB)


@kernel
def _eliminate(front: Front, n: int, size: int, at_start: bool) -> int:
    """Gauss-Jordan elimination, in which each equation is solved for its largest unknown, or is delayed.

    A delayed one takes a state's column out of the later equations, so at most n are. At the first stage the
    state is given, and none is. Returns -1, or an equation of which nothing is left.
    """
    M, end = front.M, n + 1 + size
    width = (end + LANES - 1) // LANES * LANES
    for e in range(size):
        row, pivot, best = M[e], -1, -1.0
        for c in range(n + 1, end):
            if row[c] != 0.0 and abs(row[c]) * front.unit[c] > best:
                pivot, best = c, abs(row[c]) * front.unit[c]
        least = front.least[e]
        for a in range(0 if at_start else n):
            if row[a] != 0.0 and least * abs(row[a]) > best:
                pivot, best = a, least * abs(row[a])
        if pivot < 0:
            return e
        front.growth[e] = max(front.growth[e] * abs(row[pivot]), 1.0)
        front.pivot[e], inverse = pivot, 1.0 / row[pivot]
        for c in range(width):
            row[c] *= inverse
        row[pivot] = 1.0
        for other in range(e if pivot > n else 0):
            if M[other, pivot] != 0.0:
                add_row(M[other][:width], -M[other, pivot], row)
        for other in range(e + 1, size):
            if M[other, pivot] != 0.0:
                _subtract(M[other][:width], M[other, pivot], row)
    return -1


@inner
def _subtract(out: Vector, factor: float, row: Vector) -> None:
    """out -= factor * row. What cancels but for rounding becomes zero, so that it is never a pivot."""
    for c in range(len(out)):
        left = out[c] - factor * row[c]
        out[c] = 0.0 if abs(left) < SINGULAR_PIVOT * abs(out[c]) else left


@kernel
def _note_singular(w: Work, equation: int) -> None:
    layout, each = w.layout, w.layout.m + w.controllable.shape[1]
    t, j = equation // each, equation % each
    w.singular_stage = min(t, len(w.controllable) - 2)
    w.singular_player = layout.control_owner[j] if j < layout.m else layout.row_owner[j - layout.m]


@kernel
def _count_delayed(front: Front, n: int, size: int) -> int:
    """List the unknowns' columns that got no pivot, and count them."""
    count = 0
    clear(front.is_solved[: n + 1 + size])
    for e in range(size):
        front.is_solved[front.pivot[e]] = 1
    for c in range(n + 1, n + 1 + size):
        if not front.is_solved[c]:
            front.delayed_column[count] = c
            count += 1
    return count


@kernel
def _record(w: Work, s: Sweep, maps: Maps, t: int, size: int) -> None:
    """Write each unknown of the front as a function of this stage's y."""
    n, front, out = w.layout.n, s.front, s.substitutions
    delayed, stop = out.delayed_count[t], out.stop[t + 1]
    clear(maps.columns[n + 1 : n + 1 + size])
    for k in range(delayed):
        maps.columns[front.delayed_column[k], n + 1 + k] = 1.0
        out.delayed[t, k] = front.unknown[front.delayed_column[k]]
    for e in range(size):
        if front.pivot[e] > n:
            row, solved = front.M[e], maps.columns[front.pivot[e]]
            for a in range(n + 1):
                solved[a] = -row[a]
            for k in range(delayed):
                solved[n + 1 + k] = -row[front.delayed_column[k]]
            copy(out.maps[stop][: n + 1 + delayed], solved)
            out.unknown[stop] = front.unknown[front.pivot[e]]
            stop += 1
    out.stop[t] = stop


@kernel
def _carry_costates_back(w: Work, front: Front, later: Maps, maps: Maps, t: int, were_delayed: int) -> None:
    """L_i y <- A' L_i y_next, for all players at once."""
    layout, dynamics, following = w.layout, w.lq.dynamics[t], maps.following
    n, m, rows, columns = layout.n, layout.m, layout.dynamics_row, layout.dynamics_column
    clear(following[: n + 1])
    for a in range(n):
        copy(following[a][: n + 1], front.AB[a])
    for k in range(len(dynamics)):
        if columns[k] >= n:
            add_row(following[rows[k]], dynamics[k], maps.columns[columns[k] + 1])
    following[n, n] = 1.0
    copy(following[n + 1 : n + 1 + were_delayed], maps.columns[n + 1 + m :])
    multiply_add(
        maps.carried, front.nothing, later.L.ravel(), later.L.shape[1], 1, following[: n + 1 + were_delayed]
    )
    clear(maps.L)
    if 2 * len(dynamics) > n * (n + m):  # A is mostly full
        AB = front.AB
        multiply_add(maps.L_by_state, maps.L_by_state, AB.ravel(), 1, AB.shape[1], maps.carried_by_state)
        return
    for k in range(len(dynamics)):
        if columns[k] < n:
            add_row(maps.L_by_state[columns[k]], dynamics[k], maps.carried_by_state[rows[k]])


@kernel
def _add_stage_costs(w: Work, maps: Maps, t: int, were_delayed: int) -> None:
    """L_i y += (H_i z + q_i - G' mu)[x]."""
    layout, L, hessian = w.layout, maps.L, w.objective.hessian[t]
    n, N, rows, columns = layout.n, len(w.decrements), layout.hessian_row, layout.hessian_column
    for i in range(N):
        for a in range(n):
            L[a * N + i, n] += w.objective.gradient[t, i, a]
        for k in range(layout.hessian_start[i], layout.hessian_start[i + 1]):
            if rows[k] < n and columns[k] < n:
                L[rows[k] * N + i, columns[k]] += hessian[k]
            elif rows[k] < n and hessian[k] != 0.0:
                add_row(L[rows[k] * N + i], hessian[k], maps.columns[columns[k] + 1])
    multiplier = n + 1 + layout.m + were_delayed
    for r in range(w.controllable.shape[1]):
        if w.policies.enforced[t, r]:
            for k in range(layout.row_start[r], layout.row_start[r + 1]):
                a = layout.row_column[k]
                for i in range(N if a < n else 0):
                    if layout.members[layout.group[t, r], i]:
                        add_row(L[a * N + i], -w.lq.jacobian[t, k], maps.columns[multiplier])
            multiplier += 1


@kernel
def _delay(w: Work, front: Front, size: int, delayed: int) -> None:
    """Hand the equations and unknowns that are left to the stage before."""
    n, m, count = w.layout.n, w.layout.m, 0
    for e in range(size):
        if front.pivot[e] < n:
            row = front.E[count]
            copy(row[: n + 1], front.M[e])
            for k in range(delayed):
                row[n + 1 + k] = front.M[e, front.delayed_column[k]]
            front.delayed_equation[count], front.delayed_growth[count] = front.equation[e], front.growth[e]
            count += 1
    units = w.scratch.vector
    for k in range(delayed):
        c = front.delayed_column[k]
        units[k], front.delayed_column[k] = front.unit[c], front.unknown[c]
    copy(front.unit[n + 1 + m :][:delayed], units)
    copy(front.unknown[n + 1 + m :][:delayed], front.delayed_column)


@kernel
def sweep_forward(w: Work, s: Substitutions) -> None:
    """From a first state that does not move, fill the step's z, and what ACTIVE rows add to multipliers."""
    layout, step, y, values = w.layout, w.step, s.y, s.values.ravel()
    n, m, T = layout.n, layout.m, len(step.z) - 1
    clear(s.values[w.first :])
    clear(step.z[w.first])
    for t in range(w.first, T + 1):
        z, delayed, dynamics = step.z[t], s.delayed_count[t], w.lq.dynamics[t]
        copy(y[:n], z)
        y[n] = 1.0
        for k in range(delayed):
            y[n + 1 + k] = values[s.delayed[t, k]]
        for k in range(s.stop[t + 1], s.stop[t]):
            values[s.unknown[k]] = dot(s.maps[k], y, n + 1 + delayed)
        copy(z[n:], s.values[t])
        copy(step.multipliers[t], s.values[t][m:])
        if t < T:
            following = step.z[t + 1]
            copy(following[:n], w.lq.defect[t])
            for k in range(len(dynamics)):
                following[layout.dynamics_row[k]] += dynamics[k] * z[layout.dynamics_column[k]]
