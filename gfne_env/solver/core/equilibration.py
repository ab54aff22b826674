"""Finding a game's natural units from its LQ approximation, so that those it was written in do not matter.

In natural units every slope, curvature and distance of the approximation is near 1. Each of them is a term

    log2(entry) + v[a] + v[b] - power * v[c]

in the logarithms v of the units of the variables, the players' costs and the constraints. Curtis and Reid
scale a matrix by least squares on such terms. An entry may be all but zero by accident, as cos(pi / 2) is, so
here the squares are reweighted to heed small entries less and less.
"""

import math

import numpy as np

from ...arrays import Floats
from ...compiler.kernels import Ints, Matrix, Struct, clear, entry, inner, kernel, struct
from ...games.symbolic.layout import ABSENT, EQUALITY
from . import tuning
from .arrays import Work
from .dense import dot
from .evaluation import approximate
from .moves import copy_point

_OVERWHELMING = 1e150  # beside any cost's curvature, and still far from overflow

# A term is near 0, as an entry or a curvature of the dynamics; or at most 0, as a hint or without fail.
_ENTRY, _CURVATURE, _CEILING, _FLOOR = range(4)


@struct
class Equilibration(Struct):
    """The terms and their fit. The unknowns are z's, the players', two for each row, and a last that is 0."""

    count: int
    kind: Ints
    plus: Ints  # a
    also: Ints  # b, which only curvatures of the dynamics have
    minus: Ints  # c
    power: Floats
    logarithm: Floats
    weight: Floats
    v: Floats
    vectors: Floats  # of the conjugate gradients

    def __init__(self, work: Work) -> None:
        (_, players, size), rows = work.lq.gradient.shape, work.controllable.shape[1]
        lq = work.lq
        entries = (1 + size) * lq.dynamics.shape[1] + lq.hessian.shape[1] + 2 * lq.jacobian.shape[1]
        terms, unknowns = entries + size * (3 + players) + players + 2 * rows, size + players + 2 * rows + 1
        super().__init__(
            **{name: np.zeros(terms, np.int64) for name in ("kind", "plus", "also", "minus")},
            **{name: np.zeros(terms) for name in ("power", "logarithm", "weight")},
            v=np.zeros(unknowns),
            vectors=np.zeros((4, unknowns)),
        )


@entry()
def find_units(w: Work, e: Equilibration) -> bool:
    """Fill `w.units` with powers of two, by which scaling is exact. Returns whether any is not 1."""
    e.count = 0
    _list_variables(w, e)
    _list_costs(w, e)
    _list_rows(w, e)
    _list_dynamics(w, e)
    # Most games are plainly fit as written, and a rough fit shows that in a fraction of the time.
    _fit_robustly(e, w.layout.n, tuning.ROUGH_STEPS)
    rescales = not _is_fit_as_written(e, len(w.units.variable), tuning.ROUGH_MARGIN)
    if rescales:
        _fit_robustly(e, w.layout.n, 2 * (len(e.v) - 1))
        rescales = not _is_fit_as_written(e, len(w.units.variable), 0.0)
    for c in range(len(w.units.variable)):
        w.units.variable[c] = _power_of_two(e.v[c]) if rescales else 1.0
    return _find_row_units(w) or rescales


@kernel
def _power_of_two(logarithm: float) -> float:
    return 2.0 ** float(math.floor(min(max(logarithm, -200.0), 200.0) + 0.5))


@kernel
def _add(e: Equilibration, kind: int, magnitude: float, plus: int, minus: int, power: float) -> None:
    """A term, unless the entry is zero."""
    if 0.0 < magnitude < math.inf:
        k = e.count
        e.kind[k], e.plus[k], e.also[k], e.minus[k], e.power[k] = kind, plus, len(e.v) - 1, minus, power
        e.logarithm[k], e.count = math.log(magnitude) / math.log(2.0), k + 1


@kernel
def _largest(w: Work, by_stage: Matrix, column: int, stop: int) -> float:
    largest = 0.0
    for t in range(w.first, stop):
        largest = max(largest, abs(by_stage[t, column]))
    return largest


@kernel
def _list_variables(w: Work, e: Equilibration) -> None:
    """How far each variable moves in the guess, and its size."""
    layout, z, T, one = w.layout, w.point.z, len(w.controllable) - 1, len(e.v) - 1
    for c in range(z.shape[1]):
        low, high, is_state = math.inf, -math.inf, c < layout.n
        for t in range(w.first, T + is_state):
            low, high = min(low, z[t, c]), max(high, z[t, c])
        _add(e, _ENTRY, max(high - low, _largest(w, w.lq.defect, c, T) if is_state else 0.0), one, c, 1.0)
        _add(e, _CEILING, max(-low, high), one, c, 1.0)
        _add(e, _FLOOR, max(-low, high) / 2.0**tuning.UNIT_RESOLUTION, one, c, 1.0)


