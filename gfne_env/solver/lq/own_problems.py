"""Each player's own problem in open loop, where the others' controls stay as they are.

Its Hessian in all its controls is positive definite on the null space of its enforced rows exactly when every
pivot of a Riccati recursion is positive. At a stage the cost is a quadratic form in the state and the free
variables. A row is solved for one of those, unless that takes a large gain. Then it waits for the stage
before, and keeps one variable with it. The other variables are in no row, and are minimised out.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...compiler.kernels import Ints, Matrix, Vector, clear, copy, entry, inner, kernel
from ...compiler.kernels.lanes import LANES, padded
from ..core.arrays import Shapes, Sizes, Work
from ..core.dense import add_row, dot, multiply_add
from ..core.tuning import SINGULAR_PIVOT
from . import tuning
from .reachable import Reachable, find_reachable, project

_WITHOUT_ROWS, _WITH_ROWS, _WITHIN_REACH = range(3)  # the recursions, each dearer than the one before


class OwnProblem(NamedTuple):
    """A stage's variables are x, the player's controls, and the at most n that later stages have kept."""

    forms: Floats  # (2, variables, variables) this stage's and the next one's, in turn
    D: Floats  # (n + R, variables) the rows
    scale: Floats  # (n + R,) the largest that each row's entries have been
    AB: Floats  # (n, n + own controls)
    pulled: Floats  # (2 n, n + own controls) functions of the next state, as functions of those
    nothing: Floats  # zeros
    shear: Floats  # (variables,)
    place: Ints  # (n + m,) the variable that each entry of z is, or -1 for another player's control

    @staticmethod
    def shapes(s: Sizes, most_controls: int) -> Shapes:
        variables, stage = padded(2 * s.n + most_controls), padded(s.n + most_controls)
        rows = s.n + s.rows
        shapes: list[tuple[int, ...]] = [(2, variables, variables), (rows, variables), (rows,)]
        shapes += [(s.n, stage), (2 * s.n, stage), (2 * s.n, stage), (variables,)]
        return [*((shape, float) for shape in shapes), ((s.n + s.m,), np.int64)]


@kernel
def least_pivot(w: Work, p: OwnProblem, reach: Reachable, i: int, shift: float) -> float:
    """Positive exactly when the least eigenvalue of player i's reduced Hessian is above `shift`.

    Rows only take directions away, so a problem that passes without them, as most do, is spared their work.
    An unstable mode that the player cannot reach makes the form grow until its rounding swamps the pivots.
    A failure beside so large a form is tested again, with the form kept to the states that can be reached.
    """
    least = _least_pivot(w, p, reach, i, shift, _WITHOUT_ROWS)
    if not least > 0.0:
        least = _least_pivot(w, p, reach, i, shift, _WITH_ROWS)
    if not least > 0.0:
        entries = p.forms.ravel()
        doubtful = tuning.CLEAR_PIVOT * abs(entries[_largest(entries, 0, len(entries))])
        if not (-least > doubtful and _largest_curvature(w, w.first, i) > doubtful):
            find_reachable(w, reach, i)
            least = _least_pivot(w, p, reach, i, shift, _WITHIN_REACH)
    return least


@kernel
def has_convex_stages(w: Work, p: OwnProblem, i: int) -> bool:
    """Whether each stage's cost is convex in the state and player i's controls, and strictly in those.

    The player's whole problem then is too. This takes far less than the recursion, most of all where stages
    repeat one another. The diagonal is shifted a little, so that rounding decides nothing.
    """
    layout, Z, n, T = w.layout, p.forms[0], w.layout.n, len(w.controllable) - 1
    start, stop, low = layout.hessian_start[i], layout.hessian_start[i + 1], layout.control_start[i]
    own = layout.control_start[i + 1] - low
    for c in range(len(p.place)):
        p.place[c] = c if c < n else c - low if 0 <= c - n - low < own else -1
    for t in range(T, w.first - 1, -1):
        hessian, size = w.objective.hessian[t], n + own if t < T else n
        if t < T - 1 and _are_equal(hessian[start:stop], w.objective.hessian[t + 1][start:stop]):
            continue
        clear(Z[: n + own])
        for k in range(start, stop):
            a, b = p.place[layout.hessian_row[k]], p.place[layout.hessian_column[k]]
            if a >= 0 and b >= 0:
                Z[a, b] += hessian[k]
        for a in range(size):
            Z[a, a] *= 1 + SINGULAR_PIVOT if a < n else 1 - tuning.CLEAR_PIVOT
        for last in range(size - 1, -1, -1):
            if Z[last, last] > 0.0:
                _minimise_out(Z, last)
            elif last >= n or dot(Z[last], Z[last], last + 1) != 0.0:  # a state may be left out of the cost
                return False
    return True


@inner
def _are_equal(one: Vector, other: Vector) -> bool:
    differences = 0
    for k in range(len(one)):
        differences += one[k] != other[k]
    return differences == 0


@kernel
def _minimise_out(Z: Matrix, last: int) -> None:
    """Leave in the variables before `last` the Schur complement of that one."""
    width, inverse = (last + LANES - 1) // LANES * LANES, -1.0 / Z[last, last]
    for a in range(last):
        if Z[a, last] != 0.0:
            add_row(Z[a][:width], Z[a, last] * inverse, Z[last])


@kernel
def _least_pivot(w: Work, p: OwnProblem, reach: Reachable, i: int, shift: float, care: int) -> float:
    """Returns the recursion's least pivot, or its first that is not positive. With none it is infinite."""
    n, T, low = w.layout.n, len(w.controllable) - 1, w.layout.control_start[i]
    own = w.layout.control_start[i + 1] - low
    least, kept, rows, curvature = math.inf, 0, 0, 1.0
    clear(p.forms)
    clear(p.AB)
    for c in range(len(p.place)):
        p.place[c] = c if c < n else -1
    for t in range(T, w.first - 1, -1):
        Z, controls = p.forms[t % 2], own if t < T else 0
        size = n + controls + kept
        for j in range(controls):
            p.place[n + low + j] = n + j
        _form_stage(w, p, t, i, controls, kept)
        for a in range(n, n + controls):
            Z[a, a] -= shift
        if care != _WITHOUT_ROWS:
            rows = _gather_rows(w, p, t, i, controls, kept, rows)
        kept = 0
        if rows:
            curvature = _largest_curvature(w, min(t, T - 1), i) + abs(shift) or curvature
            most = tuning.MOST_ADDED * curvature if t > w.first else math.inf
            size, rows = _solve_rows(p, Z, n, size, rows, most)
            kept = _keep_variables(p, Z, n, size, rows)
        for last in range(size - 1, n + kept - 1, -1):
            if not Z[last, last] > 0.0:
                return Z[last, last]
            least = min(least, Z[last, last])
            _minimise_out(Z, last)
        if care == _WITHIN_REACH and reach.rank[t] < n:
            _keep_within_reach(p, reach, Z, t, n + kept, rows)
    return least


