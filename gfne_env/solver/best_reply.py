"""A check that shares nothing with the solver: each player's best reply, by IPOPT."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import casadi
import numpy as np
import scipy.linalg
from scipy.sparse import csc_matrix
from scipy.sparse.linalg import spsolve_triangular

from ..arrays import Floats
from ..games import Game
from ..games.symbolic.layout import EQUALITY, INEQUALITY
from .margins import Margins, levels_by_row
from .solution import Solution

_NUDGE = 1e-3  # IPOPT starts this far from the solution, or it would stay balanced on a saddle
_DEPENDENT = 1e-9  # an equality of which less than this share is new repeats the others
_BROKEN = 1e-5
_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-9,
    "max_iter": 500,
    "mu_init": 1e-4,  # a large barrier would push the search out of the solution's neighbourhood
    "bound_push": 1e-6,
    "slack_bound_push": 1e-6,
    "bound_relax_factor": 1e-10,
}


@dataclass(frozen=True, kw_only=True, eq=False)
class BestReply:
    """One player's locally best trajectory while the others follow their affine policies.

    Attributes:
        player: its number.
        gain: the cost that it saves. This means something only if `solved`.
        solved: whether IPOPT found an optimum.
        message: IPOPT's status.
        states: (T + 1, n), of the reply.
    """

    player: int
    gain: float
    solved: bool
    message: str
    states: Floats = field(repr=False)


def best_replies(game: Game, solution: Solution, within: float = np.inf) -> tuple[BestReply, ...]:
    """For each player, fix the others at u = u* + K (x - x*) and let IPOPT optimise from nearby.

    Args:
        game: the game that was solved.
        solution: converged or not.
        within: the most by which a reply may change any state or control. Without it, IPOPT sometimes
            leaps from a local optimum to a better one far away.
    """
    solution.require_game(game)
    if not within > 0:
        raise ValueError(f"within must be positive, got {within!r}")
    return tuple(_best_reply(game, solution, player, within) for player in range(len(game.control_sizes)))


class _Problem(NamedTuple):
    """A player's own problem. Its variables are the later states, and then its controls."""

    variables: casadi.SX
    planned: Floats
    cost: casadi.SX
    defects: casadi.SX
    equalities: casadi.SX
    inequalities: casadi.SX

    def at(self, point: Floats, expression: casadi.SX) -> casadi.DM:
        return casadi.Function("value", [self.variables], [expression])(point)

    def slope(self, point: Floats, expression: casadi.SX) -> Any:
        return self.at(point, casadi.jacobian(expression, self.variables)).sparse()


def _best_reply(game: Game, solution: Solution, player: int, within: float) -> BestReply:
    problem = _own_problem(game, solution, player)
    planned = problem.planned
    kept = _entries(problem.equalities, _independent_equalities(problem))
    h, g = (problem.at(planned, rows).full().ravel() for rows in (kept, problem.inequalities))
    # Where the solution breaks a constraint, as by rounding, the reply may too.
    lower = np.concatenate([np.zeros(problem.defects.numel()), h, np.minimum(g, 0.0)])
    upper = np.concatenate([np.zeros(problem.defects.numel()), h, np.full(len(g), np.inf)])
    size = min(np.abs(planned).max() or 1.0, 1.0)
    nudged = planned + _NUDGE * size * np.random.default_rng(0).standard_normal(len(planned))
    gradient = casadi.gradient(problem.cost, problem.variables)
    slopes = np.abs(problem.at(np.column_stack([planned, nudged]), gradient).full())
    unit = np.nan_to_num(slopes, posinf=0.0).max() or 1.0  # IPOPT's tolerance is in the units of the cost
    program = {
        "x": problem.variables,
        "f": problem.cost / unit,
        "g": casadi.vertcat(problem.defects, kept, problem.inequalities),
    }
    settings = {"ipopt": _IPOPT, "print_time": False, "show_eval_warnings": False}
    ipopt = casadi.nlpsol("reply", "ipopt", program, settings)
    answer = (
        ipopt(x0=nudged, lbx=planned - within, ubx=planned + within, lbg=lower, ubg=upper)["x"].full().ravel()
    )
    solved, message = bool(ipopt.stats()["success"]), ipopt.stats()["return_status"]
    before, after = (problem.at(point, problem.equalities).full() for point in (planned, answer))
    if solved and not np.allclose(before, after, atol=_BROKEN):
        solved, message = False, "The reply breaks an equality on which its controls had no effect at first"
    later_states = answer[: problem.defects.numel()].reshape(-1, game.state_size)
    return BestReply(
        player=player,
        gain=float(problem.at(planned, problem.cost) - problem.at(answer, problem.cost)),
        solved=solved,
        message=message,
        states=np.vstack([solution.states[0], later_states]),
    )