@kernel
def _list_dynamics(w: Work, e: Equilibration) -> None:
    """How each variable drives the states. Where it does not yet, as in a car at rest, curvatures tell."""
    rows, columns, memory, T = (
        w.layout.dynamics_row,
        w.layout.dynamics_column,
        w.scratch.vector,
        len(w.controllable) - 1,
    )
    for a in range(w.layout.n):
        memory[a] = 1.0  # the stages over which the state adds up what drives it
    for k in range(len(rows)):
        if rows[k] == columns[k]:
            memory[rows[k]] = 1 / max(1 - _largest(w, w.lq.dynamics, k, T), 1 / (T - w.first))
    curved = -1  # the state whose second derivatives are in the Hessian
    for k in range(len(rows)):
        a, slope = rows[k], _largest(w, w.lq.dynamics, k, T)
        if a != columns[k]:
            _add(e, _ENTRY, slope * math.sqrt(memory[a]), columns[k], a, 1.0)
        if slope == 0.0 and curved != a:
            curved = a
            _approximate_with_costate(w, a)
        for at in range(w.layout.hessian_start[1] if slope == 0.0 else 0):
            if w.layout.hessian_row[at] == columns[k]:
                curvature, listed = _largest(w, w.lq.hessian, at, T) / _OVERWHELMING, e.count
                if curvature > 1 / math.sqrt(_OVERWHELMING):
                    _add(e, _CURVATURE, curvature * math.sqrt(memory[a]), columns[k], a, 1.0)
                    e.also[listed] = w.layout.hessian_column[at]
    if curved >= 0:
        approximate(w)


@kernel
def _approximate_with_costate(w: Work, a: int) -> None:
    """With a costate so large that the first player's Hessian is that multiple of state a's."""
    copy_point(w.origin, w.point, w.first)
    for t in range(w.first, len(w.controllable) - 1):
        w.point.costates[t, 0, a] = _OVERWHELMING
    approximate(w)
    copy_point(w.point, w.origin, w.first)


@kernel
def _list_costs(w: Work, e: Equilibration) -> None:
    """Each player's slope and curvature in each variable, and the size of its cost."""
    layout, gradient, size, stages = w.layout, w.lq.gradient, w.point.z.shape[1], len(w.controllable)
    for i in range(gradient.shape[1]):
        _add(e, _CEILING, math.sqrt(_largest(w, w.lq.costs, i, stages)), len(e.v) - 1, size + i, 0.5)
        for c in range(size):
            slope = 0.0
            for t in range(w.first, stages):
                slope = max(slope, abs(gradient[t, i, c]))
            _add(e, _ENTRY, slope, c, size + i, 1.0)
    for k in range(len(layout.hessian_row)):
        if layout.hessian_row[k] == layout.hessian_column[k]:
            curvature = _largest(w, w.lq.hessian, k, stages)
            _add(e, _ENTRY, math.sqrt(curvature), layout.hessian_row[k], size + layout.hessian_player[k], 0.5)


@kernel
def _list_rows(w: Work, e: Equilibration) -> None:
    """Each row's value and slopes where it is broken most; and again at the end, where it may be another."""
    layout, T, one = w.layout, len(w.controllable) - 1, len(e.v) - 1
    for k in range(2 * w.controllable.shape[1]):
        r, stage, broken = k // 2, -1, -math.inf
        for t in range(T if k % 2 else w.first, T + k % 2):
            g, kind = w.lq.constraints[t, r], layout.kind[t, r]
            if kind != ABSENT and (abs(g) if kind == EQUALITY else -g) > broken:
                stage, broken = t, abs(g) if kind == EQUALITY else -g
        if stage >= 0:
            _add(e, _ENTRY if broken > 0 else _CEILING, abs(broken), one, one - 1 - k, 1.0)
            for at in range(layout.row_start[r], layout.row_start[r + 1]):
                _add(e, _ENTRY, abs(w.lq.jacobian[stage, at]), layout.row_column[at], one - 1 - k, 1.0)


@inner
def _combine(e: Equilibration, k: int, v: Floats) -> float:
    """Row k of A v."""
    return v[e.plus[k]] + v[e.also[k]] - e.power[k] * v[e.minus[k]]


@inner
def _spread(e: Equilibration, k: int, factor: float, out: Floats) -> None:
    """Add a multiple of row k of A."""
    out[e.plus[k]] += factor
    out[e.also[k]] += factor
    out[e.minus[k]] -= factor * e.power[k]


@inner
def _misfit(e: Equilibration, k: int) -> float:
    """Row k of A v + logarithm."""
    return e.logarithm[k] + (e.v[e.plus[k]] + e.v[e.also[k]] - e.power[k] * e.v[e.minus[k]])


