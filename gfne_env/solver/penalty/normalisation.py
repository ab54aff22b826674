"""The yardsticks of the approach, which are taken from the game so that its units do not matter.

A player's stake is the size of the changes in its cost that matter. A row's compliance is how far a unit of
force moves it, when the players respond as they would without constraints.
"""

import math

import numpy as np

from ...arrays import Floats
from ...compiler.kernels import Flags, Ints, Matrix, Struct, Vector, clear, inner, kernel, struct
from ...games.symbolic.layout import INEQUALITY
from ..core.arrays import Work
from ..core.dense import median
from ..core.rows import gather_bounds

_STUCK = 1e-6  # a row that moves this much less than the most compliant variable cannot move, for now
_FEW_ROWS = 4  # of one player at a stage
_PAID = 10.0  # times its cost, the most that a player has at stake
_IDLE = (
    0.02  # of what a stage would cost with every variable off by its size, for one who pays next to nothing
)
_TINY = 1e-290


@struct
class Rows(Struct):
    """The rows in play. Arrays over them have room for all rows, and `count` entries in use."""

    count: int
    inequalities: int
    position: Ints  # stage * R + row
    stage: Ints
    group: Ints
    inequality: Flags
    is_limit: Flags

    def __init__(self, work: Work) -> None:
        kinds = {"position": int, "stage": int, "group": int, "inequality": bool, "is_limit": bool}
        super().__init__(**{name: np.zeros(work.live.size, kind) for name, kind in kinds.items()})


@struct
class Scaling(Struct):
    """The yardsticks at one iterate."""

    stakes: Floats  # (N,)
    discounts: Floats  # (T + 1, N) how much each player's later stages count, at most 1
    metric: Floats  # (T + 1, m) each control's curvature in its owner's cost and value
    used: Floats  # (m,) of each control, at most
    violations: Floats  # by row, as are the rest
    response: Floats  # see `find_responses`
    most_response: Floats
    owner_stakes: Floats  # of those who share a row, the player with the least at stake gives way
    row_stakes: Floats  # the same, discounted to the row's stage
    stage_stakes: Floats  # a stage's share. Many rows divide it, or their barriers would outweigh the costs
    compliance: Floats  # a row that is stuck counts as one that the whole stake would just mend
    by_player: Floats  # scratch, as are the next two
    by_stage: Floats
    means: Floats

    def __init__(self, work: Work) -> None:
        (stages, players), m = work.lq.costs.shape, work.layout.m
        by_row = (
            "violations",
            "response",
            "most_response",
            "owner_stakes",
            "row_stakes",
            "stage_stakes",
            "compliance",
        )
        super().__init__(
            stakes=np.zeros(players),
            discounts=np.zeros((stages, players)),
            metric=np.zeros((stages, m)),
            used=np.zeros(m),
            by_player=np.zeros(players),
            by_stage=np.zeros(stages),
            means=np.zeros(work.layout.n + m),
            **{name: np.zeros(work.live.size) for name in by_row},
        )


@kernel
def list_rows(w: Work, rows: Rows) -> None:
    layout, count, inequalities = w.layout, 0, 0
    for t in range(w.first, len(w.live)):
        for r in range(w.live.shape[1]):
            if w.live[t, r]:
                rows.position[count], rows.stage[count] = t * w.live.shape[1] + r, t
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
def find_stakes(w: Work, rows: Rows, s: Scaling, of_costs: Matrix, convex: Matrix) -> None:
    """The stakes, the discounts and the violations."""
    z, cost, g = w.point.z[w.first :], w.scales.cost, w.lq.constraints.ravel()
    clear(s.means)
    for t in range(len(z)):
        for a in range(w.layout.n):
            s.means[a] += z[t, a] / len(z)
    for i in range(len(s.stakes)):
        s.stakes[i] = _stake(w, s, i, of_costs, convex)
        for t in range(w.first, len(cost)):
            s.discounts[t, i] = cost[t, i] / cost[w.first, i] if cost[t, i] > 0 else 1.0
    for j in range(rows.count):
        value = g[rows.position[j]]
        s.violations[j] = max(-value, 0.0) if rows.inequality[j] else abs(value)


