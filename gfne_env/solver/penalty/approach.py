"""The approach: from a plain guess to the neighbourhood of an equilibrium.

Its outer loop lowers the barrier by stages. Where no exact solution is found from any of them, it settles.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...arrays import Floats
from ..core.progress import Progress
from ..core.workspace import Assessment, Workspace
from ..options import Options
from ..solution import Phase, Status
from . import tuning
from .descent import EXACT, cross_over, linearise, resume, take_step
from .outer_loop import OuterLoop, begin_outer_loop, lower_barrier_to
from .penalties import set_penalties, update_estimates


class Approach:
    """Starts from the workspace's point, which was `chosen` if it is a solution or a guess of states.

    Attributes:
        price: (T + 1, R), as given, or else far beyond what each row's owners would pay.
    """

    def __init__(
        self, work: Workspace, progress: Progress, options: Options, price: Floats | None, chosen: bool
    ) -> None:
        self.work, self.progress, self.options = work, progress, options
        progress.phase = Phase.APPROACH
        self._outer = outer = work.extra(OuterLoop)
        self.descent, self.penalties = outer.descent, outer.descent.penalties
        self.price, outer.price_is_given = (
            np.empty(work.controllable.shape) if price is None else price,
            price is not None,
        )
        self.descent.exactness, self.descent.adapts = (
            EXACT * (options.convexify is False),
            options.convexify is None,
        )
        begin_outer_loop(
            work,
            progress,
            outer,
            self.price,
            *(tuning.FROM_CHOSEN_GUESS if chosen else tuning.FROM_PLAIN_GUESS),
        )
        self._alone = len(work.decrements) == 1
        self._restart_point: list[np.ndarray] | None = None

    def crossovers(self) -> Iterator[None]:
        """Lower the barrier by stages, and pause at each for the active set to try from there."""
        for barrier in tuning.CROSSOVER_BARRIERS:
            self.progress.phase = Phase.APPROACH
            converged = lower_barrier_to(self.work, self.progress, self._outer, self.price, barrier)
            if self._restart_point is None or self._alone:
                self._restart_point = self._snapshot()
            yield
            if not converged:
                return

    def cross_over(self) -> None:
        cross_over(self.work, self.descent, self.price)

    def smoothing(self) -> float:
        """The largest product of an inequality and its multiplier that the barrier aims at."""
        return float(self.penalties.mu[: self.penalties.rows.count].max(initial=0.0))

    def settle(self) -> tuple[Status, Assessment] | None:
        """Find a feasible point at which the steps stop, and leave the workspace there with its gains.

        Several players go back to the first crossover, where the barrier still rounds off the kinks.
        """
        self._resume(self._restart_point)
        penalties, found = self.penalties, None
        for barrier, weight in [(0.0, math.inf)] if self._alone else tuning.SETTLING_PENALTIES:
            set_penalties(penalties, max(penalties.barrier, barrier), min(penalties.weight, weight))
            self.descent.most_step = tuning.SETTLING_STEP
            if self.options.convexify is not True and (found := self._settle_exactly()):
                break
        if found is not None:
            # One player's conditions involve no gains, so a heavy penalty verifies them as well as any.
            solved = self._alone and found.error <= self.options.tolerance
            status = (
                Status.CONVERGED if solved else Status.SMOOTHED if self.smoothing() else Status.APPROXIMATE
            )
        elif (found := self._settle_convexly()) is not None:
            status = Status.APPROXIMATE
        else:
            return None
        return Status.INFEASIBLE if found.breaks_constraints(self.options) else status, found

    def _settle_exactly(self) -> Assessment | None:
        descent, penalties, tolerance = self.descent, self.penalties, self.options.tolerance
        steps, was_near = min(tuning.EXACT_SETTLING_STEPS, self.progress.remaining // 4), False
        for step in range(2 * steps):
            if step >= steps and not was_near:  # once the steps have all but stopped, it is worth waiting
                break
            self._step_and_update()
            if descent.decrement <= tuning.SETTLED and descent.is_exact:
                found, was_near = self._assess(), True
                stationary = (
                    found.error <= tolerance if self._alone else found.residuals.stationarity**2 <= tolerance
                )
                if stationary and found.infeasibility <= tolerance and descent.is_exact:
                    return found
                self._resume()
                if stationary and step >= steps:  # the multipliers converge faster with more weight
                    set_penalties(
                        penalties,
                        penalties.barrier,
                        min(tuning.WEIGHT_GROWTH * penalties.weight, tuning.MOST_WEIGHT),
                    )
        return None

    def _settle_convexly(self) -> Assessment | None:
        """Iterate as iLQGames does. If that never comes to rest, take the iterate whose step was shortest."""
        descent, least, steadiest = self.descent, tuning.UNSETTLED, None
        descent.exactness, descent.adapts, descent.curvature_share = 0, False, tuning.CURVATURE_SHARE
        for step in range(
            min(tuning.CONVEX_SETTLING_STEPS, self.progress.remaining - 2 * tuning.RESTORING_STEPS)
        ):
            descent.memory = max(0.0, 1 - tuning.UNAVERAGED_STEPS / (step + 1))
            before = self._snapshot()
            self._step_and_update()
            movement = descent.decrement * (1 + descent.damping)
            if movement < least:
                least, steadiest = movement, before
            if movement <= tuning.SETTLED:
                break
        if steadiest is None:
            return None
        self._resume(steadiest)
        return self._restore_feasibility()

    def _restore_feasibility(self) -> Assessment | None:
        """Mend the constraints and dynamics by heavily damped steps, which change little else."""
        descent, penalties, damping = self.descent, self.penalties, self.descent.damping
        barrier, weight, estimate = penalties.barrier, penalties.weight, penalties.estimate.copy()
        heavy_estimate = estimate.copy()
        for _ in range(tuning.RESTORING_STEPS):
            descent.damping = damping
            if (found := self._assess()).infeasibility <= self.options.tolerance:
                return found
            self._resume()
            descent.damping, penalties.estimate[:] = max(damping, tuning.RESTORING_DAMPING), heavy_estimate
            set_penalties(
                penalties, barrier, min(weight, tuning.RESTORING_DAMPING) * tuning.RESTORING_DAMPING**2
            )
            self._step_and_update()
            heavy_estimate[:], penalties.estimate[:] = penalties.estimate, estimate
            set_penalties(penalties, barrier, weight)
        return None

    def _step_and_update(self) -> None:
        take_step(self.work, self.progress, self.descent)
        update_estimates(self.work, self.penalties)

    def _assess(self) -> Assessment:
        linearise(self.work, self.progress, self.descent)
        return self.work.assessment()

    def _snapshot(self) -> list[np.ndarray]:
        return [array.copy() for array in self.descent.lasting()]

    def _resume(self, snapshot: list[np.ndarray] | None = None) -> None:
        for array, kept in zip(self.descent.lasting(), snapshot, strict=True) if snapshot else ():
            array[:] = kept
        self.progress.phase = Phase.APPROACH
        resume(self.work, self.descent)
