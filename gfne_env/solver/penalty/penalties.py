"""Constraints as costs: an augmented Lagrangian, with a barrier on the slack of each inequality.

A row g with multiplier estimate y, weight rho and barrier mu adds to the costs of its owners

    max over 0 <= p <= price of   mu log p - (p - y)^2 / (2 rho) - p g

which is smooth, convex in g, and finite whether or not g holds. The maximiser p is the row's force. Where
p = y, p g = mu. An equality has no barrier, and its force may have either sign.
"""

import math

import numpy as np

from ...arrays import Floats
from ...compiler.kernels import Matrix, Struct, Vector, clear, copy, entry, inner, kernel, struct
from ..core.arrays import ABOVE, BELOW, FREE, HELD, Prices, Work
from .normalisation import Rows, Scaling, gather, scale_rows, scatter

UNBEARABLE = 1e6  # times the force that a player's whole stake would pay for
_LIMIT_PRICE = 1e3  # times that again: limits on the controls are given up only if they contradict each other
_LIMIT_WEIGHT = 20.0  # breaking a limit on the controls opens no new way, and leads far from the true game
_LEAST_DUAL, _MOST_DUAL = 0.1, 100.0  # times the force
_VANISHING_BARRIER = 1e-10


@struct
class Penalties(Struct):
    """For the rows in play. `set_penalties` derives mu, rho and the width."""

    barrier: float  # mu, summed over the stages, as a share of the owners' stake
    weight: float  # rho times the row's compliance
    rows: Rows
    scaling: Scaling
    estimate: Floats  # y
    price: Floats  # the largest force
    least_force: Floats
    mu: Floats
    rho: Floats
    softness: Floats  # 1 / rho
    width: Floats
    g: Floats  # where the forces were last found
    force: Floats

    def __init__(self, work: Work) -> None:
        names = "estimate", "price", "least_force", "mu", "rho", "softness", "width", "g", "force"
        super().__init__(
            rows=Rows(work), scaling=Scaling(work), **{k: np.zeros(work.live.size) for k in names}
        )


@entry()
def set_penalties(p: Penalties, barrier: float, weight: float) -> None:
    """Also after any change in the scaling."""
    p.barrier, p.weight = barrier, weight
    s, rows = p.scaling, p.rows
    for j in range(rows.count):
        p.mu[j] = barrier * s.stage_stakes[j] if rows.inequality[j] else 0.0
        p.rho[j] = weight * (_LIMIT_WEIGHT if rows.is_limit[j] else 1.0) / s.compliance[j]
        p.softness[j], p.width[j] = 1 / p.rho[j], 2 * math.sqrt(p.mu[j]) * math.sqrt(p.rho[j])


@kernel
def set_prices(w: Work, p: Penalties, price: Prices, is_given: bool) -> None:
    """Unless the `price` is given, fill it with what would be unbearable. Penalised limits cost more."""
    s, rows, prices = p.scaling, p.rows, price.ravel()
    if not is_given:
        clear(price)
    for j in range(rows.count):
        unbearable = UNBEARABLE * math.sqrt(s.row_stakes[j]) / math.sqrt(s.compliance[j])
        prices[rows.position[j]] = own = prices[rows.position[j]] if is_given else unbearable
        p.price[j] = _LIMIT_PRICE * max(unbearable, own) if rows.is_limit[j] else own
        p.least_force[j] = 0.0 if rows.inequality[j] else -p.price[j]


@inner
def _clipped(p: Penalties, j: int, force: float) -> float:
    force = p.least_force[j] if force < p.least_force[j] else force
    return p.price[j] if force > p.price[j] else force


@kernel
def clip_multipliers(w: Work, p: Penalties, out: Vector) -> None:
    """The point's multipliers, within the range of the forces."""
    gather(p.rows, w.point.multipliers, out)
    for j in range(p.rows.count):
        out[j] = _clipped(p, j, out[j])


