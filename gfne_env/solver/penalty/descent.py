"""Safeguarded steps on a game whose constraints have become penalties.

Each solves an LQ game whose Hessians lie between convex models of the costs alone, as in iLQGames, and the
exact ones. A step that fails retreats towards the convex models, and from there adds a Levenberg-Marquardt
term on each player's own controls. Steps that succeed undo both.
"""

import math

import numpy as np

from ...arrays import Floats
from ...compiler.kernels import Matrix, Struct, clear, copy, entry, kernel, struct
from ..core.arrays import Prices, Work, like
from ..core.conditions import imply_costates
from ..core.evaluation import all_finite, approximate
from ..core.halts import Stalled
from ..core.moves import begin_move, combine, copy_iterate
from ..core.progress import (
    APPROACH_STEP,
    BARRIER,
    NO_COMMENT,
    Progress,
    assess_iterate,
    count_solve,
    end_major,
    log_minor,
)
from ..core.rows import adopt_forces
from ..core.scales import measure
from ..lq.passes import find_decrements, find_feedback, find_policies, find_step, is_convex
from ..solution import WarmStart
from .convexifying import Block, add_diagonal_bound, convexify
from .dual_curvature import Covariances, find_responses
from .line_search import Line, search_line
from .normalisation import (
    find_stakes,
    list_rows,
    raise_stakes_to_repairs,
    scale_rows,
    scatter,
    stand_in_curvatures,
)
from .penalties import Penalties, clip_multipliers, suggest_modes, treat_softly

_LEAST_DAMPING, _MOST_DAMPING = 1e-3, 1e12  # times the metric
_EXACTNESS = (0.0, 0.5, 0.75, 1.0)  # climbed at once, or after any failure a rung at a time
EXACT = len(_EXACTNESS) - 1
_NEWTONS_REACH = 0.1  # exact Hessians are tried once a step promises less than this share of the stakes
_LONGEST_WAIT = 5  # steps, before they are tried again
_POOR_MODEL = 4  # halvings of a step, after which exact Hessians are given up for a while
_BLIND_MODEL = 2  # halvings, after which they are tried early
CAUTION = 0.3
_OPPOSED = -0.5  # the cosine between two steps below which the players are overshooting one another
_SHORTEST_CAP = 0.02


@struct
class Descent(Struct):
    """Holds the iterate between steps, so that other phases may use the workspace meanwhile.

    Attributes:
        rung: of exactness, from 0 for the convex models to EXACT for the exact Hessians.
        adapts: whether successful steps raise it.
        memory: the share of the last convex model that is kept in the next. Where a cost has kinks the
            gains jump from step to step, unless the models are averaged.
        caution: the share of a convex bound on the curvature of the dynamics and constraints that is added
            to the convex models. Where controls cost next to nothing, steps overshoot without it.
        most_step: the longest step that several players take.
        decrement: twice what the last step promised the players, as a share of their stakes.
    """

    rung: int
    adapts: bool
    damping: float
    memory: float
    caution: float
    most_step: float
    decrement: float
    longest: float
    failures: int
    wait: int
    penalties: Penalties
    iterate: WarmStart
    last_step: Floats  # (T + 1, m)
    of_costs: Floats  # Hessians at the iterate
    convex: Floats
    exact: Floats  # scratch, as are the rest
    model: Floats
    line: Line
    block: Block
    covariances: Covariances

    def __init__(self, work: Work) -> None:
        super().__init__(
            penalties=Penalties(work),
            iterate=like(work.iterate),
            last_step=np.zeros((len(work.live), work.layout.m)),
            line=Line(work),
            block=Block(work),
            covariances=Covariances.of(work),
            **{name: np.zeros_like(work.lq.hessian) for name in ("of_costs", "convex", "exact", "model")},
        )

    @property
    def is_exact(self) -> bool:
        return self.rung == EXACT and not self.damping

    def lasting(self) -> list[np.ndarray]:
        """The memory of all that one step hands on to the next."""
        scaling, own = self.penalties.scaling, (self.last_step, self.of_costs, self.convex)
        return [
            self.scalars(),
            *self.iterate.point,
            self.iterate.mode,
            *own,
            *self.penalties.own_memory(),
            *scaling.own_memory(),
        ]


