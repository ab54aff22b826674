"""The smoothed game: which penalties define it, and its solution, or failing that an approximate one."""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import product

import numpy as np

from ...arrays import Floats
from ...compiler.kernels import Flags
from ..active_set.newton_krylov import TooSensitive, newton_iterates
from ..active_set.small_changes import follow
from ..core.conditions import assess
from ..core.halts import Halt, Singular, Stalled
from ..core.rows import adopt_modes
from ..core.step_map import StepMap
from ..lq.passes import find_exact_policies
from ..solution import Phase, Smoothing, Solution, Status, WarmStart
from ..verdict.evidence import is_indifferent
from ..verdict.report import report
from ..verdict.run import Run
from . import tuning
from .approach import Approach
from .descent import EXACT, spare_pinned_rows
from .penalties import set_penalties
from .replies import find_reply_curvatures
from .settling import (
    Settling,
    begin_settling,
    change_smoothing,
    restore_feasibility,
    settle,
    smoothed_conditions_hold,
    solve_smoothed,
)


def as_asked(last: Smoothing) -> Smoothing:
    """The penalties of a solution, taken back to the barrier and weight at which settling begins."""
    fall, weight = last.asked / last.barrier, tuning.SETTLING_WEIGHT
    rho = last.rho * (weight / last.weight)
    return Smoothing(last.asked, last.asked, fall * last.mu, rho, fall * last.widths, weight)


