"""Settling: solving the game at one barrier, where its gains change smoothly. It releases the GIL.

The multipliers are updated with every step, so this is a primal-dual interior-point iteration with a proximal
term. It converges only linearly, because the gains move with the iterate. Near its fixed point Anderson's
method extrapolates the steps, and elsewhere they are safeguarded as in descent.py. If they stop gaining, the
barrier is raised and the weight lowered, which rounds the gains off further.
"""

import math

import numpy as np

from ...arrays import Floats
from ...compiler.kernels import Struct, clear, copy, entry, kernel, struct
from ..active_set.anderson import Anderson, extrapolate, restart
from ..core.arrays import Work, like
from ..core.conditions import assess, recover_costates
from ..core.evaluation import approximate
from ..core.moves import begin_move, combine, copy_iterate
from ..core.progress import Progress, count_solve, record_iterate
from ..core.scales import measure
from ..lq.passes import find_policies, find_step, is_convex
from ..solution import WarmStart
from . import tuning
from .descent import EXACT, Descent, is_exact, linearise, resume, round_kinks, step_safely, step_unguarded
from .normalisation import scatter
from .penalties import (
    Penalties,
    adopt_penalties,
    clip_multipliers,
    constraint_error,
    set_penalties,
    treat_as_penalties,
)


@struct
class Settling(Struct):
    """The state of the iteration, and the steadiest iterate so far.

    An iterate's movement is what its step promises plus its constraint error, as shares of the cost ranges.
    """

    least_movement: float  # with the present penalties
    idle: int  # steps since that fell
    exact_tried_at: float  # the movement at which the exact Hessians were last tried
    anderson: Anderson
    steadiest: WarmStart
    steadiest_gains: Floats
    steadiest_movement: float
    steadiest_is_feasible: bool

    def __init__(self, work: Work) -> None:
        super().__init__(
            anderson=Anderson(work, tuning.ANDERSON_DEPTH),
            steadiest=like(work.iterate),
            steadiest_gains=np.zeros_like(work.policies.K),
        )


@entry()
def begin_settling(w: Work, d: Descent, s: Settling) -> None:
    """From the descent's iterate, with its estimates as the multipliers."""
    scatter(w, d.penalties.rows, d.penalties.estimate, d.iterate.point.multipliers)
    d.is_settling, d.exactness = True, EXACT if d.exactness else 0
    s.exact_tried_at = s.steadiest_movement = math.inf
    s.steadiest_is_feasible = False
    _start_afresh(w, d.penalties, s)


@entry(nogil=True)
def settle(w: Work, progress: Progress, d: Descent, s: Settling, tolerance: float) -> bool:
    """Iterate until the smoothed conditions hold to that tolerance, or the steps can do no more.

    Returns whether they hold. The workspace is then at that point, with its gains.
    """
    p = d.penalties
    resume(w, d)
    for _ in range(tuning.SETTLING_STEPS):
        was_exact = is_exact(d)
        clip_multipliers(w, p, p.estimate)
        linearise(w, progress, d)
        _assess_smoothed(w, p)
        record_iterate(w, progress)
        feasible = w.errors.infeasibility <= progress.tolerance
        if feasible and is_exact(d) and w.errors.error <= tolerance:
            return True
        movement = d.decrement * (1 + d.damping) + constraint_error(w, p)
        _keep_if_steadiest(w, s, movement, feasible)
        if was_exact and not is_exact(d):  # some player's problem is not convex here
            s.exact_tried_at = min(movement, s.exact_tried_at)
            restart(s.anderson, 1.0)
        tries_exact = not is_exact(d) and _is_exact_worth_trying(d, s, movement)
        if _is_done(progress, d, s, tries_exact):
            return False
        _step(w, progress, d, s, movement)
        if s.idle >= tuning.MOST_IDLE and not _raise_barrier(w, d, s):
            return False
        d.is_near_saddle = d.accepts_saddles and movement < tuning.ANDERSONS_REACH
        if tries_exact:
            d.exactness, d.damping, s.exact_tried_at = EXACT, 0.0, movement
            restart(s.anderson, 1.0)
    return False