@kernel
def _keep_within_reach(p: OwnProblem, reach: Reachable, Z: Matrix, t: int, size: int, rows: int) -> None:
    """Project the waiting rows, and the form on both sides."""
    for e in range(rows):
        project(reach, t, p.D[e])
    for a in range(size):
        project(reach, t, Z[a])
    for a in range(size):
        for b in range(a):
            Z[a, b], Z[b, a] = Z[b, a], Z[a, b]
    for a in range(size):
        project(reach, t, Z[a])


@kernel
def _largest_curvature(w: Work, t: int, i: int) -> float:
    hessian, start = w.objective.hessian[t], w.layout.hessian_start
    return abs(hessian[_largest(hessian, start[i], start[i + 1])])


@kernel
def _form_stage(w: Work, p: OwnProblem, t: int, i: int, controls: int, kept: int) -> None:
    """Z = H_i + [A B_i]' P [A B_i], where the next stage's form P is bordered by its kept variables."""
    layout, dynamics, hessian = w.layout, w.lq.dynamics[t], w.objective.hessian[t]
    n, Z, P, pulled = layout.n, p.forms[t % 2], p.forms[1 - t % 2], p.pulled
    place, stage, rows, columns = p.place, n + controls, layout.dynamics_row, layout.dynamics_column
    for k in range(len(dynamics)):
        if place[columns[k]] >= 0:
            p.AB[rows[k], place[columns[k]]] = dynamics[k]
    multiply_add(pulled[: n + kept], p.nothing, P.ravel(), P.shape[1], 1, p.AB)
    clear(Z[: stage + kept])
    for k in range(len(dynamics)):
        if place[columns[k]] >= 0:
            add_row(Z[place[columns[k]]][: pulled.shape[1]], dynamics[k], pulled[rows[k]])
    for v in range(kept):
        for a in range(stage):
            Z[stage + v, a] = Z[a, stage + v] = pulled[n + v, a]
        copy(Z[stage + v][stage : stage + kept], P[n + v][n:])
    for k in range(layout.hessian_start[i], layout.hessian_start[i + 1]):
        a, b = place[layout.hessian_row[k]], place[layout.hessian_column[k]]
        if a >= 0 and b >= 0:
            Z[a, b] += hessian[k]


@kernel
def _gather_rows(w: Work, p: OwnProblem, t: int, i: int, controls: int, kept: int, rows: int) -> int:
    """Pull the waiting rows back, and append the stage's enforced rows of player i. Counts them."""
    layout, D = w.layout, p.D
    n, stage = layout.n, layout.n + controls
    if rows:
        multiply_add(p.pulled[:rows], p.nothing, D.ravel(), D.shape[1], 1, p.AB)
    for e in range(rows):
        copy(D[e][stage : stage + kept], D[e][n:])
        copy(D[e][:stage], p.pulled[e])
    for r in range(w.controllable.shape[1]):
        if w.policies.enforced[t, r] and layout.members[layout.group[t, r], i]:
            clear(D[rows])
            for k in range(layout.row_start[r], layout.row_start[r + 1]):
                if p.place[layout.row_column[k]] >= 0:
                    D[rows, p.place[layout.row_column[k]]] = w.lq.jacobian[t, k]
            p.scale[rows] = 0.0
            rows += 1
    for e in range(rows):
        p.scale[e] = max(p.scale[e], abs(D[e, _largest(D[e], 0, stage + kept)]))
    return rows


