"""Smoothed equilibria: as answers, as warm starts, and for costs with kinks."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from public_games import PROBLEMS

from gfne_env.games import Game, Player
from gfne_env.solver import RecedingHorizon, Solver, Status, best_replies, solve

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def roundabout():
    problem = PROBLEMS["roundabout"]()
    solver = Solver(problem.game)
    return problem, solver, solver.solve(problem.start(0), problem.guess)


@pytest.fixture(scope="module")
def replies(roundabout):
    problem, _, solution = roundabout
    return best_replies(problem.game, solution, 0.1)


def is_feasible(solution):
    return max(solution.residuals.violation, solution.residuals.dynamics) <= 1e-6


def test_a_smoothed_solution_is_nearly_everyones_best_reply(roundabout, replies):
    _, _, solution = roundabout
    assert solution.status is Status.SMOOTHED and solution.finished and not solution.converged
    assert is_feasible(solution) and solution.residual <= 1e-3
    assert f"smoothing of {solution.relative_smoothing:.1g}" in solution.message
    for reply in replies:
        assert reply.solved and reply.gain < 0.01 * solution.costs[reply.player]


def test_it_is_verified_again_at_once_from_itself(roundabout):
    problem, solver, solution = roundabout
    again = solver.solve(problem.start(0), solution)
    assert again.status is Status.SMOOTHED and again.iterations <= 10
    assert again.relative_smoothing == solution.relative_smoothing
    assert_allclose(again.states, solution.states, atol=1e-2)


def test_more_smoothing_leaves_more_to_gain(roundabout, replies):
    problem, solver, solution = roundabout
    rougher = solver.solve(problem.start(0), solution, smoothing=0.1)
    assert (
        rougher.status is Status.SMOOTHED and rougher.relative_smoothing >= 0.1 > solution.relative_smoothing
    )
    less, more = (sum(r.gain for r in each) for each in (replies, best_replies(problem.game, rougher, 0.1)))
    assert less < more


@pytest.mark.parametrize("smoothing", [0, -1e-3, np.nan, "some"])
def test_a_smoothing_that_is_no_share_is_refused(roundabout, smoothing):
    with pytest.raises((ValueError, TypeError), match="smoothing"):
        Solver(roundabout[0].game, smoothing=smoothing)


@pytest.mark.parametrize("name", ["roundabout", "dgsqp_merge"])
def test_running_out_of_solves_returns_the_answer_in_hand(name):
    problem = PROBLEMS[name]()
    solver = Solver(problem.game)
    for budget, seed in product([60, 80, 100], range(3)):
        solution = solver.solve(problem.start(seed), problem.guess, max_iterations=budget)
        assert solution.finished and is_feasible(solution) and solution.iterations <= budget


def test_steps_in_contact_stay_cheap_and_become_exact_when_it_clears(roundabout):
    problem, _, _ = roundabout
    controller, state, solutions = (
        RecedingHorizon(problem.game, problem.guess, shrinking=True),
        problem.start(0),
        [],
    )
    for _ in range(problem.game.horizon):
        controller.control(state)
        solutions.append(controller.solution)
        state = controller.solution.states[1]
    assert all(s.finished and is_feasible(s) for s in solutions) and solutions[-1].converged
    assert solutions[1].status is Status.SMOOTHED
    assert np.median([s.iterations for s in solutions if not s.converged]) <= 15


@pytest.mark.parametrize("kinked", [np.abs, lambda e: np.maximum(e, -e), lambda e: -np.minimum(e, -e)])
def test_costs_with_kinks_are_rounded_off_and_reported_as_they_are(kinked):
    """Each player walks to zero as fast as is worth it, and stays on the kink there."""
    players = [Player(control_size=1, cost=lambda x, u, i=i: kinked(x[i]) + u[i] ** 2 / 2) for i in range(2)]
    game = Game(state_size=2, horizon=10, dynamics=lambda x, u: x + u, players=players)
    solution = solve(game, [3.0, -6.0])
    assert solution.status is Status.SMOOTHED and solution.iterations < 200
    # The speed falls by 1 a stage until the goal is reached: 3 = 2 + 1, and 6 = 3 + 2 + 1.
    assert_allclose(solution.controls[:4].T, [[-2, -1, 0, 0], [3, 2, 1, 0]], atol=0.15)
    true_costs = (np.abs(solution.states[:-1]) + solution.controls**2 / 2).sum(axis=0)
    assert_allclose(solution.costs, true_costs, rtol=1e-9)
    assert_allclose(solution.costs, [6.5, 17], rtol=0.02)


@pytest.mark.parametrize("speed", [2.0, 2.3, 2.6, 3.0])
def test_a_car_is_not_lost_beyond_the_edge_of_a_bend(speed):
    """At the bend's centre its coordinates have no meaning, and progress is infinite."""

    def drive(x, u):
        _, offset, heading, v = x
        along = v * np.cos(heading) / (1 - 0.2 * offset)
        return x + 0.1 * np.array([along, v * np.sin(heading), v * u[1] / 0.26 - 0.2 * along, u[0]])

    car = Player(
        control_size=2,
        cost=lambda x, u: u @ u / 2,
        terminal_cost=lambda x: -10 * x[0],
        state_bounds=([None, -1, None, None], [None, 1, None, None]),
        control_bounds=([-2, -0.4], [2, 0.4]),
    )
    game = Game(state_size=4, horizon=25, dynamics=drive, players=[car])
    solution = solve(game, [0.35, 0.4, 0, speed])
    (reply,) = best_replies(game, solution, 0.1)
    assert solution.converged and reply.solved and reply.gain < 1e-4
