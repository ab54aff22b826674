"""The solver's Newton step as a smooth function of the point, the start and the parameters.

A solve makes choices: which constraints bind, and how far to smooth. Here they are held at those of one
solution. The step is then zero on that solution's branch of equilibria, and nothing can lead to another.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...compiler.kernels import entry
from ...games.symbolic.layout import ABSENT, EQUALITY, INEQUALITY, Point
from ..core import tuning
from ..core.arrays import ACTIVE, INACTIVE, Work
from ..core.conditions import recover_costates
from ..core.evaluation import approximate
from ..core.guesses import smoothing_of
from ..core.scales import measure
from ..core.step_map import StepMap
from ..core.workspace import Workspace
from ..lq.passes import find_policies, find_step
from ..margins import levels_by_row
from ..solution import Solution
from ..solver import Solver

SMOOTHING_INPUTS = 2
_SHARE_OF_SIZE = 1e-2  # the least scale of a variable that moves little, so that rounding stays below it


class Step(NamedTuple):
    """What holds at one point. It is all NaN where the game is not finite, or a stage is singular.

    Attributes:
        change: the Newton step, scaled as a point is.
        slacks: what must not be negative for the held choices to be right: the multipliers of active
            inequalities, and the values of the rows that nothing enforces. The other entries are zero.
    """

    change: Floats
    slacks: Floats


class NewtonMap:
    """A function from a point and the inputs to the Newton step. The solver's next solve invalidates it.

    A point is a StepMap's move from the solution. The inputs are one vector: the start and the parameters, in
    the game's units, and last the logarithms of two factors, on a smoothed solution's barrier and on its
    penalties' weights.

    Args:
        solver: whose workspace it takes.
        solution: a converged or smoothed one.
        rescale: whether to work in natural units, if the solver does.

    Attributes:
        inputs: those of the solution.
        size: the length of a point.
        state_size: that of the start.
    """

    def __init__(self, solver: Solver, solution: Solution, rescale: bool = True) -> None:
        work, k = solver._work, solution.first_stage
        self._work, solver._last = work, None
        self.inputs = np.concatenate([solution.states[0], solution.parameters, np.zeros(SMOOTHING_INPUTS)])
        work.read_game()
        work.first, work.evaluator.parameters[:] = k, solution.parameters
        work.load(solution._warm_start)
        work.set_levels(None if solution.margins is None else levels_by_row(solution.margins, work.game, k))
        if approximate(work) and rescale and solver.options.rescale:
            work.use_natural_units(solution._units)
        self._mode = work.rows.mode[k:].copy()
        self._smoothing = smoothing_of(work, solution)
        if self._smoothing is not None:
            self._mode[:], work.rounding[:] = INACTIVE, self._smoothing.widths
            approximate(work)
        self._scales, self._row_scales = _scales(work)
        self._steps, self._present_inputs = StepMap(work, self._solve, scales=self._scales), self.inputs
        self.size, self.state_size = self._steps.size, work.layout.n

    def __call__(self, point: Floats, inputs: Floats) -> Step:
        self._present_inputs = inputs
        change = self._steps(point)
        return Step(change, np.full(2 * self._mode.size, np.nan) if np.isnan(change[0]) else self._slacks())

    def z_change(self, point: Floats) -> Floats:
        """The change of the states and controls that a point stands for, (T + 1, n + m), in the game's units.

        The start is an input, so its entries are zero.
        """
        z = self._work.point.z[self._work.first :]
        return point[: z.size].reshape(z.shape) * self._scales.z * self._work.units.variable

    def z_length(self, point: Floats) -> float:
        """The largest scaled change of a state or control in a point."""
        return float(np.abs(point[: self._work.point.z[self._work.first :].size]).max())

    def _solve(self) -> bool:
        """Complete the LQ step at the workspace's point, for the present inputs."""
        work, n, inputs = self._work, self.state_size, self._present_inputs
        work.point.z[work.first, :n] = inputs[:n] / work.units.variable[:n]
        work.evaluator.parameters[:] = inputs[n:-SMOOTHING_INPUTS]
        barrier, weight = np.exp(inputs[-SMOOTHING_INPUTS:])
        if self._smoothing is not None:
            work.rounding[:] = barrier * self._smoothing.widths
        if not approximate(work):
            return False
        self._treat_rows(barrier, weight)
        return _find_whole_step(work)

    def _treat_rows(self, barrier: float, weight: float) -> None:
        """Enforce the active rows or, for a smoothed solution, give all rows their penalties."""
        work, k = self._work, self._work.first
        estimate, work.rows.mode[k:] = work.point.multipliers[k:], self._mode
        if self._smoothing is None:
            work.rows.multiplier[k:], work.rows.curvature[k:] = estimate * (self._mode == ACTIVE), 0.0
            return
        mu, rho = barrier * self._smoothing.mu, weight * self._smoothing.rho * work.units.row[k:] ** 2
        pushed = estimate - rho * work.lq.constraints[k:]
        larger = (np.abs(pushed) + np.sqrt(pushed**2 + 4 * mu * rho)) / 2
        barred = np.where(pushed > 0, larger, mu * rho / larger)
        acts = (rho > 0) & ((mu > 0) | (pushed > 0) | (work.layout.kind[k:] == EQUALITY))
        gamma = np.where(mu > 0, barred, pushed)
        work.rows.multiplier[k:] = np.where(acts, gamma, 0.0)
        work.rows.curvature[k:] = np.where(acts, 1 / (np.where(mu > 0, mu / gamma**2, 0.0) + 1 / rho), 0.0)

    def _slacks(self) -> Floats:
        work, k = self._work, self._work.first
        kind, values = work.layout.kind[k:], work.lq.constraints[k:] / self._row_scales
        is_active = self._mode == ACTIVE
        is_kept = work.controllable[k:] if self._smoothing else is_active & work.policies.enforced[k:]
        is_loose = (kind != ABSENT) & ~is_kept
        multipliers = work.point.multipliers[k:] / self._scales.multipliers
        other_side = np.where(is_active & (kind == INEQUALITY), multipliers, 0.0)
        other_side = np.where(is_loose & (is_active | (kind == EQUALITY)), -values, other_side)
        return np.concatenate([np.where(is_loose, values, 0.0).ravel(), other_side.ravel()])