class SmoothedGame:
    """The game with the penalties of one barrier and weight, solved from an approach's iterate."""

    def __init__(self, run: Run, approach: Approach) -> None:
        self._run, self.approach, self._descent = run, approach, approach.descent
        self._settling: Settling | None = None
        self._steadiest: tuple[WarmStart, Floats] | None = None  # a feasible iterate near rest, and its gains

    @property
    def has_settled(self) -> bool:
        """Whether settling has run, whatever came of it."""
        return self._settling is not None

    def follow(self, last: Smoothing) -> Solution | None:
        """The solution beside a smoothed guess, with the guess's own penalties, if there is one.

        A long chain of small changes may rescale the costs, until those penalties are another smoothing.
        """
        run = self._run
        fresh, old = self._smoothing().mu.sum(), last.mu.sum()
        if not self._descent.may_be_exact or max(fresh, old) > tuning.FAR_OUTDATED * min(fresh, old) > 0:
            return None
        self._take_penalties(last, within=math.inf)
        run.work.restore(run.start)
        if follow(run, self._solve, lambda: self._holds() and self._is_minimum(), self._positive()):
            return self._report_smoothed()
        return None

    def settle_again(self, last: Smoothing) -> Solution | None:
        """Settle from a smoothed guess, whose penalties are kept for as long as they suit the game."""
        work, descent = self._run.work, self._descent
        work.restore(self._run.start)
        change_smoothing(work, descent, last.barrier, last.weight)
        self._take_penalties(last, within=tuning.OUTDATED)
        descent.exactness = EXACT * descent.may_be_exact
        return self._report_smoothed() if self._settle() else None

    def settle(self) -> Solution | None:
        """Settle at the smoothing of the options. One player with no kinks keeps its low barrier."""
        run, descent = self._run, self._descent
        if len(run.work.decrements) > 1 or run.work.rounding.size:
            self.approach.renormalise(run.options.smoothing, tuning.SETTLING_WEIGHT)
            spare_pinned_rows(run.work, run.progress, descent)
        if run.seeks_saddles and descent.may_be_exact:  # convex models creep where the curvature is faint
            descent.exactness, descent.adapts = EXACT, False
        return self._report_smoothed() if self._settle() else None

    def solve_by_newton(self) -> Solution | None:
        """Seek a root from where settling came to rest, at the barrier of the options.

        Each weight is tried with the exact Hessians at once, and then with a growing share of them.
        """
        run, descent = self._run, self._descent
        if not (descent.may_be_exact and run.has_ample_solves):
            return None
        run.progress.phase = Phase.APPROACH
        if (steadiest := self._keep_steadiest()) is None:
            return None
        run.work.load(steadiest[0])
        weights = tuning.NEWTON_WEIGHTS if run.work.has_contacts() else tuning.NEWTON_WEIGHTS[:1]
        with suppress(TooSensitive):
            for weight, shares in product(weights, [(), tuning.NEWTON_SHARES]):
                run.work.restore(steadiest[0])
                change_smoothing(run.work, descent, run.options.smoothing, weight)
                if all(self._comes_near_root(share) for share in shares) and self._find_root():
                    return self._report_smoothed()
                if not run.has_ample_solves:
                    break
        return None

    def _take_penalties(self, last: Smoothing, within: float) -> None:
        """Take those that are `within` that factor of fresh ones."""
        work, penalties = self._run.work, self._descent.penalties
        count, k = penalties.rows.count, work.first
        position = penalties.rows.position[:count] - k * last.mu.shape[1]
        old_mu, old_rho = last.mu.ravel()[position], (last.rho * work.units.row[k:] ** 2).ravel()[position]
        penalties.has_barrier[:count] &= (old_mu > 0) | (old_rho == 0)
        set_penalties(penalties, last.barrier, last.weight)
        mu, rho = penalties.mu[:count], penalties.rho[:count]
        for fresh, old in (mu, old_mu), (rho, old_rho):
            suits = (old <= within * fresh) & (fresh <= within * old)
            fresh[suits] = old[suits]
        penalties.softness[:count], penalties.width[:count] = 1 / rho, 2 * np.sqrt(mu) * np.sqrt(rho)
        self._descent.widths[:] = last.widths

    def _smoothing(self) -> Smoothing:
        """The present penalties, in the game's units."""
        work, penalties = self._run.work, self._descent.penalties
        mu, rho = np.zeros((2, *work.controllable.shape))
        position = penalties.rows.position[: penalties.rows.count]
        mu.flat[position], rho.flat[position] = penalties.mu[: len(position)], penalties.rho[: len(position)]
        asked, k, widths = self._run.options.smoothing, work.first, self._descent.widths.copy()
        rho = rho[k:] / work.units.row[k:] ** 2
        return Smoothing(asked, penalties.barrier, mu[k:], rho, widths, penalties.weight)

    @property
    def _is_smoothed(self) -> bool:
        """Whether the game has anything to smooth: a barrier or a kink."""
        penalties = self._descent.penalties
        return bool(penalties.mu[: penalties.rows.count].any() or self._descent.widths.any())

    @property
    def _tolerance(self) -> float:
        """The smoothing's own error is far above the option's. With no row or kink there is no such error."""
        tolerance = self._run.options.tolerance
        return math.sqrt(tolerance) if self._descent.penalties.rows.count or self._is_smoothed else tolerance

    def _positive(self) -> Flags:
        work = self._run.work
        return (self._smoothing().mu > 0) & (work.point.multipliers[work.first :] > 0)

    def _solve(self, share: float = 1.0) -> bool:
        return solve_smoothed(self._run.work, self._run.progress, self._descent, share)

    def _holds(self) -> bool:
        return smoothed_conditions_hold(self._run.work, self._run.progress, self._descent, self._tolerance)

    def _is_minimum(self) -> bool:
        """Whether the point last solved for passes the second-order test, or saddles are welcome."""
        work = self._run.work
        if not work.merges:
            find_reply_curvatures(work, self._descent.penalties)
        return self._run.options.accept_saddles or bool((work.curvatures() > 0).all())

    def _settle(self) -> bool:
        run = self._run
        run.progress.phase, self._settling = Phase.APPROACH, run.work.extra(Settling)
        begin_settling(run.work, self._descent, self._settling)
        try:
            return settle(run.work, run.progress, self._descent, self._settling, self._tolerance)
        except Stalled:
            return False

    def _newton_norms(self, share: float) -> Iterator[float]:
        """Take Newton's steps with that share of the exact Hessians, and yield each point's residual."""
        steps = StepMap(self._run.work, lambda: self._solve(share), self._positive())
        first = steps(np.zeros(steps.size))
        yield float(np.linalg.norm(first))
        for _, norm in newton_iterates(steps, first, tuning.HOPELESS_DIRECTIONS):
            yield norm

    def _comes_near_root(self, share: float) -> bool:
        return any(norm < tuning.NEAR_ROOT for norm in self._newton_norms(share))

    def _find_root(self) -> bool:
        """Whether Newton's method, which needs no convexity on its way, leads to a solution."""
        is_root = any(math.isfinite(norm) and self._holds() for norm in self._newton_norms(1.0))
        return is_root and self._is_minimum()

    def _keep_steadiest(self) -> tuple[WarmStart, Floats] | None:
        """The iterate that came nearest to rest, made feasible, and its gains, if it is usable."""
        run, settling, k = self._run, self._settling, self._run.work.first
        if self._steadiest is None and settling and settling.steadiest_movement <= tuning.USABLE:
            if not settling.steadiest_is_feasible:
                with suppress(Halt):
                    restore_feasibility(run.work, run.progress, self._descent, settling)
            if settling.steadiest_is_feasible:
                run.work.load(settling.steadiest.at(slice(k, None)))
                self._steadiest = run.work.save(), settling.steadiest_gains[k:].copy()
        return self._steadiest

    def _report_smoothed(self) -> Solution:
        """For the workspace's point, at which the smoothed conditions were just verified."""
        run, work = self._run, self._run.work
        found = work.assessment()
        if work.rounding.size:
            work.restore(work.save())  # for the true costs
        if run.summary.runaway(work) is not None:
            raise Stalled
        status = Status.SMOOTHED if self._is_smoothed else Status.APPROXIMATE
        if found.breaks_constraints(run.options):
            status = Status.INFEASIBLE
        return report(run, status, found, self._smoothing())

    def approximate(self) -> Iterator[Solution]:
        """Yield the steadiest iterate, with the approach's gains, unless a smoothed solution is known."""
        self._run.progress.phase = Phase.APPROACH
        if any(found.relative_smoothing for found in self._run.found) or not (
            steadiest := self._keep_steadiest()
        ):
            return
        run, work, price, status = self._run, self._run.work, self.approach.price, Status.APPROXIMATE
        work.restore(steadiest[0])
        work.policies.K[work.first :] = steadiest[1]
        gains = work.policies.K.copy()
        adopt_modes(work, price)
        try:
            find_exact_policies(work, price)
        except Singular:
            if is_indifferent(work, work.singular_stage, work.singular_player, gains):
                status = Status.SINGULAR
            work.policies.curvature[:], work.policies.K[:], work.policies.enforced[:] = np.nan, gains, True
        assess(work)
        work.policies.K[:], found = gains, work.assessment()
        if found.breaks_constraints(run.options):
            status = Status.INFEASIBLE
        if run.summary.runaway(work) is None:
            yield report(run, status, found, finished=status is not Status.SINGULAR)
