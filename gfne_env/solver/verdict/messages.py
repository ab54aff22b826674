"""What a solution says of itself. A cause is named only where the solve has shown it."""

import numpy as np

from ..core.workspace import Workspace
from ..options import Options
from ..solution import Solution, Status
from . import tuning


def describe(
    work: Workspace,
    options: Options,
    solution: Solution,
    status: Status,
    broken_by: float,
    runaway: list[int] | None,
) -> str:
    """For a solve that ended with that `status`, and not at a minimum.

    The solution's own status is INFEASIBLE if its start was.
    """
    names, residual, worst = work.game.player_names, solution.residual, solution.worst_violation
    if solution.status is Status.INFEASIBLE and worst is not None:
        what = (
            f"Infeasible: {worst.kind} {worst.index} of {names[worst.player]} at stage {worst.stage} is "
            f"broken by {broken_by:.3g}."
        )
        if work.controllable[worst.stage, work.names.row(worst)]:
            return (
                f"{what} The player cannot meet it near this guess at a bearable price. Check for "
                "contradictory constraints, try another start or guess, or raise violation_price."
            )
        rest = "" if solution.finished else f" The rest is not solved: its residual is {residual:.2g}."
        return f"{what} The start has decided it, and no control can mend it.{rest} Try another start."
    match status:
        case Status.CONVERGED:
            return _describe_saddle(names, options, solution)
        case Status.SMOOTHED:
            return _describe_smoothed(solution.relative_smoothing)
        case Status.APPROXIMATE:
            return (
                "Approximate: the trajectory is feasible and the safeguarded steps have settled, but the "
                f"exact conditions have a residual of {residual:.2g}. There may be no exact "
                "equilibrium nearby. Use this solution, or try another guess."
            )
        case Status.SINGULAR:
            stage, player = work.singular_stage, work.singular_player
            cause = (
                "One of them has no curvature in its cost: give it some, however little."
                if work.flat_controls(stage, player).size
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
    best = f"The best iterate has a residual of {residual:.2g}."
    if runaway is not None:
        best += f" {_describe_runaway(names, runaway)}"
    if status is Status.ITERATION_LIMIT:
        return f"Out of LQ solves. {best} Raise max_iterations, or improve the guess."
    if status is Status.TIME_LIMIT:
        return f"Stopped after {options.time_limit:g} s. {best} Raise time_limit, or improve the guess."
    remedy = 'Try method="auto", or another guess' if options.method == "paper" else "Try another guess"
    return f"Stalled: no step makes progress. {best} {remedy}."


def describe_minimum(residual: float) -> str:
    """For a solve that converged, where every player passes the second-order test."""
    return f"Converged: the largest residual is {residual:.1e}."


def _describe_saddle(names: tuple[str, ...], options: Options, solution: Solution) -> str:
    pairs = zip(names, solution.saddle_stages, solution.kink_stages, strict=True)
    holds = f"the necessary conditions hold to {solution.residual:.1e}"
    if who := " and ".join(name for name, failed, kinks in pairs if set(failed) - set(kinks)):
        searched = not options.accept_saddles and options.method != "paper"
        outlook = " No minimum was found from here, and the game may have none." * searched
        return f"Saddle point: {holds}, but {who} can do better nearby.{outlook}"
    name, kinks = next(pair for pair in zip(names, solution.kink_stages, strict=True) if pair[1])
    return (
        f"On a kink: {holds}, but a function of {name} or the dynamics are not twice differentiable there, "
        f"first at stage {kinks[0]}. So this may be no minimum: check it with best_replies, or round the "
        "kink off."
    )


def _describe_smoothed(barrier: float) -> str:
    advice = "Use this solution, or ask for less `smoothing`."
    if barrier > tuning.WIDE_SMOOTHING:
        advice = "At so wide a smoothing a player may gain over 1% by deviating: check with best_replies."
    return (
        f"Only the smoothed conditions hold, with a smoothing of {barrier:.1g} of the players' cost ranges. "
        "The trajectory is feasible, but no exact active set was found: a player's optimum may sit on a kink "
        f"of another's policy, where there is none. {advice}"
    )


def _describe_runaway(names: tuple[str, ...], gainers: list[int]) -> str:
    if not gainers:
        return "The later iterates diverged."
    who = " and ".join(names[player] for player in gainers)
    return f"The later iterates diverged while the cost of {who} fell: check that it is bounded below."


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
