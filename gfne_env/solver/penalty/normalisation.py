"""What the penalties and the steps are measured against. It comes from the game, so that units do not matter.

A player's cost range is the size of the changes in its cost that matter. A row's dual curvature is how far a
unit of its multiplier moves it, when the players respond as they would without constraints.
"""

import math

import numpy as np

from ...arrays import Floats
from ...compiler.kernels import Flags, Ints, Matrix, Struct, Vector, clear, inner, kernel, struct
from ...games.symbolic.layout import INEQUALITY
from ..core.arrays import Work
from ..core.dense import median
from ..core.rows import gather_bounds
from . import tuning


@struct
class Rows(Struct):
    """The rows that a control can affect. Arrays over them have `count` entries in use."""

    count: int
    inequalities: int
    position: Ints  # stage * R + row
    stage: Ints
    group: Ints
    inequality: Flags
    is_limit: Flags

    def __init__(self, work: Work) -> None:
        kinds = {"position": int, "stage": int, "group": int, "inequality": bool, "is_limit": bool}
        super().__init__(**{name: np.zeros(work.controllable.size, kind) for name, kind in kinds.items()})


@struct
class Normalisation(Struct):
    """At one iterate."""

    cost_ranges: Floats  # (N,)
    discounts: Floats  # (T + 1, N) how much each player's later stages count, at most 1
    metric: Floats  # (T + 1, m) each control's curvature in its owner's cost and value
    used: Floats  # (m,) of each control, at most
    violations: Floats  # by row, as are the rest
    schur: Floats  # see dual_curvature.py
    most_schur: Floats
    owner_ranges: Floats  # the least of its owners', since that player gives way
    row_ranges: Floats  # the same, discounted to the row's stage
    stage_ranges: Floats  # a stage's share. Many rows divide it, or their barriers would outweigh the costs
    dual_curvature: Floats  # `schur`, or if no control moves the row, violation^2 / its range
    by_player: Floats  # scratch, as are the next two
    by_stage: Floats
    means: Floats

    def __init__(self, work: Work) -> None:
        (stages, players), m = work.lq.costs.shape, work.layout.m
        by_row = (
            "violations",
            "schur",
            "most_schur",
            "owner_ranges",
            "row_ranges",
            "stage_ranges",
            "dual_curvature",
        )
        super().__init__(
            cost_ranges=np.zeros(players),
            discounts=np.zeros((stages, players)),
            metric=np.zeros((stages, m)),
            used=np.zeros(m),
            by_player=np.zeros(players),
            by_stage=np.zeros(stages),
            means=np.zeros(work.layout.n + m),
            **{name: np.zeros(work.controllable.size) for name in by_row},
        )


@kernel
def list_rows(w: Work, rows: Rows) -> None:
    layout, count, inequalities = w.layout, 0, 0
    for t in range(w.first, len(w.controllable)):
        for r in range(w.controllable.shape[1]):
            if w.controllable[t, r]:
                rows.position[count], rows.stage[count] = t * w.controllable.shape[1] + r, t
                rows.group[count], rows.is_limit[count] = layout.group[t, r], layout.is_limit[t, r]
                rows.inequality[count] = layout.kind[t, r] == INEQUALITY
                count, inequalities = count + 1, inequalities + rows.inequality[count]
    rows.count, rows.inequalities = count, inequalities


@kernel
def gather(rows: Rows, array: Matrix, out: Vector) -> None:
    """The rows' entries in an array over all stages and rows."""
    values, position = array.ravel(), rows.position
    for j in range(rows.count):
        out[j] = values[position[j]]


@kernel
def scatter(w: Work, rows: Rows, values: Vector, array: Matrix) -> None:
    """Write their entries, and zero for the other rows."""
    out, position = array.ravel(), rows.position
    clear(array[w.first :])
    for j in range(rows.count):
        out[position[j]] = values[j]


@kernel
def find_cost_ranges(w: Work, rows: Rows, s: Normalisation, of_costs: Matrix, convex: Matrix) -> None:
    """The cost ranges, the discounts and the violations."""
    z, cost, g = w.point.z[w.first :], w.scales.cost, w.lq.constraints.ravel()
    clear(s.means)
    for t in range(len(z)):
        for a in range(w.layout.n):
            s.means[a] += z[t, a] / len(z)
    for i in range(len(s.cost_ranges)):
        s.cost_ranges[i] = _cost_range(w, s, i, of_costs, convex)
        for t in range(w.first, len(cost)):
            s.discounts[t, i] = cost[t, i] / cost[w.first, i] if cost[t, i] > 0 else 1.0
    for j in range(rows.count):
        value = g[rows.position[j]]
        s.violations[j] = max(-value, 0.0) if rows.inequality[j] else abs(value)


