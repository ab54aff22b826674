"""Turning the workspace at the end of a phase into a Solution."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..games.layout import EQUALITY, INEQUALITY
from .kernels.arrays import HELD
from .kernels.conditions import assess
from .kernels.halts import Singular
from .kernels.lq_solve import find_exact_policies
from .kernels.rows import gather_bounds
from .kernels.scales import measure
from .margins import Margins
from .names import RowNames
from .options import Options
from .progress import Progress, Record
from .solution import Constraint, Iteration, Multipliers, Phase, Residuals, Solution, Status, WarmStart
from .workspace import Assessment, Workspace


class _Details(NamedTuple):
    """Copies of the arrays from which a solution's seldom used fields are made, when they are first read."""

    names: RowNames
    iterate: WarmStart
    psi: Floats
    levels: Floats | None
    record: Record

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
        return self.names.inequalities(self.iterate.mode == HELD)

    def log(self) -> tuple[Iteration, ...]:
        return self.record.log(self.names)

    def history(self) -> tuple[tuple[Phase, int, float], ...]:
        return self.record.history()


def report_solved(work: Workspace, progress: Progress, options: Options, found: Assessment) -> Solution:
    """For a point at which the gains and residuals were just evaluated, and met the tolerance."""
    status = Status.INFEASIBLE if found.breaks_constraints(options) else Status.CONVERGED
    return report(work, progress, options, status, found.residuals)


def report_failure(work: Workspace, progress: Progress, options: Options, status: Status) -> Solution:
    """For a solve that ended early: go back to its best iterate."""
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
    return report(work, progress, options, status, work.assessment().residuals)


def with_record(solution: Solution, progress: Progress) -> Solution:
    """An earlier candidate of this solve, with the record of the whole."""
    fields = vars(solution)
    fields |= {
        "iterations": progress.solves,
        "_details": fields["_details"]._replace(record=progress.record()),
    }
    return solution


def report(
    work: Workspace,
    progress: Progress,
    options: Options,
    status: Status,
    residuals: Residuals,
    smoothing: float = 0.0,
) -> Solution:
    """Copy out the workspace as it stands."""
    k, n, saved = work.first, work.layout.n, work.save()
    gains, observed = work.policies.K[k:-1, :, :n].copy(), work.policies.observed[k:-1].copy()
    if options.information == "open-loop":
        gains[:] = 0.0
    gather_bounds(work)
    bounds, curvatures = work.bounds[:, k:].copy(), work.curvatures()
    for array in (*saved.point, gains, observed, bounds):
        array.setflags(write=False)
    saddles: tuple[tuple[int, ...], ...] = ((),) * curvatures.shape[1]
    if not np.minimum.reduce(curvatures, None) > 0:
        saddles = tuple(tuple((k + column.nonzero()[0]).tolist()) for column in ~(curvatures.T > 0))
    worst, amount = (None, 0.0) if status is Status.CONVERGED else _worst_violation(work, options)
    solution = object.__new__(Solution)
    vars(solution).update(
        status=status,
        message=_message(work, options, status, residuals, saddles, worst, amount),
        phase=progress.phase,
        first_stage=k,
        states=saved.point.z[:, :n],
        controls=saved.point.z[:-1, n:],
        gains=gains,
        observed_stages=observed,
        costs=work.costs(),
        residuals=residuals,
        saddle_stages=saddles,
        smoothing=smoothing,
        worst_violation=worst,
        iterations=progress.solves,
        parameters=work.evaluator.parameters.copy(),
        control_bounds=bounds,
        _warm_start=saved,
        _details=_Details(work.names, saved, work.psi[k:-1].copy(), work.given_levels, progress.record()),
    )
    return solution


