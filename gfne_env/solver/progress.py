"""The limits and the log of one solve."""

import math
import time

from .options import Options
from .solution import Constraint, Iteration, Status, WarmStart


class Halt(Exception):
    """Ends a phase, or the solve, early."""

    def __init__(self, status: Status, stage: int | None = None, player: int | None = None) -> None:
        self.status, self.stage, self.player = status, stage, player

    @property
    def out_of_budget(self) -> bool:
        return self.status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT)


class Progress:
    def __init__(self, options: Options) -> None:
        self._max_solves = options.max_iterations
        self._deadline = time.perf_counter() + (options.time_limit or math.inf)
        self.solves = 0
        self.major = 1
        self.log: list[Iteration] = []
        self.best: WarmStart | None = None
        self.best_merit = math.inf
        self.setback: Halt | None = None  # what last ended a phase

    @property
    def remaining(self) -> int:
        return self._max_solves - self.solves

    def count_solve(self) -> None:
        if self.solves >= self._max_solves:
            raise Halt(Status.ITERATION_LIMIT)
        if time.perf_counter() > self._deadline:
            raise Halt(Status.TIME_LIMIT)
        self.solves += 1

    def insist_on(self, iterate: WarmStart) -> None:
        """Make this the iterate that a failure returns."""
        self.best, self.best_merit = iterate, -math.inf

    def record(self, minor: str, working_set: tuple[Constraint, ...], comment: str = "") -> None:
        self.log.append(Iteration(self.major, minor, working_set, comment))

    def end_major(self, comment: str, step_length: float) -> None:
        self.log[-1] = self.log[-1]._replace(comment=comment, step_length=step_length)
        self.major += 1

    def record_merit(self, merit: float) -> None:
        """Note the merit of the point that the last major iteration reached."""
        if self.log and self.log[-1].step_length is not None and self.log[-1].merit is None:
            self.log[-1] = self.log[-1]._replace(merit=merit)