@kernel
def _cost_range(w: Work, s: Normalisation, i: int, of_costs: Matrix, convex: Matrix) -> float:
    """How much a player's cost varies along the trajectory, or for one who is idle a stage's worth.

        sum over the stages of (|q|' |z - mean| + (z - mean)' diag(H) (z - mean)) / 2

    That overrates a cost that depends on the small difference of variables that travel far together, such as
    two cars' positions. So no range is many times what the player pays.
    """
    layout, z, first, T = w.layout, w.point.z, w.first, len(w.controllable) - 1
    start, stop, by_stage = layout.hessian_start[i], layout.hessian_start[i + 1], s.by_stage
    varying = idle = paid = 0.0
    for t in range(first, T + 1):
        paid += tuning.MOST_RANGE * abs(w.lq.costs[t, i])
        for c in range(len(s.means)):
            varying += abs(w.lq.gradient[t, i, c] * (z[t, c] - s.means[c]))
    for k in range(start, stop):
        c = layout.hessian_row[k]
        if c == layout.hessian_column[k]:
            for t in range(first, T):
                by_stage[t] = convex[t, k]
                varying += convex[t, k] * (z[t, c] - s.means[c]) ** 2
            idle += median(by_stage[first:T]) * w.scales.size[c] ** 2
    for t in range(first, T):
        whole = 0.0
        for k in range(start, stop):
            whole += of_costs[t, k] * z[t, layout.hessian_row[k]] * z[t, layout.hessian_column[k]]
        by_stage[t] = abs(whole)
    cost_range, most = max(varying / 2, idle), max(paid, tuning.IDLE_RANGE * median(by_stage[first:T]))
    least = max(tuning.LEAST_RANGE * w.scales.cost[first, i], tuning.TINY)
    return max(min(cost_range, most) if most > least else cost_range, least)


@kernel
def stand_in_curvatures(w: Work, s: Normalisation) -> None:
    """Set the metric to a stage's share of the cost range / reach^2, for each control.

    It stands in for control costs near zero. A control's reach is its bound, or what has been used.
    """
    T = len(w.controllable) - 1
    gather_bounds(w)
    for j in range(w.layout.m):
        i, reach = w.layout.control_owner[j], s.used[j]
        for t in range(w.first, T):
            for side in range(2):
                if abs(w.bounds[side, t, j]) < math.inf:
                    reach = max(reach, abs(w.bounds[side, t, j]))
        for t in range(w.first, T):
            cost_range, slope = (
                s.cost_ranges[i] * s.discounts[t, i] / (T - w.first),
                abs(w.lq.gradient[t, i, w.layout.n + j]),
            )
            s.metric[t, j] = max(cost_range / reach**2, slope / reach) if reach > 0 else 0.0


@inner
def _can_move(s: Normalisation, j: int) -> bool:
    return s.schur[j] > tuning.STUCK_ROW * s.most_schur[j]


@kernel
def cover_repairs(w: Work, rows: Rows, s: Normalisation) -> None:
    """Raise each cost range to about what mending the player's worst row would cost: g^2 / dual curvature."""
    for j in range(rows.count):
        if s.most_schur[j] > 0:
            cost = s.violations[j] ** 2 / (s.schur[j] if _can_move(s, j) else s.most_schur[j])
            for i in range(len(s.cost_ranges)):
                if w.layout.members[rows.group[j], i]:
                    s.cost_ranges[i] = max(s.cost_ranges[i], cost)


@kernel
def scale_rows(w: Work, rows: Rows, s: Normalisation) -> None:
    """Find each row's share of its owners' cost ranges, and its dual curvature."""
    members, owned, stages = w.layout.members, s.by_player, len(w.controllable) - w.first
    clear(owned)
    for j in range(rows.count):
        for i in range(len(owned)):
            owned[i] += rows.inequality[j] and members[rows.group[j], i]
    for j in range(rows.count):
        cost_range, discounted, crowd = math.inf, math.inf, 0.0
        for i in range(len(owned)):
            if members[rows.group[j], i]:
                cost_range, crowd = min(cost_range, s.cost_ranges[i]), max(crowd, owned[i])
                discounted = min(discounted, s.cost_ranges[i] * s.discounts[rows.stage[j], i])
        s.owner_ranges[j], s.row_ranges[j] = cost_range, max(discounted, tuning.TINY)
        s.stage_ranges[j] = s.row_ranges[j] / max(crowd / tuning.FEW_ROWS, float(stages))
        s.dual_curvature[j] = s.schur[j]
        if not _can_move(s, j):
            otherwise = max(tuning.STUCK_ROW * s.most_schur[j], s.violations[j] ** 2 / s.row_ranges[j])
            s.dual_curvature[j] = otherwise if otherwise > 0 else 1 / s.row_ranges[j]
