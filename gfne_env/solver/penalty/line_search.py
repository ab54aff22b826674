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
from . import tuning
from .normalisation import gather
from .penalties import Penalties, find_multipliers, find_multipliers_here, find_row_costs


@struct
class Line(Struct):
    """Costs are (T + 1, N), so that a late stage is tested however heavily it is discounted."""

    decrement: float  # twice what the players expect to gain by the step, as a share of their cost ranges
    length: float  # of the step that was accepted
    halvings: int
    strayed: bool  # whether a longer step left the predicted states, or the dynamics' domain
    rounding: float
    predicted_at: float
    g: Floats  # of the controllable rows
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
            g=np.zeros(work.controllable.size),
            dg=np.zeros(work.controllable.size),
            defects=np.zeros_like(work.lq.defect),
            tails=np.zeros((2, len(work.decrements))),
            **{name: np.zeros_like(work.lq.costs) for name in costs},
        )


@kernel
def search_line(w: Work, p: Penalties, line: Line, longest: float) -> bool:
    """Leave the workspace at the accepted point, approximated with zero multipliers, or return False.

    The step must be complete, and the penalties' multipliers those of the point.
    """
    k = w.first
    _model_step(w, p, line)
    alpha = _cut_at_multipliers(w, p, line, min(longest, trusted_length(w)))
    cautious = len(p.normalisation.cost_ranges) > 1 and not _has_gaps(w)
    while cautious and alpha > tuning.RISKLESS_STEP and _is_risky(w, p, line, alpha):
        alpha /= 2
    clear(w.point.costates[k:])
    clear(w.point.multipliers[k:])
    line.strayed = False
    for halvings in range(tuning.HALVINGS):
        while not _rolls_out_nearby(w, line, alpha) and alpha > tuning.ROUNDING:
            alpha, line.strayed = alpha / 4, True
        if approximate(w) and _matches_prediction(w, p, line, alpha):
            line.length, line.halvings = alpha, halvings
            return True
        alpha /= 2
    return False


@kernel
def _model_step(w: Work, p: Penalties, line: Line) -> None:
    """Keep what predicts the costs along the step: q' dz, dz' H dz, g and G dz; and the gains."""
    k, layout, count, rounding = w.first, w.layout, p.rows.count, 0.0
    copy(line.g[:count], p.g)
    gather(p.rows, w.step.constraints, line.dg)
    combine(line.dg[:count], 1.0, line.dg, -1.0, line.g)
    copy(line.costs[k:], w.lq.costs[k:])
    find_row_costs(w, p, line.row_costs)
    for t in range(k, len(w.controllable)):
        dz, hessian = w.step.z[t], w.lq.hessian[t]
        for i in range(len(w.decrements)):
            quadratic = 0.0
            for at in range(layout.hessian_start[i], layout.hessian_start[i + 1]):
                quadratic += hessian[at] * dz[layout.hessian_row[at]] * dz[layout.hessian_column[at]]
            line.linear[t, i], line.quadratic[t, i] = dot(w.lq.gradient[t, i], dz, len(dz)), quadratic
            rounding += (abs(line.costs[t, i]) + abs(line.row_costs[t, i])) / p.normalisation.cost_ranges[i]
    line.rounding, line.predicted_at = tuning.ROUNDING * rounding, -1.0
    _prepare_rollouts(w, line)


@kernel
def follow_step(w: Work, line: Line, alpha: float) -> bool:
    """Roll out that share of the step, whatever the costs do. Returns whether the states stay near it."""
    _prepare_rollouts(w, line)
    return _rolls_out_nearby(w, line, alpha)


@kernel
def _prepare_rollouts(w: Work, line: Line) -> None:
    copy(line.defects[w.first :], w.lq.defect[w.first :])
    find_feedback(w)
    for t in range(w.first, len(w.controllable)):
        for j in range(w.layout.m):
            copy(w.tracking.gains[t, j], w.feedback.K[t, j])


@kernel
def _has_gaps(w: Work) -> bool:
    defects, gaps = w.lq.defect[w.first :].ravel(), False
    for at in range(len(defects)):
        gaps |= defects[at] != 0.0
    return gaps


@kernel
def _multipliers_along(p: Penalties, line: Line, alpha: float) -> None:
    combine(p.g[: p.rows.count], 1.0, line.g, alpha, line.dg)
    find_multipliers(p)


