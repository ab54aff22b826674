"""The rules by which the working set changes. Each takes one step, and returns its length or GIVE_UP."""

import math

import numpy as np

from ...compiler.kernels import Struct, clear, entry, inner, kernel, struct
from ...games.symbolic.layout import INEQUALITY, Point
from ..core.arrays import FREE, HELD, Prices, Work
from ..core.moves import begin_move, copy_point, move, trusted_length
from ..core.progress import Progress
from ..core.rows import adopt_forces
from ..lq.passes import is_convex
from .anderson import Anderson, newton_move
from .cycles import Visits, key_change, set_key, visit
from .working_set import list_changes

PRIMAL, BLOCK, DUAL = range(3)
GIVE_UP = -1.0

_REVISITS = 2  # a working set that comes up more often than this is part of a cycle
_CANDIDATES = 8  # of the rows that block a step, the soonest that may be chosen
_ARRIVED = 0.1  # a blocking row is held once its true value has fallen to this share
_NEAR = 1e-3  # or to this much of its unit
_NO_MOVE = 1e-5
_TRAPPED = 0.02  # a step of which the trust region leaves less than this has a false working set


@struct
class Search(Struct):
    """The state of one attempt."""

    careful: bool  # once quick changes have led in a circle, each set is solved before it is judged
    changed: bool  # by the last step
    extended: bool
    visits: Visits
    newton: Anderson
    start: Point

    def __init__(self, work: Work) -> None:
        super().__init__(visits=Visits(), newton=Anderson(work), start=Point(*map(np.zeros_like, work.point)))


@kernel
def primal_pivot(w: Work, progress: Progress, search: Search, price: Prices) -> float:
    """One row at a time, stopping where the step first contradicts the set. It stays feasible."""
    trusted, changes = trusted_length(w), w.changes
    count = _list(w, progress, price, False)
    choice, fewest, key, alpha, present = -1, _REVISITS, 0, math.inf, set_key(w)
    for _ in range(_CANDIDATES):
        k = _take_soonest(w, count, trusted)
        if k < 0:
            break
        alpha, candidate = (
            min(alpha, changes.onset[k]),
            present + key_change(w, changes.position[k], changes.mode[k]),
        )
        if visit(search.visits, candidate, 0) < fewest:
            choice, fewest, key = k, visit(search.visits, candidate, 0), candidate
    if alpha == math.inf:
        return newton_move(w, search.newton, trusted)
    if choice < 0:
        return GIVE_UP
    position, g = changes.position[choice], w.lq.constraints.ravel()
    arrived = _ARRIVED * abs(g[position]) + _NEAR * w.scales.value.ravel()[position]
    if alpha > _NO_MOVE:
        begin_move(w)
        move(w, alpha)
        if w.rows.mode.ravel()[position] == FREE and g[position] > arrived:
            return alpha
    visit(search.visits, key, 1)
    _choose_only(w, count, choice)
    _apply(w, search, price, count)
    return alpha


@kernel
def block_pivot(w: Work, progress: Progress, search: Search, price: Prices) -> float:
    """Every contradicted row at once, after the whole step. It is quick when many rows bind."""
    trusted, changes = trusted_length(w), w.changes
    if trusted < _TRAPPED:
        return GIVE_UP
    alpha = newton_move(w, search.newton, trusted)
    count, worst = _list(w, progress, price, True), 0
    if count == 0:
        return alpha
    for k in range(count):
        changes.chosen[k], adds, worst_adds = True, changes.mode[k] == HELD, changes.mode[worst] == HELD
        if (adds and not worst_adds) or (adds == worst_adds and changes.size[k] >= changes.size[worst]):
            worst = k
    visits = visit(search.visits, _chosen_key(w, count), 1)
    if visits > 2 * _REVISITS:
        return GIVE_UP
    if visits > _REVISITS:  # the whole block leads back to a set already tried
        _choose_only(w, count, worst)
    _apply(w, search, price, count)
    return alpha


@kernel
def dual_pivot(
    w: Work, progress: Progress, search: Search, price: Prices, new_set: bool, judge: bool
) -> float:
    """Rows are released one by one before any is added. It is for gains that jump with every change."""
    if new_set:
        search.extended = not search.extended and not is_convex(w) and _extend_contact(w, search, price)
        if search.extended:
            return 0.0
    alpha, changes = newton_move(w, search.newton, trusted_length(w)), w.changes
    count = _list(w, progress, price, True) if judge else 0
    if count == 0:
        return alpha
    _choose_releases_first(w, count)
    key, present = _chosen_key(w, count), set_key(w)
    fewest = visit(search.visits, key, 0)
    search.careful = search.careful or fewest > 0
    for k in range(count - 1, -1, -1):
        candidate = present + key_change(w, changes.position[k], changes.mode[k])
        if visit(search.visits, candidate, 0) < fewest:
            key, fewest = candidate, visit(search.visits, candidate, 0)
            _choose_only(w, count, k)
    if visit(search.visits, key, 1) > _REVISITS + 1:
        return GIVE_UP
    _apply(w, search, price, count)
    return alpha


