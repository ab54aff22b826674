"""Smoothed solutions that settling alone does not reach."""

from itertools import product

import numpy as np
import pytest
from public_games import PROBLEMS, contact

from gfne_env.games import Game, Player, SharedConstraint, euler
from gfne_env.solver import Solver, Status, best_replies
from gfne_env.solver.penalty.replies import _reply_curvatures

pytestmark = pytest.mark.filterwarnings("error")

SOLVED = (Status.CONVERGED, Status.SMOOTHED)


@pytest.fixture(scope="module")
def swaps():
    problem = PROBLEMS["goal_swap"]()
    solver = Solver(problem.game)
    return solver, [solver.solve(problem.start(seed)) for seed in range(40)]


def test_a_swap_of_places_is_solved_from_nine_starts_in_ten(swaps):
    solved = [solution for solution in swaps[1] if solution.status in SOLVED]
    assert len(solved) >= 36
    for solution in solved:
        distances = np.linalg.norm(solution.states[:, :2] - solution.states[:, 4:6], axis=1)
        assert all(solution.second_order) and 1 - 1e-6 < distances.min() < 1.1
        assert solution.relative_smoothing < 0.01


def least_reply_curvature(solution, player, share, effort=0.05, step=0.1):
    """Of a player's barrier problem in the swap, by its dense Hessian in all its own controls.

    The barrier has that share of its stiffness.
    """
    A, B = np.kron(np.eye(2), np.kron([[1, step], [0, 1]], np.eye(2))), np.zeros((8, 4))
    B[:4, :2] = B[4:, 2:] = np.kron([[step**2 / 2], [step]], np.eye(2))
    states, hessian = np.zeros((8, 20)), 2 * effort * np.eye(20)
    for stage in range(10):
        controls = solution.gains[stage] @ states
        controls[2 * player : 2 * player + 2] = np.eye(20)[2 * stage : 2 * stage + 2]
        states = A @ states + B @ controls
        own, apart = states[4 * player : 4 * player + 2], states[:2] - states[4:6]
        gap = solution.states[stage + 1, :2] - solution.states[stage + 1, 4:6]
        gamma, slope = solution.multipliers.inequality[player][stage + 1, 0], 2 * gap @ apart
        hessian += 2 * own.T @ own - 2 * gamma * apart.T @ apart
        hessian += share * gamma / (gap @ gap - 1) * np.outer(slope, slope)
    return np.linalg.eigvalsh(hessian)[0]


def test_the_second_order_test_is_that_of_each_players_dense_barrier_problem(swaps):
    solver, solutions = swaps
    verdicts = set()
    for solution in (each for each in solutions if each.status is Status.SMOOTHED):
        solver.solve(solution.states[0], solution)  # leaves the workspace there
        rows, gaps = solver._work.point.multipliers, solver._work.lq.constraints
        for player, share in product(range(2), [1.0, 0.01, 0.0]):
            is_convex = least_reply_curvature(solution, player, share) > 0
            assert is_convex or share < 1
            assert is_convex == (_reply_curvatures(solver._work, share * rows / gaps, player) is not None)
            verdicts.add((share, is_convex))
    assert {(0.01, True), (0.01, False)} <= verdicts


def test_no_best_reply_gains_more_than_the_smoothing_allows(swaps):
    solver, solutions = swaps
    for solution in solutions[:8]:
        for reply in best_replies(solver.game, solution, 0.1):
            allowed = max(solution.relative_smoothing, 1e-5) * solution.costs[reply.player] / 2
            assert reply.solved and reply.gain < allowed


@pytest.mark.parametrize("options", [{"max_iterations": 200}, {"max_iterations": 420}, {"convexify": True}])
def test_without_the_solves_or_the_hessians_for_newtons_method_there_is_still_an_answer(swaps, options):
    solver, solutions = swaps
    for solution in solutions[:10]:
        hurried = solver.solve(solution.states[0], **options)
        assert hurried.status in (*SOLVED, Status.APPROXIMATE) and hurried.residuals.violation <= 1e-6
        assert hurried.iterations <= options.get("max_iterations", 1000)


def cart(owner):
    """Its speed ends at zero and is never negative, so at the last stage that inequality has no slack."""
    forwards = {owner: {"state_bounds": ([None, 0], None)}}
    left = Player(
        control_size=1,
        cost=lambda x, u: (x[0] + 1) ** 2 + u[0] ** 2,
        control_bounds=(-0.5, 0.5),
        **forwards.get("left", {}),
    )
    right = Player(
        control_size=1,
        cost=lambda x, u: (x[0] - 0.5) ** 2 + 2 * u[1] ** 2,
        terminal_equalities=lambda x: x[1],
        **forwards.get("right", {}),
    )
    shared = [SharedConstraint(**forwards["both"])] if owner == "both" else []
    dynamics = euler(lambda x, u: [x[1], u[0] + u[1] - x[1] ** 3], 0.1)
    return Game(state_size=2, horizon=20, dynamics=dynamics, players=[left, right], shared=shared)


@pytest.mark.parametrize("owner", ["left", "right", "both"])
def test_a_cart_that_cannot_reverse_and_must_stop_is_solved(owner):
    solver = Solver(cart(owner))
    for speed in (0.0, 0.3):
        solution = solver.solve([0.0, speed])
        assert solution.status in SOLVED and solution.relative_smoothing < 0.01
        assert solution.states[:, 1].min() > -1e-6 and abs(solution.states[-1, 1]) < 1e-6
        assert solver.solve([0.0, speed + 0.2], solution).status in SOLVED
    for reply in best_replies(solver.game, solution, 0.1):
        assert reply.solved and reply.gain < 0.01 * solution.costs[reply.player]


def test_a_raised_barrier_is_named_and_not_passed_on_to_a_start_that_does_without():
    solver = Solver(contact.swap(effort=0.5, time_step=0.3))
    solutions = map(solver.solve, map(PROBLEMS["goal_swap"]().start, range(80)))
    hard = next(solution for solution in solutions if solution.relative_smoothing > 0.05)
    assert "may gain over 1%" in hard.message
    side = np.sign(hard.states[6, 1] - hard.states[6, 5])
    easy = solver.solve([-1, 0.3 * side, 0, 0, 1, -0.3 * side, 0, 0], hard)
    assert easy.status in SOLVED and easy.relative_smoothing < 0.01 and "1%" not in easy.message