@kernel
def begin_descent(w: Work, d: Descent) -> None:
    """Start from the workspace's point, at the `rung` that has been set."""
    k = w.first
    d.failures = d.wait = 0
    d.damping, d.memory, d.caution, d.most_step, d.longest, d.decrement = 0.0, 0.0, 0.0, 1.0, 1.0, math.inf
    clear(d.last_step)
    clear(d.penalties.scaling.used)
    list_rows(w, d.penalties.rows)
    copy_iterate(d.iterate, w.iterate, k)
    clear(w.point.costates[k:])
    clear(w.point.multipliers[k:])
    approximate(w)
    copy(d.of_costs[k:], w.lq.hessian[k:])
    convexify(w, d.block, d.convex)
    resume(w, d)


@entry()
def resume(w: Work, d: Descent) -> None:
    copy_iterate(w.iterate, d.iterate, w.first)
    approximate(w)


@entry()
def hand_over(w: Work, d: Descent, price: Prices) -> None:
    """Leave the workspace at a start for the active set, with the modes that the estimates suggest."""
    p = d.penalties
    resume(w, d)
    measure(w)
    suggest_modes(w, p, p.estimate)
    scatter(w, p.rows, p.estimate, w.point.multipliers)
    adopt_forces(w, price)


@kernel
def rescale(w: Work, progress: Progress, d: Descent, afresh: bool, from_guess: bool) -> None:
    """Find the stakes here. The rows' responses take an LQ solve, and are measured only `afresh`."""
    k, rows, s = w.first, d.penalties.rows, d.penalties.scaling
    copy(d.exact[k:], w.lq.hessian[k:])
    copy(w.lq.hessian[k:], d.convex[k:])
    measure(w)
    find_stakes(w, rows, s, d.of_costs, d.convex)
    if afresh:
        for t in range(k, k if from_guess else len(w.live)):
            for j in range(
                len(s.used)
            ):  # it never falls, or a control that is pinned would grow ever stiffer
                s.used[j] = max(s.used[j], abs(w.point.z[t, w.layout.n + j]))
        _solve_without_rows(w, progress, d)
        find_responses(w, rows, s, d.covariances)
    if from_guess:  # which may be idle, so count what is to come
        find_decrements(w)
        for i in range(len(s.stakes)):
            s.stakes[i] = max(s.stakes[i], w.decrements[i])
        raise_stakes_to_repairs(w, rows, s)
        scale_rows(w, rows, s)
    copy(w.lq.hessian[k:], d.exact[k:])


@kernel
def _solve_without_rows(w: Work, progress: Progress, d: Descent) -> None:
    """For the convex models. Sets the metric."""
    k, T, metric = w.first, len(w.live) - 1, d.penalties.scaling.metric
    clear(w.rows.mode[k:])
    clear(w.rows.force[k:])
    clear(w.rows.stiffness[k:])
    stand_in_curvatures(w, d.penalties.scaling)
    if not _solve(w, progress, d, d.convex, 0.0, 1.0):  # nothing tells a control's size, so take it for 1
        for t in range(k, T):
            for j in range(w.layout.m):
                i = w.layout.control_owner[j]
                slope = max(w.scales.gradient[t, i], w.scales.largest[t, i])
                metric[t, j] += slope if slope > 0 else 1.0
        if not _solve(w, progress, d, d.convex, 0.0, 1.0):
            raise Stalled
    find_feedback(w)
    for t in range(k, T):
        for j in range(w.layout.m):
            metric[t, j] = w.feedback.own_hessian[t, j, j]


@entry(nogil=True)
def take_step(w: Work, progress: Progress, d: Descent) -> float:
    """Returns its length."""
    line, stakes = d.line, d.penalties.scaling.stakes
    while True:
        linearise(w, progress, d)
        begin_move(w)
        find_decrements(w)
        d.decrement = 0.0
        for i in range(len(stakes)):
            d.decrement += w.decrements[i] / stakes[i]
        line.decrement = d.decrement
        if search_line(w, d.penalties, line, _step_cap(w, d)):
            break
        resume(w, d)
        _retreat(d)
    if (line.strayed or line.halvings >= _BLIND_MODEL) and d.adapts and not d.failures:
        d.rung = EXACT  # the convex models miss the curvature of the dynamics
    _accept(w, d, line.length)
    log_minor(w, progress, APPROACH_STEP)
    end_major(
        progress, BARRIER if d.penalties.rows.inequalities else NO_COMMENT, d.penalties.barrier, line.length
    )
    if line.halvings == 0:
        _advance(d, line.length)
    elif line.halvings >= _POOR_MODEL and d.rung and d.adapts:
        _retreat(d)
    if line.halvings > _BLIND_MODEL and not d.rung:
        d.caution = CAUTION
    if d.rung or d.caution:
        approximate(w)
    return line.length


