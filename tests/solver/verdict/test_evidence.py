"""No status or advice claims more than the solve has shown."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gfne_env.games import Game, LQGame, LQPlayer, Player, SharedConstraint, euler, rk4, stack
from gfne_env.solver import Guess, RecedingHorizon, Solver, Status, best_replies, solve

pytestmark = pytest.mark.filterwarnings("error")


def alone(cost, dynamics=lambda x, u: x + u, horizon=5, **constraints):
    player = Player(control_size=1, cost=cost, **constraints)
    return Game(state_size=1, horizon=horizon, dynamics=dynamics, players=[player])


def swap_in_space():
    def player(i):
        def miss(x):
            return np.sum((x[6 * i :][:3] - [1.5 - 3 * i, 0, 0]) ** 2 + 0.1 * x[6 * i + 3 :][:3] ** 2)

        return Player(
            control_size=3,
            cost=lambda x, u: miss(x) + 0.1 * np.sum(u[3 * i :][:3] ** 2),
            terminal_cost=lambda x: 20 * miss(x),
        )

    apart = SharedConstraint(state_inequalities=lambda x: np.sum((x[:3] - x[6:9]) ** 2) - 0.36)
    move = rk4(stack([(lambda x, u: [x[3:], u], 6, 3)] * 2), 0.2)
    return Game(state_size=12, horizon=10, dynamics=move, players=[player(0), player(1)], shared=[apart])


def test_leaving_a_saddle_on_a_curved_constraint_neither_diverges_nor_loses_it():
    solver, saddles = Solver(swap_in_space()), 0
    for seed in range(12):
        start = np.zeros((2, 6))
        start[:, :3] = np.random.default_rng(seed).uniform(-0.2, 0.2, (2, 3))
        start[:, 0] += -1.5, 1.5
        first, seen = solver.solve(start.ravel(), accept_saddles=True), []
        solution = solver.solve(start.ravel(), callback=seen.append)
        saddles += first.converged and not all(first.second_order)
        assert solution.costs.sum() < 1.1 * first.costs.sum()
        assert max(it.costs.sum() for it in seen if it.phase == "approach") < 1e3 * first.costs.sum()
    assert saddles


@pytest.mark.parametrize(
    "cost", [lambda x, u: -u[0], lambda x, u: -np.log(1 + u[0]), lambda x, u: -(x[0] ** 3) - u[0]]
)
def test_a_cost_that_falls_for_ever_is_not_called_settled_and_is_named(cost):
    solution = solve(alone(cost), [1.0])
    assert not solution.finished and "player 0 fell" in solution.message, solution.message


def follow_the_leader():
    leader = Player(
        control_size=1, cost=lambda x, u: (x[0] - 2) ** 2 + u[0] ** 2, state_bounds=([0, 1], [2, 5])
    )
    follower = Player(control_size=1, cost=lambda x, u: (x[1] - x[0]) ** 2 + u[1] ** 2)
    return Game(state_size=2, horizon=3, dynamics=lambda x, u: x + 0.3 * u, players=[leader, follower])


@pytest.mark.parametrize("options", [{}, {"max_iterations": 20}, {"method": "smoothed"}, {"method": "paper"}])
def test_a_start_that_breaks_a_constraint_is_infeasible_however_the_iteration_ends(options):
    solution = solve(follow_the_leader(), [0.3, 0], **options)
    assert solution.status is Status.INFEASIBLE and "bounded below" not in solution.message
    assert solution.worst_violation[:3] == (0, 0, 1) and "The start has decided it" in solution.message


def test_a_controller_warns_of_a_plan_that_is_unfinished_or_gives_up_a_constraint():
    with pytest.warns(UserWarning, match="unfinished"):
        RecedingHorizon(follow_the_leader()).control([0.3, 0])
    game = alone(lambda x, u: u @ u, control_bounds=(-0.1, 0.1), terminal_equalities=lambda x: x - 3)
    with pytest.warns(UserWarning, match="not feasible"):
        assert RecedingHorizon(game).control([0]) == pytest.approx(0.1)
    assert RecedingHorizon(game, violation_price=10).control([0]) == pytest.approx(0.1)


def test_controls_that_speed_limits_determine_are_not_called_singular():
    def runner(i, speed, sign):
        return Player(
            control_size=2,
            cost=lambda x, u: 0.0,
            terminal_cost=lambda x: sign * np.hypot(x[0] - x[2], x[1] - x[3]),
            inequalities=lambda x, u: speed**2 - np.sum(u[2 * i :][:2] ** 2),
        )

    players = [runner(0, 1.0, 1), runner(1, 0.6, -1)]
    solver = Solver(Game(state_size=4, horizon=20, dynamics=euler(lambda x, u: u, 0.1), players=players))
    for seed in range(10):
        start = np.array([0, 0, 3, 4]) + np.random.default_rng(seed).uniform(-1, 1, 4)
        solution = solver.solve(start)
        assert solution.status in (Status.CONVERGED, Status.SMOOTHED, Status.APPROXIMATE)
        assert solution.costs[0] == pytest.approx(np.hypot(*(start[:2] - start[2:])) - 0.8, abs=0.07)


def test_nor_is_one_that_a_quartic_cost_determines():
    solution = solve(alone(lambda x, u: u[0] ** 4 + (x[0] - 1) ** 2), [0])
    assert solution.status is not Status.SINGULAR and solution.controls[-1, 0] == 0


KINKED = {
    "thrust": (lambda x, u: (x[0] - 1) ** 2 + 0.1 * u[0] ** 2, lambda x, u: x + u[0] * np.abs(u[0])),
    "reverse": (lambda x, u: (x[0] + 1) ** 2 + 0.1 * u[0] ** 2, lambda x, u: x + u[0] * np.abs(u[0])),
    "peak": (lambda x, u: u[0] ** 2 - np.abs(u[0]), lambda x, u: x + u),
    "one side": (
        lambda x, u: u[0] ** 2 + u[0] ** 4 - 2 * np.where(u[0] < 0, u[0] ** 2, 0),
        lambda x, u: x + u,
    ),
}


@pytest.mark.parametrize("name", KINKED)
def test_on_a_kink_no_minimum_is_claimed_and_the_solver_moves_on(name):
    game = alone(*KINKED[name])
    stuck, solution = solve(game, [0], accept_saddles=True), solve(game, [0])
    assert stuck.converged and not stuck.controls.any() and stuck.second_order == (False,)
    assert stuck.message.startswith("On a kink") and 0 in stuck.kink_stages[0]
    (reply,) = best_replies(game, solution, within=0.03)
    assert solution.costs[0] < stuck.costs[0] - 0.1 and reply.gain < 1e-6


def test_a_kink_that_is_elsewhere_or_has_no_effect_spoils_nothing():
    game = alone(lambda x, u: u[0] ** 2 + np.maximum(np.abs(x[0]) - 1, 0) ** 2)
    for start in (0.0, 3.0):
        solution = solve(game, [start])
        assert solution.message.startswith("Converged") and solution.second_order == (True,)


@pytest.mark.parametrize("growth", [1.1, -1.3])
def test_a_rollout_that_explodes_is_not_the_guess(growth):
    most = (abs(growth) - 1) * 0.75
    players = [LQPlayer(B=[[1.0]], Q=[[1.0]], R=[[r]], control_bounds=(-most, most)) for r in (10.0, 20.0)]
    game = LQGame(A=[[growth]], horizon=300, players=players)
    solution, expected = solve(game, [1.0]), solve(game, [1.0], Guess(states=np.zeros((301, 1))))
    assert solution.converged and expected.converged
    assert_allclose(solution.costs, expected.costs, rtol=1e-6)


@pytest.mark.parametrize(("first_stage", "delay"), [(0, 0), (5, 0), (0, 20), (5, 20)])
@pytest.mark.parametrize(("law", "is_kept"), [(lambda t: t**8, True), (lambda t: 2.0**t, False)])
def test_a_rollout_explodes_if_it_outgrows_a_polynomial_from_where_it_leaves_zero(
    first_stage, delay, law, is_kept
):
    game, seen = alone(lambda x, u: u @ u + x @ x, lambda x, u: u, 60), []
    path = np.concatenate([np.zeros(delay), law(np.arange(1.0, 61))])[: 60 - first_stage, None]
    solve(game, [0.0], Guess(controls=path), first_stage=first_stage, rescale=False, callback=seen.append)
    assert seen[0].states[-1, 0] == (path[-1, 0] if is_kept else 0)


def test_growth_that_pays_is_kept_as_the_guess():
    seen = []
    solve(
        alone(lambda x, u: u @ u - np.log(x[0]), lambda x, u: x * (1.5 + u), 60), [1.0], callback=seen.append
    )
    assert seen[0].states[-1, 0] == pytest.approx(1.5**60)
