"""Newton's method with a working set that is revised after every step.

Unlike the paper's nested loops, this linearises afresh between changes of the working set, so a distant
constraint is never held on the strength of its tangent alone.
"""

import math
from collections import Counter
from enum import Enum

import numpy as np

from .kernels.arrays import FREE, HELD
from .progress import Halt
from .relaxation import StepLength
from .solution import Residuals
from .workspace import Workspace

_REVISITS = 2  # a working set that comes up more often than this is part of a cycle
_ARRIVED = 0.1  # a blocking row is held once its true value has fallen to this share
_NO_MOVE = 1e-5
_TRAPPED = 0.02  # a step of which the trust region leaves less than this has a false working set
_IDLE_STEPS = 8


class Rule(Enum):
    """How the working set changes."""

    SINGLE = (
        "one row at a time, stopping where the step first contradicts the set; keeps the iterate feasible"
    )
    BLOCK = "every contradicted row at once, after the whole step; quick when many rows bind"


def pivot_to_solution(work: Workspace, rule: Rule, patience: int) -> Residuals | None:
    """The residuals at a solution, or None after a cycle, a stall, or `patience` changes of the set."""
    try:
        return _Pivoting(work, rule).run(patience)
    except Halt as halt:
        if halt.out_of_budget:
            raise
        work.progress.setback = halt
        return None


class _Pivoting:
    def __init__(self, work: Workspace, rule: Rule) -> None:
        self.work, self.rule = work, rule
        self.mode, self.multipliers = work.rows.mode.reshape(-1), work.point.multipliers.reshape(-1)
        self.visits: Counter[int] = Counter()
        self.step_length = StepLength(work)
        self.changed = False

    def run(self, patience: int) -> Residuals | None:
        work = self.work
        least_error, idle = math.inf, 0
        while patience >= 0 and idle <= _IDLE_STEPS:
            work.find_exact_policies()
            residuals = work.assess()
            if work.is_solved(residuals):
                return residuals
            idle = 0 if residuals.error < 0.9 * least_error else idle + 1
            least_error = min(least_error, residuals.error)
            work.progress.record("1", work.working_set())
            work.find_step()
            self.changed = False
            alpha = self._single_pivot() if self.rule is Rule.SINGLE else self._block_pivot()
            if alpha is None:
                return None
            work.progress.end_major("New working set" if self.changed else "", alpha)
            if self.changed:
                patience, least_error = patience - 1, math.inf
                self.step_length.forget()
        return None

    def _single_pivot(self) -> float | None:
        work = self.work
        alpha = work.trusted_length(work.game.trust_region)
        changes = work.changes(after_move=False)
        within = np.flatnonzero(changes.onset < alpha)
        if not len(within):
            return self._move(alpha)
        soonest_first = within[np.lexsort((-changes.size[within], changes.onset[within]))]
        keys = [self._key_with(changes.position[k], changes.mode[k]) for k in soonest_first[:8]]
        choice = min(range(len(keys)), key=lambda k: self.visits[keys[k]])
        if self.visits[keys[choice]] >= _REVISITS:
            return None
        position, mode = changes.position[soonest_first[choice]], changes.mode[soonest_first[choice]]
        g = work.lq.constraints.reshape(-1)
        before, alpha = abs(g[position]), float(changes.onset[soonest_first[0]])
        if alpha > _NO_MOVE:
            work.begin_move()
            work.move(alpha)
            if self.mode[position] == FREE and g[position] > _ARRIVED * before + 1e-3:
                return alpha
        self.visits[keys[choice]] += 1
        self._apply(position, mode)
        return alpha

    def _block_pivot(self) -> float | None:
        work = self.work
        trusted = work.trusted_length(work.game.trust_region)
        if trusted < _TRAPPED:
            return None
        alpha = self._move(trusted)
        changes = work.changes(after_move=True)
        if len(changes.position):
            key = self._key_with(changes.position, changes.mode)
            self.visits[key] += 1
            if self.visits[key] > 2 * _REVISITS:
                return None
            # When the whole block leads back to a set already tried, change only the worst row.
            worst = np.lexsort((changes.size, changes.mode == HELD))[-1:]
            chosen = slice(None) if self.visits[key] <= _REVISITS else worst
            self._apply(changes.position[chosen], changes.mode[chosen])
        return alpha

    def _move(self, trusted: float) -> float:
        self.work.begin_move()
        return self.work.move(self.step_length.choose(trusted))

    def _key_with(self, positions: np.ndarray, modes: np.ndarray) -> int:
        mode = self.mode.copy()
        mode[positions] = modes
        return hash(mode.tobytes())

    def _apply(self, positions: np.ndarray, modes: np.ndarray) -> None:
        self.mode[positions] = modes
        self.changed = True
        if np.any(modes != HELD):
            self.work.adopt_forces()
