"""The approach: from a plain guess to the neighbourhood of an equilibrium.

Its rounds (rounds.py) come nearer by stages. Where no exact solution is found from any, it settles.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...arrays import Floats
from ..core.progress import Progress
from ..core.workspace import Assessment, Workspace
from ..options import Options
from ..solution import Phase, Status
from .descent import CAUTION, EXACT, hand_over, linearise, resume, take_step
from .outer_loop import MOST_WEIGHT, WEIGHT_GROWTH, Rounds, begin_rounds, come_to
from .penalties import set_penalties, update_estimates

# The first barrier and weight. A plain guess may have to pass through constraints; one that was chosen
# should stay on its side of them.
_FROM_PLAIN_GUESS, _FROM_CHOSEN_GUESS = (0.1, 2.0), (0.01, 50.0)
_HANDOVERS = (1e-3, 1e-5, 1e-8, 1e-12, 1e-16)  # the barriers at which the finish is tried
_SETTLED = 1e-6  # a step that promises less than this share of the stakes moves by about a thousandth
_SOFTENINGS = ((1e-3, 30.0), (1e-2, 3.0))  # barriers and weights at which the gains jump less and less
_SETTLING_STEP = 0.7
_HOVERING = 1e-2  # an iteration that never comes below this has not settled at all
_EXACT_SETTLING_STEPS, _CONVEX_SETTLING_STEPS, _RESTORING_STEPS = 60, 200, 12
_FRESH_MODELS = 20  # convex models that are used as they are, before averaging sets in
_RESTORING = 1e3  # the damping of steps that only mend, and how much stiffer than that the rows are made


class Approach:
    """Starts from the workspace's point, which was `chosen` if it is a solution or a guess of states.

    Attributes:
        price: (T + 1, R), as given, or else what would be unbearable for each row.
    """

    def __init__(
        self, work: Workspace, progress: Progress, options: Options, price: Floats | None, chosen: bool
    ) -> None:
        self.work, self.progress, self.options = work, progress, options
        progress.phase = Phase.APPROACH
        self._rounds = rounds = work.extra(Rounds)
        self.descent, self.penalties = rounds.descent, rounds.descent.penalties
        self.price, rounds.price_is_given = (
            np.empty(work.live.shape) if price is None else price,
            price is not None,
        )
        self.descent.rung, self.descent.adapts = (
            EXACT * (options.convexify is False),
            options.convexify is None,
        )
        begin_rounds(
            work, progress, rounds, self.price, *(_FROM_CHOSEN_GUESS if chosen else _FROM_PLAIN_GUESS)
        )
        self._alone = len(work.decrements) == 1
        self._calm: list[np.ndarray] | None = None

    def handovers(self) -> Iterator[None]:
        """Come nearer by stages. At each, leave the workspace at a start for the active set."""
        for barrier in _HANDOVERS:
            self.progress.phase = Phase.APPROACH
            calm = come_to(self.work, self.progress, self._rounds, self.price, barrier)
            if self._calm is None or self._alone:
                self._calm = self._snapshot()
            self.hand_over()
            yield
            if not calm:
                return

    def hand_over(self) -> None:
        hand_over(self.work, self.descent, self.price)

    def smoothing(self) -> float:
        """The largest product of an inequality and its multiplier that the barrier aims at."""
        return float(self.penalties.mu[: self.penalties.rows.count].max(initial=0.0))

    def settle(self) -> tuple[Status, Assessment] | None:
        """Find a feasible point at which the steps stop, and leave the workspace there with its gains.

        Several players go back to the first handover, where the barrier still rounds off the kinks.
        """
        self._resume(self._calm)
        penalties, found = self.penalties, None
        for barrier, weight in [(0.0, math.inf)] if self._alone else _SOFTENINGS:
            set_penalties(penalties, max(penalties.barrier, barrier), min(penalties.weight, weight))
            self.descent.most_step = _SETTLING_STEP
            if self.options.convexify is not True and (found := self._settle_exactly()):
                break
        if found is not None:
            # One player's conditions involve no gains, so a stiff penalty verifies them as well as any.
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
        steps, was_near = min(_EXACT_SETTLING_STEPS, self.progress.remaining // 4), False
        for step in range(2 * steps):
            if step >= steps and not was_near:  # once the steps have all but stopped, it is worth waiting
                break
            self._step_and_update()
            if descent.decrement <= _SETTLED and descent.is_exact:
                found, was_near = self._assess(), True
                stationary = (
                    found.error <= tolerance if self._alone else found.residuals.stationarity**2 <= tolerance
                )
                if stationary and found.infeasibility <= tolerance and descent.is_exact:
                    return found
                self._resume()
                if stationary and step >= steps:  # only the multipliers creep, in proportion to the weight
                    set_penalties(
                        penalties, penalties.barrier, min(WEIGHT_GROWTH * penalties.weight, MOST_WEIGHT)
                    )
        return None

    def _settle_convexly(self) -> Assessment | None:
        """Iterate as iLQGames does. If that only hovers, take the calmest iterate."""
        descent, least, calmest = self.descent, _HOVERING, None
        descent.rung, descent.adapts, descent.caution = 0, False, CAUTION
        for step in range(min(_CONVEX_SETTLING_STEPS, self.progress.remaining - 2 * _RESTORING_STEPS)):
            descent.memory = max(0.0, 1 - _FRESH_MODELS / (step + 1))
            before = self._snapshot()
            self._step_and_update()
            unrest = descent.decrement * (1 + descent.damping)
            if unrest < least:
                least, calmest = unrest, before
            if unrest <= _SETTLED:
                break
        if calmest is None:
            return None
        self._resume(calmest)
        return self._restore_feasibility()

    def _restore_feasibility(self) -> Assessment | None:
        """Mend the constraints and dynamics by heavily damped steps, which change little else."""
        descent, penalties, damping = self.descent, self.penalties, self.descent.damping
        barrier, weight, estimate = penalties.barrier, penalties.weight, penalties.estimate.copy()
        stiff_estimate = estimate.copy()
        for _ in range(_RESTORING_STEPS):
            descent.damping = damping
            if (found := self._assess()).infeasibility <= self.options.tolerance:
                return found
            self._resume()
            descent.damping, penalties.estimate[:] = max(damping, _RESTORING), stiff_estimate
            set_penalties(penalties, barrier, min(weight, _RESTORING) * _RESTORING**2)
            self._step_and_update()
            stiff_estimate[:], penalties.estimate[:] = penalties.estimate, estimate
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
