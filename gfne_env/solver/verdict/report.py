"""Turning the workspace at the end of a phase into a Solution."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...compiler.kernels import Flags
from ...games.symbolic.layout import EQUALITY, INEQUALITY
from ..core.arrays import ACTIVE
from ..core.conditions import assess
from ..core.halts import Singular
from ..core.names import RowNames
from ..core.progress import Progress, Record
from ..core.rows import gather_bounds
from ..core.scales import measure
from ..core.workspace import Assessment, Workspace
from ..lq.passes import find_exact_policies, is_convex
from ..margins import Margins
from ..options import Options
from ..solution import (
    Constraint,
    Iteration,
    Multipliers,
    Phase,
    SmoothedStart,
    Smoothing,
    Solution,
    Status,
    WarmStart,
)
from .messages import describe, describe_minimum
from .run import Run
from .smoothness import find_kinks

# No remedy for these would help while the start breaks a constraint.
_YIELD_TO_THE_START = (Status.STALLED, Status.SINGULAR, Status.ITERATION_LIMIT)


class _Details(NamedTuple):
    """Copies of the arrays from which a solution's seldom used fields are made, when they are first read."""

    names: RowNames
    iterate: WarmStart
    psi: Floats
    levels: Floats | None
    record: Record
    stage_costs: Floats
    residual: float

    def message(self) -> str:
        """Any other message is written at once, since it needs the workspace."""
        return describe_minimum(self.residual)

    def costs(self) -> Floats:
        return self.stage_costs.sum(axis=0)

    def multipliers(self) -> Multipliers:
        _, costates, multipliers = self.iterate.point
        listed = self.names.listed_multipliers(multipliers)
        listed.flags.writeable = self.psi.flags.writeable = False
        mu, gamma = (self.names.by_player(listed, kind) for kind in (EQUALITY, INEQUALITY))
        return Multipliers(costates[:-1], mu, gamma, self.psi)

    def margins(self) -> Margins | None:
        if self.levels is None:
            return None
        inequality, equality = (self.names.by_player(self.levels, kind) for kind in (INEQUALITY, EQUALITY))
        return Margins(inequality=inequality, equality=equality)

    def active_set(self) -> tuple[Constraint, ...]:
        return self.names.inequalities(self.iterate.mode == ACTIVE)

    def log(self) -> tuple[Iteration, ...]:
        return self.record.log(self.names)

    def history(self) -> tuple[tuple[Phase, int, float], ...]:
        return self.record.history()


def report_solved(run: Run, found: Assessment) -> Solution:
    """For a point at which the gains and residuals were just evaluated, and met the tolerance."""
    status = Status.INFEASIBLE if found.breaks_constraints(run.options) else Status.CONVERGED
    return report(run, status, found)


def report_failure(run: Run, status: Status) -> Solution:
    """For a solve that ended early: go back to its best iterate."""
    work, progress = run.work, run.progress
    runaway = None if status is Status.NON_FINITE else run.summary.runaway(work)
    singular = work.singular_stage, work.singular_player
    progress.return_to_best()
    work.policies.K[:], work.policies.curvature[:] = 0.0, np.nan
    if status is Status.NON_FINITE:
        measure(work)
        work.policies.enforced[:] = False
    else:
        with suppress(Singular):
            find_exact_policies(work, np.abs(work.point.multipliers))
    assess(work)
    work.singular_stage, work.singular_player = singular
    return report(run, status, work.assessment(), None, status is Status.INFEASIBLE, runaway)


def with_record(solution: Solution, progress: Progress) -> Solution:
    """An earlier candidate of this solve, with the record of the whole."""
    fields = vars(solution)
    fields |= {
        "iterations": progress.solves,
        "_details": fields["_details"]._replace(record=progress.record()),
    }
    return solution