@kernel
def _predict(w: Work, p: Penalties, line: Line, alpha: float) -> None:
    """Each cost's change: alpha q' dz + alpha^2 dz' H dz / 2 + that of the penalties at g + alpha G dz."""
    if alpha != line.predicted_at:
        _multipliers_along(p, line, alpha)
        find_row_costs(w, p, line.predicted)
        for t in range(w.first, len(w.controllable)):
            for i in range(len(w.decrements)):
                smooth = alpha * line.linear[t, i] + alpha**2 / 2 * line.quadratic[t, i]
                line.predicted[t, i] = smooth + line.predicted[t, i] - line.row_costs[t, i]
        line.predicted_at = alpha


@kernel
def _is_risky(w: Work, p: Penalties, line: Line, alpha: float) -> bool:
    """Whether some player's cost is predicted to rise by much of its range."""
    _predict(w, p, line, alpha)
    for i in range(len(w.decrements)):
        rise = 0.0
        for t in range(w.first, len(w.controllable)):
            rise += line.predicted[t, i]
        if rise > tuning.MOST_RISK * p.normalisation.cost_ranges[i]:
            return True
    return False


@kernel
def _rolls_out_nearby(w: Work, line: Line, alpha: float) -> bool:
    """Roll out around z + alpha dz, leaving 1 - alpha of each defect open.

    Returns whether the states stay near that prediction, in units of their own sizes.
    """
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
            near &= abs(w.point.z[t, a] - reference[t, a]) <= tuning.MOST_DEVIATION * size
    return near


@kernel
def _matches_prediction(w: Work, p: Penalties, line: Line, alpha: float) -> bool:
    """Whether the costs rose little beyond their predictions, in the game and in each faint subgame.

    sum of max(actual - predicted, 0) / range  <=  0.9 sum of |predicted| / range
    """
    s, predicted, actual = p.normalisation, line.tails[0], line.tails[1]
    _predict(w, p, line, alpha)
    find_multipliers_here(w, p)
    find_row_costs(w, p, line.actual)
    clear(line.tails)
    excess = expected = 0.0
    for t in range(len(w.controllable) - 1, w.first - 1, -1):  # of the subgame from each stage on
        excess, expected, is_faint = 0.0, 0.0, False
        for i in range(len(predicted)):
            predicted[i] += line.predicted[t, i]
            actual[i] += w.lq.costs[t, i] - line.costs[t, i] + line.actual[t, i] - line.row_costs[t, i]
            cost_range = s.cost_ranges[i] * s.discounts[t, i]
            excess += 0.0 if actual[i] <= predicted[i] else (actual[i] - predicted[i]) / cost_range
            expected += abs(predicted[i]) / cost_range
            is_faint |= s.discounts[t, i] < tuning.FAINT_DISCOUNT
        if is_faint and not excess <= max(expected, 1.0):
            return False
    promised = min((alpha - alpha**2 / 2) * line.decrement, tuning.MOST_RISK)
    return excess <= tuning.TOLERATED_EXCESS * max(expected, promised) + line.rounding


@kernel
def _cut_at_multipliers(w: Work, p: Penalties, line: Line, longest: float) -> float:
    """The LQ game took each multiplier for linear in g. Bisect for where the true ones cancel the gain."""
    low, high = 0.0, longest
    if p.rows.count and _slope(w, p, line, high) > tuning.FLAT_SLOPE * line.decrement:
        while high - low > tuning.BISECTION_WIDTH * high and high > tuning.SHORTEST_CUT:
            middle = (low + high) / 2
            low, high = (low, middle) if _slope(w, p, line, middle) > 0 else (middle, high)
    return high


@kernel
def _slope(w: Work, p: Penalties, line: Line, alpha: float) -> float:
    """Of the costs along the step: (alpha - 1) decrement + sum of (linearised - true gamma) G dz / range."""
    _multipliers_along(p, line, alpha)
    gammas, curvature, total = w.rows.multiplier.ravel(), w.rows.curvature.ravel(), 0.0
    for j in range(p.rows.count):
        at, dg = p.rows.position[j], line.dg[j]
        total += (
            (gammas[at] - alpha * curvature[at] * dg - p.multiplier[j]) * dg / p.normalisation.owner_ranges[j]
        )
    return (alpha - 1) * line.decrement + total