@entry()
def _find_whole_step(w: Work) -> bool:
    """Solve the LQ game, costates included. Returns False if a stage is singular."""
    measure(w)
    if not find_policies(w):
        return False
    find_step(w)
    recover_costates(w)
    return True


def _scales(work: Workspace) -> tuple[Point, Floats]:
    """Those of a point's entries, and of the rows."""
    measure(work)
    k, layout, found = work.first, work.layout, work.scales
    variables = np.maximum(np.maximum(found.spread, _SHARE_OF_SIZE * found.size), tuning.LEAST_EXTENT)
    variables = np.maximum(variables, _SHARE_OF_SIZE * variables.max())
    own_controls = np.maximum.reduceat(variables[layout.n :], layout.control_start[:-1].astype(int))
    gradients = np.maximum(found.largest[k:], tuning.PAPERS_CURVATURE * found.gradient[k:] * own_controls)
    gradients = np.maximum(gradients, np.abs(work.point.costates[k:]).max(axis=2))
    gradients[gradients == 0] = 1.0
    slopes, rows = np.zeros((2, *work.controllable[k:].shape))
    np.add.at(slopes.T, layout.jacobian_row, np.abs(work.lq.jacobian[k:]).T)
    np.add.at(rows.T, layout.jacobian_row, (np.abs(work.lq.jacobian[k:]) * variables[layout.row_column]).T)
    slopes[slopes == 0], rows[rows == 0] = 1.0, 1.0
    owners = (layout.members[layout.group[k:]] * gradients[:, None, :]).max(axis=2)
    multipliers = np.maximum(owners / slopes, np.abs(work.point.multipliers[k:]))
    return Point(variables, gradients[..., None], multipliers), rows
