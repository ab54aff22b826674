"""How far the approach goes along a step.

In a game no cost has to fall. So a step is accepted when the LQ game told the truth about it: when, summed
over the players, a rollout of the true dynamics costs little more than was predicted. With one player that
is Armijo's rule.
"""

import numpy as np

from ...arrays import Floats
from ...compiler.kernels import Struct, clear, copy, kernel, struct
from ..core.arrays import Work
from ..core.dense import dot
from ..core.evaluation import approximate, roll_out
from ..core.moves import combine, trusted_length
from ..lq.passes import find_feedback
from .normalisation import gather
from .penalties import Penalties, find_forces, find_forces_here, find_row_costs

_TOLERATED = 0.9  # of the predicted changes
_RISK = 0.3  # the share of its stake by which the others' moves may raise a player's cost in one step
_SHORT = 1e-3  # a step this short is taken whatever it risks
_UNHEARD = 0.1  # a subgame that counts less than this towards the whole is tested by itself
_ASTRAY = 1.0  # a rollout that strays further meets its prediction only by luck, if at all
_TRIALS = 8
_ROUNDING = 1e-13
_FLAT = 0.1  # a slope this much less than at the start is near enough to a minimum along the step


@struct
class Line(Struct):
    """Costs are (T + 1, N), so that a late stage is heard however heavily it is discounted."""

    decrement: float  # twice what the players expect to gain by the step, as a share of their stakes
    length: float  # of the step that was accepted
    halvings: int
    strayed: bool  # whether a longer step left the predicted states, or the dynamics' domain
    rounding: float
    predicted_at: float
    g: Floats  # of the rows in play
    dg: Floats
    defects: Floats
    costs: Floats
    row_costs: Floats
    linear: Floats
    quadratic: Floats
    predicted: Floats  # the change
    actual: Floats
    tails: Floats  # (2, N) scratch

    def __init__(self, work: Work) -> None:
        costs = "costs", "row_costs", "linear", "quadratic", "predicted", "actual"
        super().__init__(
            g=np.zeros(work.live.size),
            dg=np.zeros(work.live.size),
            defects=np.zeros_like(work.lq.defect),
            tails=np.zeros((2, len(work.decrements))),
            **{name: np.zeros_like(work.lq.costs) for name in costs},
        )


@kernel
def search_line(w: Work, p: Penalties, line: Line, longest: float) -> bool:
    """Leave the workspace at the accepted point, approximated with zero multipliers, or return False.

    The step must be complete, and the forces those of the point.
    """
    k = w.first
    _model_step(w, p, line)
    alpha = _until_rows_push_back(w, p, line, min(longest, trusted_length(w)))
    cautious = len(p.scaling.stakes) > 1 and not _has_gaps(w)
    while cautious and alpha > _SHORT and _is_risky(w, p, line, alpha):
        alpha /= 2
    clear(w.point.costates[k:])
    clear(w.point.multipliers[k:])
    line.strayed = False
    for halvings in range(_TRIALS):
        while not _rolls_out_nearby(w, line, alpha) and alpha > _ROUNDING:
            alpha, line.strayed = alpha / 4, True
        if approximate(w) and _is_truthful(w, p, line, alpha):
            line.length, line.halvings = alpha, halvings
            return True
        alpha /= 2
    return False


@kernel
def _model_step(w: Work, p: Penalties, line: Line) -> None:
    k, layout, count, rounding = w.first, w.layout, p.rows.count, 0.0
    copy(line.g[:count], p.g)
    gather(p.rows, w.step.constraints, line.dg)
    combine(line.dg[:count], 1.0, line.dg, -1.0, line.g)
    copy(line.costs[k:], w.lq.costs[k:])
    copy(line.defects[k:], w.lq.defect[k:])
    find_row_costs(w, p, line.row_costs)
    for t in range(k, len(w.live)):
        dz, hessian = w.step.z[t], w.lq.hessian[t]
        for i in range(len(w.decrements)):
            quadratic = 0.0
            for at in range(layout.hessian_start[i], layout.hessian_start[i + 1]):
                quadratic += hessian[at] * dz[layout.hessian_row[at]] * dz[layout.hessian_column[at]]
            line.linear[t, i], line.quadratic[t, i] = dot(w.lq.gradient[t, i], dz, len(dz)), quadratic
            rounding += (abs(line.costs[t, i]) + abs(line.row_costs[t, i])) / p.scaling.stakes[i]
    line.rounding, line.predicted_at = _ROUNDING * rounding, -1.0
    find_feedback(w)
    for t in range(k, len(w.live)):
        for j in range(layout.m):
            copy(w.tracking.gains[t, j], w.feedback.K[t, j])