def _locate_non_finite(work: Workspace) -> tuple[int, int | None]:
    """The first stage with a value or derivative that is not finite, and the player if it is one's."""
    layout, lq = work.layout, work.lq
    for t in range(work.first, work.game.horizon + 1):
        if not (np.isfinite(lq.defect[t]).all() and np.isfinite(lq.dynamics[t]).all()):
            return t, None
        players = [
            *np.flatnonzero(~(np.isfinite(lq.costs[t]) & np.isfinite(lq.gradient[t]).all(axis=1))),
            *layout.row_owner[~np.isfinite(lq.constraints[t])],
            *layout.row_owner[layout.jacobian_row[~np.isfinite(lq.jacobian[t])]],
            *layout.hessian_player[~np.isfinite(lq.hessian[t])],
        ]
        if players:
            return t, int(players[0])
    return work.first, None


def _worst_violation(work: Workspace, options: Options) -> tuple[Constraint | None, float]:
    violations = work.violations()
    violations[np.isnan(violations) | (violations <= options.tolerance * work.scales.value[work.first :])] = (
        0.0
    )
    if not violations.any():
        return None, 0.0
    position = int(np.argmax(violations))
    return work.names.constraint(work.first * violations.shape[1] + position), float(
        violations.flat[position]
    )


def _message(
    work: Workspace,
    options: Options,
    status: Status,
    residuals: Residuals,
    saddles: tuple[tuple[int, ...], ...],
    worst: Constraint | None,
    amount: float,
) -> str:
    names = work.game.player_names
    match status:
        case Status.CONVERGED if any(saddles):
            who = " and ".join(name for name, stages in zip(names, saddles, strict=True) if stages)
            searched = not options.accept_saddles and options.method != "paper"
            return (
                f"Saddle point: the necessary conditions hold to {residuals.error:.1e}, but {who} can do "
                "better nearby." + " No minimum was found from here, and the game may have none." * searched
            )
        case Status.CONVERGED:
            return f"Converged: the largest residual is {residuals.error:.1e}."
        case Status.SMOOTHED:
            return (
                "Only the smoothed conditions hold: the trajectory is feasible, but no exact active set was "
                "found. A player's optimum may sit on a kink of another's policy, where there is none. Use "
                "this solution, or try another guess."
            )
        case Status.APPROXIMATE:
            return (
                "Approximate: the trajectory is feasible and the safeguarded steps have settled, but the "
                f"exact conditions have a residual of {residuals.error:.2g}. There may be no exact "
                "equilibrium nearby. Use this solution, or try another guess."
            )
        case Status.INFEASIBLE if worst is not None:
            return (
                f"Infeasible: {worst.kind} {worst.index} of {names[worst.player]} at stage {worst.stage} is "
                f"broken by {amount:.3g}. The start has decided it, or the player cannot meet it near this "
                "guess at a bearable price. Check for contradictory constraints, try another start or guess, "
                "or raise violation_price."
            )
        case Status.SINGULAR:
            stage, player = work.singular_stage, work.singular_player
            cause = (
                "One of them has no curvature in its cost: give it some, however little."
                if work.is_indifferent(stage, player)
                else "The players' conditions there depend on one another, as when two of them keep one "
                "constraint in different forms. Make that a SharedConstraint."
            )
            return f"Singular: stage {stage} does not determine the controls of {names[player]}. {cause}"
        case Status.NON_FINITE:
            stage, owner = _locate_non_finite(work)
            what = "The dynamics" if owner is None else f"The cost or constraints of {names[owner]}"
            return (
                f"{what} or their derivatives are not finite at stage {stage} of the guess. Give a guess "
                "inside the functions' domain, away from points such as sqrt(0)."
            )
    best = f"The best iterate has a residual of {residuals.error:.2g}."
    if status is Status.ITERATION_LIMIT:
        return f"Out of LQ solves. {best} Raise max_iterations, or improve the guess."
    if status is Status.TIME_LIMIT:
        return f"Stopped after {options.time_limit:g} s. {best} Raise time_limit, or improve the guess."
    remedy = 'Try method="auto"' if options.method == "paper" else "Check that each cost is bounded below"
    return f"Stalled: no step makes progress. {best} {remedy}, or try another guess."