@entry(nogil=True)
def solve_smoothed(w: Work, progress: Progress, d: Descent, share: float) -> bool:
    """Complete the LQ step at the workspace's point. Returns False if there is none.

    The Hessians are that share of the exact ones, and for the rest the descent's last convex models.
    """
    count_solve(progress)
    copy(w.rounding, d.widths)
    if not approximate(w):
        return False
    clip_multipliers(w, d.penalties, d.penalties.estimate)
    treat_as_penalties(w, d.penalties)
    measure(w)
    if share < 1.0:
        hessian = w.lq.hessian[w.first :].ravel()
        combine(hessian, 1 - share, d.convex[w.first :].ravel(), share, hessian)
    if not find_policies(w):
        return False
    find_step(w)
    recover_costates(w)
    return True


@entry()
def smoothed_conditions_hold(w: Work, progress: Progress, d: Descent, tolerance: float) -> bool:
    """Test them at the point of `solve_smoothed`, which becomes the descent's iterate if they hold."""
    adopt_penalties(w, d.penalties)
    _assess_smoothed(w, d.penalties)
    record_iterate(w, progress)
    if w.errors.infeasibility > progress.tolerance or w.errors.error > tolerance:
        return False
    copy_iterate(d.iterate, w.iterate, w.first)
    d.models_are_stale = True
    return True


@kernel
def _start_afresh(w: Work, p: Penalties, s: Settling) -> None:
    """For new penalties. Anderson's norm of a change is the root of its cost, as a share of the range."""
    scale, anderson, T = p.normalisation, s.anderson, len(w.controllable) - 1
    s.least_movement, s.idle, anderson.has_own_norm = math.inf, 0, True
    restart(anderson, 1.0)
    clear(anderson.weights)
    clear(anderson.row_weights)
    for j in range(w.layout.m):
        i, curvature = w.layout.control_owner[j], 0.0
        for t in range(w.first, T):
            curvature += scale.metric[t, j] / scale.discounts[t, i] / (T - w.first)
        anderson.weights[w.layout.n + j] = math.sqrt(curvature / scale.cost_ranges[i])
    for j in range(p.rows.count):
        at = p.rows.position[j] - w.first * w.controllable.shape[1]
        anderson.row_weights[at] = math.sqrt(scale.dual_curvature[j] / scale.row_ranges[j])


@kernel
def _assess_smoothed(w: Work, p: Penalties) -> None:
    """As `assess`, but with g gamma = mu for complementarity: min(|g - mu / gamma|, |gamma - mu / g|)."""
    assess(w)
    errors, g, largest = w.errors, w.lq.constraints.ravel(), 0.0
    for j in range(p.rows.count):
        at, gamma = p.rows.position[j], p.estimate[j]
        value, multiplier = w.scales.value.ravel()[at], w.scales.multiplier.ravel()[at]
        if max(abs(gamma), abs(p.multiplier[j])) >= p.price[j]:
            largest = max(largest, abs(gamma - p.multiplier[j]) / multiplier)
        elif p.rows.inequality[j]:
            in_value = abs(g[at] - p.mu[j] / gamma) / value if gamma > 0 else math.inf
            in_multiplier = abs(gamma - p.mu[j] / g[at]) / multiplier if g[at] > 0 else math.inf
            largest = max(largest, min(in_value, in_multiplier))
    errors.complementarity = largest
    errors.error = max(max(errors.stationarity, largest), errors.infeasibility)


@kernel
def _keep_if_steadiest(w: Work, s: Settling, movement: float, feasible: bool) -> None:
    handicap = tuning.INFEASIBLE_HANDICAP ** float(int(s.steadiest_is_feasible) - int(feasible))
    if movement * handicap < s.steadiest_movement:
        s.steadiest_movement, s.steadiest_is_feasible = movement, feasible
        copy_iterate(s.steadiest, w.iterate, w.first)
        copy(s.steadiest_gains[w.first :], w.policies.K[w.first :])


@kernel
def _is_exact_worth_trying(d: Descent, s: Settling, movement: float) -> bool:
    """Each time that the steps have become much shorter, and a last time when they are at rest."""
    reach = min(tuning.NEWTONS_REACH, max(tuning.EXACT_RETRY * s.exact_tried_at, tuning.RESTING))
    return d.may_be_exact and movement < reach and s.exact_tried_at > tuning.RESTING


