"""The smoothed phase: complementarity is replaced by a smooth equation, which needs no feasible start."""

import math

import numpy as np

from ..games.layout import INEQUALITY
from .kernels import rows
from .kernels.arrays import FREE, HELD
from .progress import Halt
from .relaxation import StepLength
from .solution import Residuals
from .workspace import Workspace

RHO = 30.0
_LONGEST_STEP = 0.7
_LOOSE = 0.05
_LIKELY_ACTIVE = 3.0  # multiplier over constraint value, above which a row starts in the working set
_SETTLING_KAPPA = 0.9


def compile_ahead(work: Workspace) -> None:
    """Run the kernel on no stages, so that a solve in mid-episode never stops to compile it."""
    settings = work.price, 1.0, RHO, work.cost_scale, 0.0
    rows.treat_smoothly(work.layout, work.point, work.lq, work.game.horizon + 1, *settings, work.rows)


def approach(work: Workspace, mu: float, iterations: int) -> bool:
    """Come near the solution for smoothing `mu`. Returns whether the iteration settled."""
    step_length = StepLength(work, _LONGEST_STEP)
    try:
        for _ in range(iterations):
            gap, _ = _linearise(work, mu, kappa=0.0)
            _advance(work, mu, step_length)
            if gap < _LOOSE and np.abs(work.step.z[work.first :]).max() < _LOOSE:
                return True
    except Halt as halt:
        if halt.out_of_budget:
            raise
        work.progress.setback = halt
    return False


def settle(work: Workspace, mu: float, iterations: int) -> Residuals | None:
    """Solve the smoothed conditions: feasibility to the tolerance, and the rest to its square root."""
    tolerance = work.options.tolerance
    step_length = StepLength(work, _LONGEST_STEP)
    try:
        for _ in range(iterations):
            gap, residuals = _linearise(work, mu, _SETTLING_KAPPA)
            near = max(gap, residuals.stationarity) <= math.sqrt(tolerance)
            if near and max(residuals.dynamics, residuals.violation) <= tolerance:
                return residuals
            _advance(work, mu, step_length)
    except Halt as halt:
        if halt.out_of_budget:
            raise
        work.progress.setback = halt
    return None


def guess_working_set(work: Workspace) -> None:
    """Turn a smoothed iterate into a start for the active set."""
    k = work.first
    ratio = _LIKELY_ACTIVE * work.cost_scale[work.layout.row_owner]
    likely = work.point.multipliers[k:] > ratio * work.lq.constraints[k:]
    mode = work.rows.mode[k:]
    mode[(work.layout.kind[k:] == INEQUALITY) & (mode == FREE) & likely] = HELD
    work.adopt_forces()


def _linearise(work: Workspace, mu: float, kappa: float) -> tuple[float, Residuals]:
    work.progress.count_solve()
    work.smoothing = mu
    if work.convexify:
        work.approximate_costs_only()
    settings = work.price, mu, RHO, work.cost_scale, kappa
    gap = rows.treat_smoothly(work.layout, work.point, work.lq, work.first, *settings, work.rows)
    work.find_policies()
    return gap, work.assess()


def _advance(work: Workspace, mu: float, step_length: StepLength) -> None:
    work.progress.record("S", ())
    work.find_step()
    trust_region = work.game.trust_region
    if math.isinf(trust_region[0]):
        trust_region = np.maximum(np.abs(work.point.z[work.first :, : work.layout.n]).max(axis=0), 1.0)
    work.begin_move()
    alpha = work.move(step_length.choose(work.trusted_length(trust_region)))
    work.progress.end_major(f"Smoothing {mu:g}", alpha)
