"""The game's own functions at the point: its LQ approximation, and rollouts of its dynamics."""

import math

from ...compiler.kernels import Vector, call_code, call_method, copy, entry, kernel
from ...games.symbolic.layout import ABSENT
from .arrays import INACTIVE, Work
from .units import convert_columns, convert_point, convert_tracking, rescale_approximation

_DERIVATIVES, _ROLLOUT = 0, 1


@entry()
def choose_rows(w: Work) -> None:
    """Find the rows that a control can still affect. Those whose level is minus infinity are dropped."""
    k = w.first
    kind, levels, controllable, delay = w.layout.kind, w.levels, w.controllable, w.layout.delay
    copy(kind, w.all_rows)
    for t in range(k, len(controllable)):
        for r in range(controllable.shape[1]):
            if w.has_levels and levels[t, r] == -math.inf:
                kind[t, r], w.rows.mode[t, r], levels[t, r], w.point.multipliers[t, r] = (
                    ABSENT,
                    INACTIVE,
                    0.0,
                    0.0,
                )
            controllable[t, r] = kind[t, r] != ABSENT and delay[t, r] <= t - k


@kernel
def _call(w: Work, kind: int) -> None:
    for run in range(w.calls.shape[1]):
        call = w.calls[kind, run]
        if w.first < call[3]:
            call_code(call[0], call[1], max(w.first, call[2]), call[3])


@entry()
def roll_out(w: Work) -> None:
    """Set the point's z to a rollout of the true dynamics, with u = u_ref + K (x - x_ref) by `w.tracking`."""
    if w.is_rescaled:
        convert_tracking(w, 1)
    copy(w.point.z[w.first][: w.layout.n], w.tracking.reference[w.first])
    if w.calls.size:
        _call(w, _ROLLOUT)
    else:
        call_method(w, "interpret_rollout")
    if w.is_rescaled:
        convert_tracking(w, -1)
        convert_columns(w.point.z[w.first :], w.units.variable, -1)


@entry()
def approximate(w: Work) -> bool:
    """Form the LQ game around the point (section 5): q, H, [A B], d, g and G. False if it is not finite."""
    lq, k = w.lq, w.first
    if w.is_rescaled:
        convert_point(w, 1)
    if w.calls.size:
        _call(w, _DERIVATIVES)
    else:
        call_method(w, "interpret_derivatives")
    g, levels = lq.constraints[k:].ravel(), w.levels[k:].ravel()
    for at in range(len(g) if w.has_levels else 0):
        g[at] -= levels[at]
    if w.is_rescaled:
        convert_point(w, -1)
        rescale_approximation(w)
    return (
        all_finite(lq.gradient[k:].ravel())
        and all_finite(lq.costs[k:].ravel())
        and all_finite(lq.defect[k:].ravel())
        and all_finite(lq.dynamics[k:].ravel())
        and all_finite(lq.hessian[k:].ravel())
        and all_finite(lq.constraints[k:].ravel())
        and all_finite(lq.jacobian[k:].ravel())
    )


@kernel
def all_finite(values: Vector) -> bool:
    count = 0
    for k in range(len(values)):
        count += abs(values[k]) < math.inf
    return count == len(values)