@kernel
def _has_gaps(w: Work) -> bool:
    defects, gaps = w.lq.defect[w.first :].ravel(), False
    for at in range(len(defects)):
        gaps |= defects[at] != 0.0
    return gaps


@kernel
def _forces_along(p: Penalties, line: Line, alpha: float) -> None:
    combine(p.g[: p.rows.count], 1.0, line.g, alpha, line.dg)
    find_forces(p)


@kernel
def _predict(w: Work, p: Penalties, line: Line, alpha: float) -> None:
    if alpha != line.predicted_at:
        _forces_along(p, line, alpha)
        find_row_costs(w, p, line.predicted)
        for t in range(w.first, len(w.live)):
            for i in range(len(w.decrements)):
                smooth = alpha * line.linear[t, i] + alpha**2 / 2 * line.quadratic[t, i]
                line.predicted[t, i] = smooth + line.predicted[t, i] - line.row_costs[t, i]
        line.predicted_at = alpha


@kernel
def _is_risky(w: Work, p: Penalties, line: Line, alpha: float) -> bool:
    _predict(w, p, line, alpha)
    for i in range(len(w.decrements)):
        rise = 0.0
        for t in range(w.first, len(w.live)):
            rise += line.predicted[t, i]
        if rise > _RISK * p.scaling.stakes[i]:
            return True
    return False


@kernel
def _rolls_out_nearby(w: Work, line: Line, alpha: float) -> bool:
    """Whether the states stay near the prediction, in units of their own sizes."""
    k, reference, defects = w.first, w.tracking.reference, line.defects[w.first :].ravel()
    combine(reference[k:].ravel(), 1.0, w.origin.z[k:].ravel(), alpha, w.step.z[k:].ravel())
    combine(w.tracking.gaps[k:].ravel(), 1 - alpha, defects, 0.0, defects)
    roll_out(w)
    near = True
    for a in range(w.layout.n):
        size = 1.0
        for t in range(k, len(reference)):
            size = max(size, abs(reference[t, a]))
        for t in range(k, len(reference)):
            near &= abs(w.point.z[t, a] - reference[t, a]) <= _ASTRAY * size
    return near


@kernel
def _is_truthful(w: Work, p: Penalties, line: Line, alpha: float) -> bool:
    s, predicted, actual = p.scaling, line.tails[0], line.tails[1]
    _predict(w, p, line, alpha)
    find_forces_here(w, p)
    find_row_costs(w, p, line.actual)
    clear(line.tails)
    excess = expected = 0.0
    for t in range(len(w.live) - 1, w.first - 1, -1):  # of the subgame from each stage on
        excess, expected, unheard = 0.0, 0.0, False
        for i in range(len(predicted)):
            predicted[i] += line.predicted[t, i]
            actual[i] += w.lq.costs[t, i] - line.costs[t, i] + line.actual[t, i] - line.row_costs[t, i]
            stake = s.stakes[i] * s.discounts[t, i]
            excess += 0.0 if actual[i] <= predicted[i] else (actual[i] - predicted[i]) / stake
            expected += abs(predicted[i]) / stake
            unheard |= s.discounts[t, i] < _UNHEARD
        if unheard and not excess <= max(expected, 1.0):
            return False
    promised = min((alpha - alpha**2 / 2) * line.decrement, _RISK)
    return excess <= _TOLERATED * max(expected, promised) + line.rounding


@kernel
def _until_rows_push_back(w: Work, p: Penalties, line: Line, longest: float) -> float:
    """The LQ game took each row's force for linear in g. Stop where the true forces cancel the gain."""
    low, high = 0.0, longest
    if p.rows.count and _slope(w, p, line, high) > _FLAT * line.decrement:
        while high - low > 0.05 * high and high > 1e-6:
            middle = (low + high) / 2
            low, high = (low, middle) if _slope(w, p, line, middle) > 0 else (middle, high)
    return high


@kernel
def _slope(w: Work, p: Penalties, line: Line, alpha: float) -> float:
    _forces_along(p, line, alpha)
    forces, stiffness, total = w.rows.force.ravel(), w.rows.stiffness.ravel(), 0.0
    for j in range(p.rows.count):
        at, dg = p.rows.position[j], line.dg[j]
        total += (forces[at] - alpha * stiffness[at] * dg - p.force[j]) * dg / p.scaling.owner_stakes[j]
    return (alpha - 1) * line.decrement + total