@kernel
def _stake(w: Work, s: Scaling, i: int, of_costs: Matrix, convex: Matrix) -> float:
    """How much a player's cost varies along the trajectory, or for one who is idle a stage's worth.

    That overrates a cost that depends on the small difference of variables that travel far together, such as
    two cars' positions. So no stake is many times what the player pays.
    """
    layout, z, first, T = w.layout, w.point.z, w.first, len(w.live) - 1
    start, stop, by_stage = layout.hessian_start[i], layout.hessian_start[i + 1], s.by_stage
    varying = idle = paid = 0.0
    for t in range(first, T + 1):
        paid += _PAID * abs(w.lq.costs[t, i])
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
    stake, most = max(varying / 2, idle), max(paid, _IDLE * median(by_stage[first:T]))
    least = max(1e-9 * w.scales.cost[first, i], _TINY)
    return max(min(stake, most) if most > least else stake, least)


@kernel
def stand_in_curvatures(w: Work, s: Scaling) -> None:
    """Set the metric to curvatures at which moving each control across its reach costs a stage's stake.

    They stand in for control costs near zero. A control's reach is its bound, or what has been used.
    """
    T = len(w.live) - 1
    gather_bounds(w)
    for j in range(w.layout.m):
        i, reach = w.layout.control_owner[j], s.used[j]
        for t in range(w.first, T):
            for side in range(2):
                if abs(w.bounds[side, t, j]) < math.inf:
                    reach = max(reach, abs(w.bounds[side, t, j]))
        for t in range(w.first, T):
            stake, slope = (
                s.stakes[i] * s.discounts[t, i] / (T - w.first),
                abs(w.lq.gradient[t, i, w.layout.n + j]),
            )
            s.metric[t, j] = max(stake / reach**2, slope / reach) if reach > 0 else 0.0


@inner
def _can_move(s: Scaling, j: int) -> bool:
    return s.response[j] > _STUCK * s.most_response[j]


@kernel
def raise_stakes_to_repairs(w: Work, rows: Rows, s: Scaling) -> None:
    """No stake is then below about what it would cost the player to mend its worst row."""
    for j in range(rows.count):
        if s.most_response[j] > 0:
            cost = s.violations[j] ** 2 / (s.response[j] if _can_move(s, j) else s.most_response[j])
            for i in range(len(s.stakes)):
                if w.layout.members[rows.group[j], i]:
                    s.stakes[i] = max(s.stakes[i], cost)


@kernel
def scale_rows(w: Work, rows: Rows, s: Scaling) -> None:
    """Find each row's stakes and compliance."""
    members, owned, stages = w.layout.members, s.by_player, len(w.live) - w.first
    clear(owned)
    for j in range(rows.count):
        for i in range(len(owned)):
            owned[i] += rows.inequality[j] and members[rows.group[j], i]
    for j in range(rows.count):
        stake, discounted, crowd = math.inf, math.inf, 0.0
        for i in range(len(owned)):
            if members[rows.group[j], i]:
                stake, crowd = min(stake, s.stakes[i]), max(crowd, owned[i])
                discounted = min(discounted, s.stakes[i] * s.discounts[rows.stage[j], i])
        s.owner_stakes[j], s.row_stakes[j] = stake, max(discounted, _TINY)
        s.stage_stakes[j] = s.row_stakes[j] / max(crowd / _FEW_ROWS, float(stages))
        s.compliance[j] = s.response[j]
        if not _can_move(s, j):
            otherwise = max(_STUCK * s.most_response[j], s.violations[j] ** 2 / s.row_stakes[j])
            s.compliance[j] = otherwise if otherwise > 0 else 1 / s.row_stakes[j]