@kernel
def _is_done(progress: Progress, d: Descent, s: Settling, tries_exact: bool) -> bool:
    """Convex models verify nothing, so they stop at rest. Any steps stop in time to restore feasibility."""
    stops_at_rest = d.exactness < EXACT and not tries_exact
    if not s.steadiest_is_feasible:
        is_usable, left = s.steadiest_movement <= tuning.USABLE, progress.max_solves - progress.solves
        is_resting = s.steadiest_movement * tuning.INFEASIBLE_HANDICAP <= tuning.RESTING
        return (is_usable and left <= tuning.RESTORING_STEPS) or (is_resting and stops_at_rest)
    return stops_at_rest and s.steadiest_movement <= tuning.RESTING


@kernel
def _step(w: Work, progress: Progress, d: Descent, s: Settling, movement: float) -> None:
    """Leaves the workspace at the new iterate, approximated."""
    s.idle = 0 if movement < tuning.PROGRESS * s.least_movement else s.idle + 1
    s.least_movement = s.least_movement if s.idle else movement
    begin_move(w)
    _keep_positive(w, d.penalties)
    # No search can lead to a saddle.
    if movement < tuning.ANDERSONS_REACH and (s.idle < tuning.ANDERSONS_PATIENCE or not is_convex(w)):
        extrapolate(w, s.anderson)
        if step_unguarded(w, progress, d):
            return
        s.idle = max(s.idle, tuning.ANDERSONS_PATIENCE)
    elif step_safely(w, progress, d) and not is_exact(d) and d.alignment > tuning.DRIFTING:
        # Steps that keep their direction are leaving a saddle, to which Anderson's method would pull back.
        if s.idle >= tuning.ANDERSONS_PATIENCE:
            s.least_movement = max(s.least_movement, movement)
        s.idle = min(s.idle, tuning.ANDERSONS_PATIENCE - 1)
    restart(s.anderson, 1.0)
    resume(w, d)


@kernel
def _keep_positive(w: Work, p: Penalties) -> None:
    """Where the step would take most of an inequality's multiplier away, let it fall exponentially."""
    after = w.step.multipliers.ravel()
    for j in range(p.rows.count):
        at, least = p.rows.position[j], tuning.LINEAR_FALL * p.multiplier[j]
        if p.mu[j] > 0 and after[at] < least:
            after[at] = least * max(math.exp(after[at] / least - 1), tuning.EXPONENTIAL_FALL)


@entry()
def change_smoothing(w: Work, d: Descent, barrier: float, weight: float) -> None:
    """Make the workspace's point the iterate, with those penalties and its multipliers as the estimates."""
    copy_iterate(d.iterate, w.iterate, w.first)
    set_penalties(d.penalties, barrier, weight)
    clip_multipliers(w, d.penalties, d.penalties.estimate)
    round_kinks(d, barrier)
    d.damping = 0.0


@kernel
def _raise_barrier(w: Work, d: Descent, s: Settling) -> bool:
    """Returns False if it is as high as it may be, and there is an answer in hand."""
    p, most = d.penalties, tuning.MOST_BARRIER if is_exact(d) else tuning.MOST_CONVEX_BARRIER
    if p.barrier < most:
        weight = max(p.weight / tuning.BARRIER_RISE, min(p.weight, tuning.LEAST_WEIGHT))
        set_penalties(p, min(tuning.BARRIER_RISE * p.barrier, most), weight)
        round_kinks(d, p.barrier)
        resume(w, d)
    elif s.steadiest_movement <= tuning.USABLE:
        return False
    _start_afresh(w, p, s)
    return True


@entry(nogil=True)
def restore_feasibility(w: Work, progress: Progress, d: Descent, s: Settling) -> None:
    """Mend the steadiest iterate's feasibility by heavily damped steps, which change little else."""
    p = d.penalties
    copy_iterate(d.iterate, s.steadiest, w.first)
    set_penalties(p, p.barrier, p.weight * tuning.RESTORING_DAMPING**2)
    resume(w, d)
    for _ in range(tuning.RESTORING_STEPS):
        d.exactness, d.damping = 0, tuning.RESTORING_DAMPING
        clip_multipliers(w, p, p.estimate)
        linearise(w, progress, d)
        begin_move(w)
        _keep_positive(w, p)
        if not step_unguarded(w, progress, d):
            return
        assess(w)
        if w.errors.infeasibility <= progress.tolerance:
            copy(s.steadiest.point.z[w.first :], w.point.z[w.first :])
            s.steadiest_is_feasible = True
            return