def report(
    run: Run,
    status: Status,
    found: Assessment,
    smoothing: Smoothing | None = None,
    finished: bool = True,
    runaway: list[int] | None = None,
) -> Solution:
    """Copy out the workspace as it stands."""
    work, progress, options = run.work, run.progress, run.options
    k, n, saved = work.first, work.layout.n, work.converted(work.save(), 1)
    gains, observed = work.policies.K[k:-1, :, :n].copy(), work.policies.observed[k:-1].copy()
    if options.information == "open-loop":
        gains[:] = 0.0
    gather_bounds(work)
    bounds, psi = work.bounds[:, k:].copy(), work.psi[k:-1].copy()
    if work.is_rescaled:
        of_states, of_controls = np.split(work.units.variable, [n])
        gains, bounds, psi = gains * of_controls[:, None] / of_states, bounds * of_controls, psi / of_controls
    for array in (*saved.point, gains, observed, bounds):
        array.setflags(write=False)
    saddles: tuple[tuple[int, ...], ...] = ((),) * len(work.decrements)
    kink_stages = saddles
    if finished and options.check_smoothness and work.game.derivatives.may_have_kinks:
        kinks = find_kinks(work)
        saddles, kink_stages = _stages(kinks | ~(work.curvatures() > 0), k), _stages(kinks, k)
    elif not is_convex(work):
        saddles = _stages(~(work.curvatures() > 0), k)
    ended, (worst, amount) = status, (None, 0.0)
    if status in _YIELD_TO_THE_START and (decided := _decided_violations(work, options)).any():
        status, (worst, amount) = Status.INFEASIBLE, _worst(work, decided)
    elif status is not Status.CONVERGED:
        worst, amount = _worst(work, _violations(work, options.tolerance))
    solution = object.__new__(Solution)
    vars(solution).update(
        status=status,
        finished=finished,
        phase=progress.phase,
        first_stage=k,
        states=saved.point.z[:, :n],
        controls=saved.point.z[:-1, n:],
        gains=gains,
        observed_stages=observed,
        residuals=found.residuals,
        residual=found.error,
        kink_stages=kink_stages,
        saddle_stages=saddles,
        smoothing=float(smoothing.mu.max(initial=0.0)) if smoothing else 0.0,
        relative_smoothing=smoothing.barrier if smoothing else 0.0,
        worst_violation=worst,
        iterations=progress.solves,
        parameters=work.evaluator.parameters.copy(),
        control_bounds=bounds,
        _warm_start=SmoothedStart.of(saved, smoothing) if smoothing else saved,
        _details=_Details(
            work.names,
            saved,
            psi,
            work.given_levels,
            progress.record(),
            work.lq.costs[k:].copy(),
            found.error,
        ),
    )
    if options.rescale:
        units = (work.units.variable.copy(), work.units.row[k:].copy()) if work.is_rescaled else ()
        vars(solution)["_units"] = units
    if status is not Status.CONVERGED or any(saddles):
        vars(solution)["message"] = describe(work, options, solution, ended, amount, runaway)
    return solution


def _stages(flags: Flags, first: int) -> tuple[tuple[int, ...], ...]:
    return tuple(tuple((first + column.nonzero()[0]).tolist()) for column in flags.T)


def _violations(work: Workspace, tolerance: float) -> Floats:
    """Zero where a row holds to that relative tolerance."""
    violations = work.violations()
    return np.where(violations > tolerance * work.scales.value[work.first :], violations, 0.0)


def _decided_violations(work: Workspace, options: Options) -> Floats:
    """Of the rows that the start has decided, which no iterate can mend."""
    return _violations(work, options.start_tolerance) * ~work.controllable[work.first :]


def _worst(work: Workspace, violations: Floats) -> tuple[Constraint | None, float]:
    """The constraint, and its violation in the game's units."""
    if not violations.any():
        return None, 0.0
    position = int(np.argmax(violations))
    amount = violations.flat[position] * work.units.row[work.first :].flat[position]
    return work.names.constraint(work.first * violations.shape[1] + position), float(amount)