def _own_problem(game: Game, solution: Solution, player: int) -> _Problem:
    first, stages, n = solution.first_stage, len(solution.controls), game.state_size
    own = slice(sum(game.control_sizes[:player]), sum(game.control_sizes[: player + 1]))
    later_states = casadi.SX.sym("x", n, stages)
    own_controls = casadi.SX.sym("u", own.stop - own.start, stages)
    x = casadi.horzcat(casadi.DM(solution.states[0]), later_states)
    parameters = casadi.SX(casadi.DM(solution.parameters))
    layout = game.derivatives.layout(game.runs)
    levels = levels_by_row(solution.margins or Margins(), game, first)
    levels = np.take_along_axis(levels, layout.leader[first:], 1) * layout.ratio[first:]
    h, g = (game.derivatives.rows(player, kind) for kind in (EQUALITY, INEQUALITY))
    levels[:, g][
        layout.delay[first:, g] > np.arange(stages + 1)[:, None]
    ] = -np.inf  # the start decides these
    u = _controls_by_policy(solution, x)
    u[own, :] = own_controls
    u = casadi.horzcat(u, casadi.SX.zeros(game.control_size))  # nobody acts at the terminal stage
    cost, defects, equalities, inequalities = casadi.SX(0), [], [], []
    for run in game.runs:  # a whole run at once, since each call of CasADi takes long
        if (count := run.stop - max(run.start, first)) <= 0:
            continue
        own_stages = slice(run.stop - first - count, run.stop - first)
        inputs = [x[:, own_stages], u[:, own_stages], casadi.repmat(parameters, 1, count)]
        next_states, costs, *rows = run.function.map(count).call(inputs)
        cost += costs[player, :] @ casadi.DM(
            game.discount ** np.arange(run.stop - count, run.stop, dtype=float)
        )
        equalities.append(_measured_from(rows[player], levels[own_stages, h]))
        inequalities.append(_measured_from(rows[len(game.control_sizes) + player], levels[own_stages, g]))
        if run.stop <= game.horizon:
            defects.append(casadi.vec(later_states[:, own_stages] - next_states))
    planned = np.concatenate([solution.states[1:].ravel(), solution.controls[:, own].ravel()])
    groups = (casadi.vertcat(casadi.SX(0, 1), *group) for group in (defects, equalities, inequalities))
    return _Problem(casadi.veccat(later_states, own_controls), planned, cost, *groups)


def _controls_by_policy(solution: Solution, x: casadi.SX) -> casadi.SX:
    """(m, T), everybody's u* + K (x - x*) for the states x, which have a column for each stage."""
    stages, m, n = solution.gains.shape
    t, j, a = solution.gains.nonzero()
    seen = solution.observed_stages[t] - solution.first_stage
    gains = csc_matrix((solution.gains[t, j, a], (t * m + j, seen * n + a)), (stages * m, x.numel()))
    changes = casadi.DM(gains) @ casadi.vec(x - casadi.DM(solution.states.T))
    return casadi.DM(solution.controls.T) + casadi.reshape(changes, m, stages)


def _measured_from(rows: casadi.SX, levels: Floats) -> casadi.SX:
    """One column of those that are not dropped. `rows` has a column for each stage, and `levels` a row."""
    levels = levels[:, : rows.size1()].ravel()
    kept = np.flatnonzero(np.isfinite(levels))
    return _entries(rows, kept.tolist()) - casadi.DM(levels[kept].reshape(-1, 1))


def _entries(matrix: casadi.SX, positions: list[int]) -> casadi.SX:
    """As a column. CasADi counts them down the columns."""
    return casadi.vec(casadi.densify(matrix)[positions]) if positions else casadi.SX(0, 1)


def _independent_equalities(problem: _Problem) -> list[int]:
    """IPOPT fails on equalities that the start has decided, or that repeat others."""
    if not problem.equalities.numel():
        return []
    states = problem.defects.numel()
    defects, rows = (problem.slope(problem.planned, f) for f in (problem.defects, problem.equalities))
    through_states = spsolve_triangular(
        defects[:, :states].T.tocsr(), rows[:, :states].T.toarray(), lower=False
    ).T
    slopes = rows[:, states:].toarray() - through_states @ defects[:, states:]
    uncancelled = abs(rows[:, states:]).toarray() + np.abs(through_states) @ abs(defects[:, states:])
    relative = np.nan_to_num(slopes / np.maximum(uncancelled.max(axis=1, keepdims=True), 1e-300))
    triangle, order = scipy.linalg.qr(relative.T, mode="r", pivoting=True)
    return sorted(order[: np.count_nonzero(np.abs(np.diag(triangle)) > _DEPENDENT)].tolist())