@inner
def _is_contact(w: Work, t: int, r: int, mode: int) -> bool:
    """Whether it is an inequality in play, other than a limit on the controls, and has that mode."""
    return (
        w.first <= t < len(w.live)
        and w.rows.mode[t, r] == mode
        and w.live[t, r]
        and w.layout.kind[t, r] == INEQUALITY
        and not w.layout.is_limit[t, r]
    )


@kernel
def _force_of_contact(w: Work, t: int, r: int) -> float:
    return w.point.multipliers[t, r] if _is_contact(w, t, r, HELD) else 0.0


@entry()
def thin_contacts(w: Work, price: Prices) -> None:
    """Keep only the peaks of each run of contacts. Where others react to them, few of its stages bind."""
    for r in range(w.live.shape[1]):
        before = 0.0
        for t in range(w.first, len(w.live)):
            force = _force_of_contact(w, t, r)
            if _is_contact(w, t, r, HELD) and (force <= before or force < _force_of_contact(w, t + 1, r)):
                w.rows.mode[t, r] = FREE
            before = force
    adopt_forces(w, price)


@kernel
def _extend_contact(w: Work, search: Search, price: Prices) -> bool:
    """A player would slide off this set's saddle until a neighbouring stage stopped it. Hold that one."""
    present, R, stage, row, least = set_key(w), w.live.shape[1], -1, -1, math.inf
    visit(search.visits, present, 1)
    for t in range(w.first, len(w.live)):
        for r in range(R):
            if _is_contact(w, t, r, FREE) and (
                _is_contact(w, t - 1, r, HELD) or _is_contact(w, t + 1, r, HELD)
            ):
                room = w.lq.constraints[t, r] / w.scales.value[t, r]
                if room < least and not visit(search.visits, present + key_change(w, t * R + r, HELD), 0):
                    stage, row, least = t, r, room
    if stage < 0:
        return False
    visit(search.visits, present + key_change(w, stage * R + row, HELD), 1)
    w.rows.mode[stage, row], search.careful, search.changed = HELD, True, True
    _restart_with_contact(w, search, price, row)
    return True


@kernel
def _restart_with_contact(w: Work, search: Search, price: Prices, row: int) -> None:
    """Go back to the start, and spread a row's force there over the stages that hold it now."""
    copy_point(w.point, search.start, w.first)
    forces, total, held = w.point.multipliers, 0.0, 0
    for t in range(w.first, len(forces)):
        total, held = total + forces[t, row], held + _is_contact(w, t, row, HELD)
    for t in range(w.first, len(forces)):
        forces[t, row] = total / held if _is_contact(w, t, row, HELD) else 0.0
    adopt_forces(w, price)


@kernel
def _list(w: Work, progress: Progress, price: Prices, after_move: bool) -> int:
    """The changes that the step asks for, with none chosen yet."""
    count = list_changes(w, price, progress.tolerance / 2, progress.start_tolerance, after_move)
    clear(w.changes.chosen[:count])
    return count


@kernel
def _take_soonest(w: Work, count: int, before: float) -> int:
    """Of the unchosen changes that set in `before` that share of the step, or -1. Ties go to the larger."""
    onset, size, best = w.changes.onset, w.changes.size, -1
    for k in range(count):
        sooner = best < 0 or onset[k] < onset[best] or (onset[k] == onset[best] and size[k] > size[best])
        if sooner and onset[k] < before and not w.changes.chosen[k]:
            best = k
    if best >= 0:
        w.changes.chosen[best] = True
    return best


@kernel
def _choose_releases_first(w: Work, count: int) -> None:
    """Each constraint's worst stage among those to release, or else all to add; and every limit."""
    changes, is_limit, R, releases = w.changes, w.layout.is_limit.ravel(), w.live.shape[1], False
    position, size, chosen = changes.position, changes.size, changes.chosen
    for k in range(count):
        chosen[k] = changes.mode[k] != HELD and not is_limit[position[k]]
        releases |= chosen[k]
        for j in range(k if chosen[k] else 0):
            if chosen[j] and position[j] % R == position[k] % R:
                chosen[j if size[k] > size[j] else k] = False
    for k in range(count):
        chosen[k] = chosen[k] or is_limit[position[k]] or not releases


@kernel
def _choose_only(w: Work, count: int, choice: int) -> None:
    clear(w.changes.chosen[:count])
    w.changes.chosen[choice] = True


@kernel
def _chosen_key(w: Work, count: int) -> int:
    key = set_key(w)
    for k in range(count):
        if w.changes.chosen[k]:
            key += key_change(w, w.changes.position[k], w.changes.mode[k])
    return key


@kernel
def _apply(w: Work, search: Search, price: Prices, count: int) -> None:
    changes, releases = w.changes, False
    for k in range(count):
        if changes.chosen[k]:
            w.rows.mode.ravel()[changes.position[k]] = changes.mode[k]
            releases |= changes.mode[k] != HELD
    search.changed = True
    if releases:
        adopt_forces(w, price)
