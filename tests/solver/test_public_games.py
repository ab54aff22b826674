"""A few starts of each public game, from its own guess with default options."""

import numpy as np
import pytest
from public_games import PROBLEMS

from gfne_env.solver import Solver, Status, best_replies

pytestmark = pytest.mark.filterwarnings("error")

MAY_BE_APPROXIMATE = {"ilqgames_intersection", "pydgens_intersection", "pydgens_robot_arm"}
MAY_END_ON_A_KINK = {
    "dgsqp_merge",
    "goal_swap",
    "paper",
    "quadrotor_swap",
    "race_chicane",
    "river_basin",
    "roundabout",
    "shared_swap",
}
MOST_SOLVES = {"double_integrator_limits": 30, "pydgens_integrators": 30, "cartpole": 80, "paper": 50}
MOST_SOLVES |= {"ilqgames_intersection": 400, "pydgens_intersection": 200}  # Newton's method gives up soon
# From the nominal start: IPOPT's optimum, a closed form, or the source's own figure, and a tolerance.
TOTAL_COSTS = {
    "cartpole": (1.486187, 1e-5),
    "crocoddyl_cartpole": (9787.23, 0.01),
    "parallel_park": (1.186035, 1e-5),
    "double_integrator_limits": (299.96099, 1e-4),
    "pydgens_integrators": (167.79066, 1e-4),
    "bryson_denham": (4, 0.01),
    "moon_lander": (68**0.5, 0.01),
    "pydgens_unicycle": (850.95 + 10.48, 0.5),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_each_is_solved_and_no_player_has_a_better_reply(name):
    problem = PROBLEMS[name]()
    game, solver = problem.game, Solver(problem.game)
    starts = [problem.nominal, *map(problem.start, range(1 if name in MAY_BE_APPROXIMATE else 3))]
    solutions = [solver.solve(start, problem.guess) for start in starts]
    allowed = {Status.CONVERGED}
    if name in MAY_BE_APPROXIMATE | MAY_END_ON_A_KINK:
        allowed |= {Status.SMOOTHED, Status.APPROXIMATE}
    exact = [solution for solution in solutions if solution.converged]
    for start, solution in zip(starts, solutions, strict=True):
        assert solution.status in allowed, solution.message
        assert max(solution.residuals.violation, solution.residuals.dynamics) <= 1e-6
        assert np.allclose(
            game.rollout(start, solution.controls[:5], solution.parameters), solution.states[:6], atol=1e-4
        )
        assert not solution.converged or all(solution.second_order)
        assert name != "pydgens_robot_arm" or solution.costs.max() < 10
    for solution in exact[:2]:  # IPOPT takes far longer than the solves
        for reply in best_replies(game, solution):
            assert reply.solved and reply.gain < 1e-5 * max(abs(solution.costs[reply.player]), 1)
    assert solutions[0].iterations <= MOST_SOLVES.get(name, 1000)
    if name in TOTAL_COSTS:
        assert solutions[0].costs.sum() == pytest.approx(TOTAL_COSTS[name][0], abs=TOTAL_COSTS[name][1])
