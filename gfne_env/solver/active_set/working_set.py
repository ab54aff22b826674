"""Which rows are in the wrong mode after an LQ solve."""

from ...compiler.kernels import kernel
from ...games.symbolic.layout import EQUALITY
from ..core.arrays import ABOVE, ACTIVE, BELOW, INACTIVE, Prices, Work


@kernel
def list_changes(w: Work, price: Prices, tolerance: float, start_tolerance: float, after_move: bool) -> int:
    """Fill `w.changes` with the rows whose mode the step contradicts, and return how many there are.

    An INACTIVE row needs g >= 0, and an ACTIVE one 0 <= gamma <= price. If such a quantity goes from a to b
    along the step, the mode becomes wrong at a / (a - b): the ratio test of Algorithm 1.

    Before the move, rows are judged by their linearised values at the end of the step. After it they are
    judged by their true values, and of a run of broken stages only the worst is listed: enforcing that one
    often mends its neighbours.
    """
    layout, point, lq, step, scales, out = w.layout, w.point, w.lq, w.step, w.scales, w.changes
    count, R, modes, controllable = 0, len(layout.row_owner), w.rows.mode, w.controllable
    after = lq.constraints if after_move else step.constraints
    for t in range(w.first, len(controllable)):
        for r in range(R):
            if (modes[t, r] == INACTIVE and after[t, r] >= 0.0) or not controllable[t, r]:
                continue
            mode, g, gamma = modes[t, r], after[t, r], step.multipliers[t, r]
            inequality, cap = layout.kind[t, r] != EQUALITY, price[t, r]
            slack, multiplier_slack = tolerance * scales.value[t, r], tolerance * scales.multiplier[t, r]
            wanted, start, end = mode, 0.0, -1.0  # of a quantity that should stay positive along the step
            if mode == ACTIVE:
                predicted, unenforced = step.constraints[t, r], not w.policies.enforced[t, r]
                if inequality and gamma < -multiplier_slack:
                    wanted, start, end = INACTIVE, point.multipliers[t, r], gamma
                elif abs(gamma) > cap + multiplier_slack and not layout.is_limit[t, r]:
                    wanted = BELOW if gamma > 0.0 else ABOVE
                    start, end = cap - abs(point.multipliers[t, r]), cap - abs(gamma)
                elif unenforced and inequality and predicted > slack:
                    wanted = INACTIVE
                elif unenforced and abs(predicted) > start_tolerance * scales.value[t, r]:
                    wanted = BELOW if predicted < 0.0 else ABOVE
            else:
                sign = -1.0 if mode == BELOW else 1.0
                if sign * g < -slack and not (after_move and _worse_nearby(w, t, r)):
                    wanted, start, end = ACTIVE, sign * lq.constraints[t, r], sign * g
            if wanted != mode:
                start = max(start, 0.0)
                out.position[count], out.mode[count] = t * R + r, wanted
                out.onset[count], out.size[count] = start / (start - end), -end
                count += 1
    return count


@kernel
def _worse_nearby(w: Work, t: int, r: int) -> bool:
    """Whether the same INACTIVE row is broken by more a stage before or after. Ties go to the earlier."""
    g, modes = w.lq.constraints, w.rows.mode
    for s in range(t - 1, t + 2 if modes[t, r] == INACTIVE else -1, 2):
        comparable = w.first <= s < len(g) and w.controllable[s, r] and modes[s, r] == INACTIVE
        if comparable and (g[s, r] < g[t, r] or (s < t and g[s, r] == g[t, r])):
            return True
    return False
