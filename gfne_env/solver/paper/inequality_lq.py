"""Inequality-constrained LQ games by the paper's Algorithm 1, an active-set method."""

from itertools import count

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats
from ...games.symbolic.layout import INEQUALITY
from ..core.arrays import ABOVE, ACTIVE, BELOW, INACTIVE
from ..core.halts import Infeasible
from ..core.moves import begin_move, move
from ..core.progress import CYCLE, SOLUTION, Progress, count_solve, keep_as_best, log_minor
from ..core.rows import adopt_modes
from ..core.workspace import Workspace
from ..lq.passes import find_exact_policies, find_step
from ..options import Options


class ActiveSetMethod:
    """Solves the LQ game around the workspace's point, and leaves the answer in its `step`.

    Rows are addressed by flat position in the stages from `first` on. The iterate X is known here only
    by its linearised constraint values, since the method always ends on the solution of a working set.
    """

    def __init__(self, work: Workspace, progress: Progress, options: Options, price: Floats) -> None:
        self.work, self.progress, self.options, self.price, k = work, progress, options, price, work.first
        self.mode = work.rows.mode[k:].reshape(-1)
        self.g = work.step.constraints[k:].reshape(-1)
        self.gamma = work.step.multipliers[k:].reshape(-1)
        self.enforced = work.policies.enforced[k:].reshape(-1)
        self.inequality = ((work.layout.kind[k:] == INEQUALITY) & work.controllable[k:]).reshape(-1)
        self.unit, self.multiplier_unit = (
            work.scales.value[k:].reshape(-1),
            work.scales.multiplier[k:].reshape(-1),
        )
        self.slack = options.tolerance / 2

    def solve(self) -> int:
        """Returns SOLUTION or CYCLE. The policies of the first working set must already be found."""
        self._find_feasible_point()
        g = self.g.copy()
        visited = set()
        dropped, cannot_leave = None, set()
        for minor in count(1):
            if minor > 1:
                self._solve_working_set()
            log_minor(self.work, self.progress, minor)
            blocking = self._violated()
            if len(blocking):
                room = np.maximum(g[blocking], 0.0)
                betas = room / (room - self.g[blocking])
                block = blocking[np.argmin(betas)]
                g += betas.min() * (self.g - g)
                if block == dropped:
                    cannot_leave.add(block)
                self.mode[block], dropped = ACTIVE, None
                continue
            g[:] = self.g
            negative = self._negative()
            if not len(negative):
                return SOLUTION
            state = (self.mode.tobytes(), frozenset(cannot_leave))
            candidates = [row for row in negative if row not in cannot_leave]
            if not candidates or state in visited:
                break
            visited.add(state)
            dropped = candidates[0]
            self.mode[dropped] = INACTIVE
        return CYCLE

    def drop_negative(self) -> None:
        """After a cycle the iterate is accepted; keeping these rows for the next one would diverge."""
        self.mode[self._negative()] = INACTIVE
        adopt_modes(self.work, self.price)

    def _find_feasible_point(self) -> None:
        """Activate the worst constraint of the latest violated stage and solve again, until none is left."""
        find_step(self.work)
        for minor in count(1):
            log_minor(self.work, self.progress, -minor)
            broken = np.where(self.inequality, -self.g, np.abs(self.g))
            conflict = np.where((self.mode == ACTIVE) & ~self.enforced, broken, 0.0)
            violated = self._violated()
            if conflict.max(initial=0.0) > self.options.start_tolerance:
                self._make_way_for(int(np.argmax(conflict)))
            elif len(violated):
                stages = violated // len(self.work.layout.row_owner)
                self.mode[violated[np.lexsort((self.g[violated], -stages))[0]]] = ACTIVE
            else:
                return
            self._solve_working_set()

    def _make_way_for(self, row: int) -> None:
        """The working set decides this row, wrongly. Push on it, and release the rows that push back."""
        self.mode[row] = BELOW if self.g[row] < 0 else ABOVE
        self._solve_working_set()
        self.mode[row] = ACTIVE
        negative = self._negative()
        if not len(negative):
            begin_move(self.work)
            move(self.work, 1.0)
            keep_as_best(self.work, self.progress, -np.inf)
            raise Infeasible
        self.mode[negative[0]] = INACTIVE

    def _solve_working_set(self) -> None:
        count_solve(self.progress)
        find_exact_policies(self.work, self.price)
        find_step(self.work)

    def _violated(self) -> NDArray[np.intp]:
        return np.flatnonzero(self.inequality & (self.mode == INACTIVE) & (self.g < -self.slack * self.unit))

    def _negative(self) -> NDArray[np.intp]:
        """Active inequalities that do not belong in the working set, most negative multiplier first."""
        affordable = np.abs(self.gamma) < self.price[self.work.first :].reshape(-1)
        slack = ~self.enforced & (self.g > self.slack * self.unit) & affordable
        negative = self.gamma < -self.slack * self.multiplier_unit
        rows = np.flatnonzero(self.inequality & (self.mode == ACTIVE) & (negative | slack))
        return rows[np.argsort(self.gamma[rows])]