@entry(nogil=True)
def linearise(w: Work, progress: Progress, d: Descent) -> None:
    """Solve the LQ game at the iterate and assess it, retreating until every player's part is convex."""
    k, model = w.first, d.convex
    copy(d.exact[k:], w.lq.hessian[k:])
    treat_softly(w, d.penalties)
    measure(w)
    if d.caution:
        model = d.model
        copy(model[k:], d.convex[k:])
        for t in range(k, len(model)):
            add_diagonal_bound(w, model[t], d.caution, d.exact[t], d.of_costs[t])
    while not _solve(w, progress, d, model, _EXACTNESS[d.rung], d.damping):
        _retreat(d)
    suggest_modes(w, d.penalties, d.penalties.force)
    enforced = w.policies.enforced[k:].ravel()
    for at in range(len(enforced)):
        enforced[at] = True
    assess_iterate(w, progress)


@kernel
def _solve(w: Work, progress: Progress, d: Descent, model: Matrix, exactness: float, damping: float) -> bool:
    k, hessian, metric = w.first, w.lq.hessian, d.penalties.scaling.metric
    count_solve(progress)
    combine(hessian[k:].ravel(), 1 - exactness, model[k:].ravel(), exactness, d.exact[k:].ravel())
    for t in range(k, len(hessian) - 1):
        for j in range(w.layout.m):
            hessian[t, w.layout.own_diagonal[j]] += damping * metric[t, j]
    if not find_policies(w):
        return False
    find_step(w)
    return is_convex(w) and all_finite(w.step.z[k:].ravel())


@kernel
def _accept(w: Work, d: Descent, alpha: float) -> None:
    """The workspace's z becomes the iterate, with multipliers that share of the way to the step's."""
    k, p, point, old = w.first, d.penalties, w.point, d.iterate.point
    convexify(w, d.block, d.model)
    combine(d.convex[k:].ravel(), d.memory, d.convex[k:].ravel(), 1 - d.memory, d.model[k:].ravel())
    copy(d.of_costs[k:], w.lq.hessian[k:])
    combine(
        point.costates[k:].ravel(), 1 - alpha, old.costates[k:].ravel(), alpha, w.step.costates[k:].ravel()
    )
    combine(
        point.multipliers[k:].ravel(),
        1 - alpha,
        old.multipliers[k:].ravel(),
        alpha,
        w.step.multipliers[k:].ravel(),
    )
    clip_multipliers(w, p, d.line.dg)
    scatter(w, p.rows, d.line.dg, point.multipliers)
    if d.rung and d.decrement > _NEWTONS_REACH:  # the LQ game's costates are far off
        imply_costates(w)
    copy_iterate(d.iterate, w.iterate, k)


@kernel
def _step_cap(w: Work, d: Descent) -> float:
    """Each player steps as if the others' policies stood still, so together they may oscillate."""
    s, overlap, squares, last_squares = d.penalties.scaling, 0.0, 0.0, 0.0
    if len(s.stakes) == 1:
        return d.longest
    for t in range(w.first, len(w.live) - 1):
        for j in range(w.layout.m):
            weight = s.metric[t, j] / s.stakes[w.layout.control_owner[j]]
            step, last = w.step.z[t, w.layout.n + j], d.last_step[t, j]
            overlap, squares = overlap + weight * step * last, squares + weight * step * step
            last_squares, d.last_step[t, j] = last_squares + weight * last * last, step
    opposed = overlap < _OPPOSED * math.sqrt(squares) * math.sqrt(last_squares)
    d.longest = max(d.longest / 2, _SHORTEST_CAP) if opposed else min(1.3 * d.longest, d.most_step)
    return d.longest


@kernel
def _advance(d: Descent, alpha: float) -> None:
    if not d.memory:  # the damping changes the gains too, so settling keeps it
        d.damping = d.damping / 10 if d.damping > _LEAST_DAMPING / 10 else 0.0
    d.wait -= 1
    if d.adapts and d.wait <= 0 and alpha > 0.5 * d.longest and d.decrement < _NEWTONS_REACH:
        d.rung = min(d.rung + 1, EXACT) if d.failures else EXACT


@kernel
def _retreat(d: Descent) -> None:
    if d.rung and d.adapts:
        d.failures += 1
        d.wait, d.rung = min(d.failures, _LONGEST_WAIT), d.rung - 1
    else:
        d.damping = max(10 * d.damping, _LEAST_DAMPING)
        if d.damping > _MOST_DAMPING:
            raise Stalled