@kernel
def find_forces(p: Penalties) -> None:
    """At `p.g`. A force is a root of a quadratic, written by the larger one so that no digits cancel."""
    estimate, rho, g, widths, forces = p.estimate, p.rho, p.g, p.width, p.force
    for j in range(p.rows.count):
        w, width = estimate[j] - rho[j] * g[j], widths[j]
        long, short = (width, abs(w)) if width > abs(w) else (abs(w), width)
        larger = (abs(w) + long * math.sqrt(1 + (short / long) ** 2)) / 2  # as hypot, with no overflow
        root = larger if w > 0 else width / larger * width / 4
        forces[j] = root if width > 0 else w
    for j in range(p.rows.count):
        forces[j] = _clipped(p, j, forces[j])


@kernel
def find_forces_here(w: Work, p: Penalties) -> None:
    gather(p.rows, w.lq.constraints, p.g)
    find_forces(p)


@entry()
def update_estimates(w: Work, p: Penalties) -> None:
    find_forces_here(w, p)
    copy(p.estimate[: p.rows.count], p.force)


@kernel
def treat_softly(w: Work, p: Penalties) -> None:
    """Give the rows their forces here, and how fast those fall as g grows, in the primal-dual form."""
    find_forces_here(w, p)
    clear(w.rows.mode[w.first :])
    clear(w.rows.stiffness[w.first :])
    scatter(w, p.rows, p.force, w.rows.force)
    stiffness, multipliers, position = w.rows.stiffness.ravel(), w.point.multipliers.ravel(), p.rows.position
    for j in range(p.rows.count):
        force = p.force[j]
        if p.least_force[j] < force < p.price[j]:
            dual = min(max(multipliers[position[j]], _LEAST_DUAL * force), _MOST_DUAL * force)
            stiffness[position[j]] = 1 / ((p.mu[j] / force / dual if p.mu[j] > 0 else 0.0) + p.softness[j])


@kernel
def find_row_costs(w: Work, p: Penalties, out: Matrix) -> None:
    """(T + 1, N), what the rows add to each player's cost, with the forces last found."""
    members, players = w.layout.members, out.shape[1]
    clear(out[w.first :])
    for j in range(p.rows.count):
        force, t, group = p.force[j], p.rows.stage[j], p.rows.group[j]
        gap, barrier = force - p.estimate[j], p.mu[j] * math.log(force) if p.mu[j] > 0 and force > 0 else 0.0
        cost = barrier - gap * (gap * p.softness[j]) / 2 - force * p.g[j]
        if group < players:
            out[t, group] += cost
        else:
            for i in range(players):
                out[t, i] += cost if members[group, i] else 0.0


@kernel
def shortfall(w: Work, p: Penalties) -> float:
    """What it would cost, as a share of the stakes, to bring the rows to where the forces are steady."""
    find_forces_here(w, p)
    total = 0.0
    for j in range(p.rows.count):
        gap = (p.force[j] - p.estimate[j]) * p.softness[j]
        total += gap * (gap / p.scaling.compliance[j]) / p.scaling.row_stakes[j]
    return total


@kernel
def suggest_modes(w: Work, p: Penalties, forces: Vector) -> None:
    """The working set of rows whose force moves them by more than their value.

    Where the barrier is all but gone, it is the set that leaves the least residual.
    """
    modes, g, scales, vanishing = (
        w.rows.mode.ravel(),
        w.lq.constraints.ravel(),
        w.scales,
        p.barrier < _VANISHING_BARRIER,
    )
    clear(w.rows.mode[w.first :])
    for j in range(p.rows.count):
        at, force = p.rows.position[j], forces[j]
        per_force = (
            scales.value.ravel()[at] / scales.multiplier.ravel()[at] if vanishing else p.scaling.compliance[j]
        )
        if abs(force) >= p.price[j]:
            modes[at] = BELOW if force > 0 else ABOVE
        else:
            modes[at] = HELD if force * per_force > g[at] or not p.rows.inequality[j] else FREE


@kernel
def add_fines_to_stakes(w: Work, p: Penalties) -> None:
    """What the rows that are given up cost their owners is at stake too."""
    s = p.scaling
    for j in range(p.rows.count):
        for i in range(len(s.stakes) if abs(p.estimate[j]) >= p.price[j] else 0):
            if w.layout.members[p.rows.group[j], i]:
                s.stakes[i] += p.price[j] * s.violations[j]
    scale_rows(w, p.rows, s)
    set_penalties(p, p.barrier, p.weight)