@kernel
def _fit_robustly(e: Equilibration, n: int, most_steps: int) -> None:
    """Iteratively reweighted least squares, with at most that many conjugate gradients for each fit."""
    clear(e.v)
    for sweep in range(tuning.REWEIGHTINGS):
        _reweight(e, sweep > 0)
        _heed_strongest_drives(e, n)
        _fit(e, most_steps)


@kernel
def _reweight(e: Equilibration, by_misfit: bool) -> None:
    """The pull of an entry that is too large levels off, and that of one that is too small dies away."""
    for k in range(e.count):
        misfit = _misfit(e, k) if by_misfit else 0.0
        weight = 1 / (1 + abs(misfit) / tuning.OUTLIER)
        if e.kind[k] == _FLOOR:
            e.weight[k] = 1.0 if misfit > 0 else 0.0
        else:
            e.weight[k] = (weight if misfit > 0 else weight**3 / 2) * tuning.TERM_WEIGHTS[e.kind[k]]


@kernel
def _heed_strongest_drives(e: Equilibration, n: int) -> None:
    """A state moves only as far as something drives it, however little it counts in the costs."""
    strongest, term = e.vectors[0], e.vectors[1]
    for a in range(n):
        strongest[a], term[a] = -math.inf, -1.0
    for k in range(e.count):
        a = e.minus[k]
        if a < n and e.kind[k] <= _CURVATURE and _misfit(e, k) > strongest[a]:
            strongest[a], term[a] = _misfit(e, k), float(k)
    for a in range(n):
        if term[a] >= 0 and strongest[a] < 0:
            e.weight[int(term[a])] = 1.0


@kernel
def _fit(e: Equilibration, most_steps: int) -> None:
    """Solve A' W (A v + logarithm) = 0 for v, by conjugate gradients with the diagonal as preconditioner."""
    free = len(e.v) - 1
    residual, diagonal, direction, image = e.vectors[0], e.vectors[1], e.vectors[2], e.vectors[3]
    clear(e.vectors)
    for k in range(e.count):
        _spread(e, k, -e.weight[k] * _misfit(e, k), residual)
        diagonal[e.plus[k]] += e.weight[k]
        diagonal[e.also[k]] += e.weight[k]
        diagonal[e.minus[k]] += e.weight[k] * e.power[k] ** 2
    last = math.inf
    for _ in range(most_steps):
        squares = 0.0
        for j in range(free):
            image[j] = residual[j] / diagonal[j] if diagonal[j] > 0 else 0.0
            squares += image[j] * residual[j]
        if squares < tuning.FIT_TOLERANCE:
            return
        for j in range(free):
            direction[j] = image[j] + squares / last * direction[j]
        clear(image)
        for k in range(e.count):
            _spread(e, k, e.weight[k] * _combine(e, k, direction), image)
        length, last = squares / dot(direction, image, free), squares
        for j in range(free):
            e.v[j] += length * direction[j]
            residual[j] -= length * image[j]


@kernel
def _is_fit_as_written(e: Equilibration, size: int, margin: float) -> bool:
    """Whether the variables' units are near one another and near 1, with that margin, so that none changes.

    A guess near a stationary point shows little movement. So all units may be larger, as far as a hint says.
    """
    low, high, room = math.inf, -math.inf, 0.0
    for c in range(size):
        low, high = min(low, e.v[c]), max(high, e.v[c])
    for k in range(e.count):
        if e.kind[k] == _CEILING:
            room = max(room, _misfit(e, k))
    return (
        high - low <= tuning.WIDEST_SPREAD - margin
        and low + room >= margin - tuning.FARTHEST_UNIT
        and high <= tuning.FARTHEST_UNIT - margin
    )


@kernel
def _find_row_units(w: Work) -> bool:
    """A row keeps one unit over the stages if it can, since rows that conflict are weighed in theirs."""
    layout, units, rescales = w.layout, w.units, False
    for r in range(w.controllable.shape[1]):
        unit = 1.0
        for t in range(w.first, len(w.controllable)):
            size = abs(w.lq.constraints[t, r]) if layout.bounded[t, r] < 0 else 0.0
            for k in range(layout.row_start[r], layout.row_start[r + 1]):
                size = max(size, abs(w.lq.jacobian[t, k]) * units.variable[layout.row_column[k]])
            if layout.kind[t, r] != ABSENT and size > 0 and not _is_moderate(size / unit):
                unit = 1.0 if _is_moderate(size) else _power_of_two(math.log(size) / math.log(2.0))
            leader = layout.leader[t, r]
            units.row[t, r], rescales = unit if leader == r else units.row[t, leader], rescales or unit != 1.0
    return rescales


@kernel
def _is_moderate(size: float) -> bool:
    return 2.0**-tuning.ROW_RANGE <= size <= 2.0**tuning.ROW_RANGE