@kernel
def _largest(row: Vector, start: int, stop: int) -> int:
    """Where its largest entry is, in a range that is not empty."""
    best = start
    for c in range(start + 1, stop):
        if abs(row[c]) > abs(row[best]):
            best = c
    return best


@kernel
def _solve_rows(p: OwnProblem, Z: Matrix, n: int, size: int, rows: int, most: float) -> tuple[int, int]:
    """Solve rows for free variables, where that adds no more than `most` to the form.

    A row that waits takes a state out of the form and the later rows, so at most n do. One of which nothing
    is left repeats others, or is shared and enforced by the other players. An infinite `most` is for the
    first stage, where the state is given. Returns how many variables are left, and how many rows wait.
    """
    D, waiting = p.D, 0
    for e in range(rows):
        state, free = _largest(D[e], 0, n), _largest(D[e], n, size)
        on_state = abs(D[e, state]) if most < math.inf else 0.0
        on_free = abs(D[e, free]) if size > n else 0.0
        if max(on_state, on_free) <= tuning.LEAST_NOVELTY * p.scale[e]:
            continue
        is_steep = on_free >= tuning.LEAST_INFLUENCE * on_state
        if is_steep and abs(Z[free, free]) * (on_state / on_free) ** 2 <= most:
            _isolate(p, Z, D[e], free, 0, size, rows)
            size -= 1
            _swap(p, Z, free, size, size + 1, rows)
            continue
        if waiting == n:  # only numbers that are not finite can leave a further row
            continue
        for later in range(e + 1, rows):
            factor = D[later, state] / D[e, state]
            for c in range(size):
                D[later, c] -= factor * D[e, c]
            D[later, state] = 0.0
        # The form matters only where the row holds. Elsewhere an unstable system would let it grow.
        _isolate(p, Z, D[e], state, 0, size, 0)
        for c in range(size):
            Z[state, c] = Z[c, state] = 0.0
            D[waiting, c] = D[e, c] / on_state
        p.scale[waiting] = p.scale[e] / on_state
        waiting += 1
    return size, waiting


@kernel
def _keep_variables(p: OwnProblem, Z: Matrix, n: int, size: int, rows: int) -> int:
    """Change the free variables so that the waiting rows hold only the first few. Returns how many."""
    start = n
    for e in range(rows):
        free = _largest(p.D[e], start, size)
        if start < size and p.D[e, free] != 0.0:
            _isolate(p, Z, p.D[e], free, start, size, rows)
            _swap(p, Z, free, start, size, rows)
            start += 1
    return start - n


@kernel
def _isolate(p: OwnProblem, Z: Matrix, row: Vector, pivot: int, start: int, size: int, rows: int) -> None:
    """Redefine the variable `pivot` as all of a row from `start` on, so that it stands alone there.

    With S the matrix of that substitution, Z <- S' Z S and D <- D S.
    """
    D, shear, is_alone = p.D, p.shear[: (size + LANES - 1) // LANES * LANES], True
    clear(shear)
    for c in range(start, size):
        if c != pivot and row[c] != 0.0:
            shear[c], is_alone = -row[c] / row[pivot], False
    if is_alone:
        return
    for a in range(size):
        add_row(Z[a][: len(shear)], Z[a, pivot], shear)
    for a in range(size):
        if shear[a] != 0.0:
            add_row(Z[a][: len(shear)], shear[a], Z[pivot])
    for e in range(rows):
        add_row(D[e][: len(shear)], D[e, pivot], shear)


@kernel
def _swap(p: OwnProblem, Z: Matrix, a: int, b: int, size: int, rows: int) -> None:
    """Exchange two variables."""
    if a != b:
        for c in range(size):
            Z[a, c], Z[b, c] = Z[b, c], Z[a, c]
        for c in range(size):
            Z[c, a], Z[c, b] = Z[c, b], Z[c, a]
        for e in range(rows):
            p.D[e, a], p.D[e, b] = p.D[e, b], p.D[e, a]


@entry()
def find_own_decrements(w: Work) -> None:
    """Each player's du' H du, for its own part du of the step and its Hessian H in all its controls."""
    layout, n, following = w.layout, w.layout.n, w.scratch.vector[: w.layout.n]
    for i in range(len(w.decrements)):
        z, total = w.scratch.v[i], 0.0
        low, high = n + layout.control_start[i], n + layout.control_start[i + 1]
        clear(z)
        for t in range(w.first, len(w.controllable)):
            hessian, dynamics = w.objective.hessian[t], w.lq.dynamics[t]
            copy(z[low:high], w.step.z[t][low:])
            for k in range(layout.hessian_start[i], layout.hessian_start[i + 1]):
                total += z[layout.hessian_row[k]] * hessian[k] * z[layout.hessian_column[k]]
            clear(following)
            for k in range(len(dynamics)):
                following[layout.dynamics_row[k]] += dynamics[k] * z[layout.dynamics_column[k]]
            copy(z[:n], following)
        w.decrements[i] = total
