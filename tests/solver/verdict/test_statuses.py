"""What the solver says when there is no equilibrium to report."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gfne_env.games import Game, GameTooLargeError, Player
from gfne_env.solver import Guess, Solver, Status, solve

pytestmark = pytest.mark.filterwarnings("error")
METHODS = ["auto", "smoothed", "paper"]


def game(first=None, second=None, **options):
    """Two players push one point."""
    players = [
        Player(
            **{"control_size": 1, "name": name, "cost": lambda x, u, i=i: u[i] ** 2 + x[0] ** 2}
            | (extra or {})
        )
        for i, (name, extra) in enumerate([("ann", first), ("bob", second)])
    ]
    return Game(
        **{"state_size": 1, "horizon": 5, "dynamics": lambda x, u: x + u[0] + u[1], "players": players}
        | options
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "clash",
    [
        {"equalities": lambda x, u, t: [x[0] - 1, x[0] - 2] if t == 3 else None},
        {"equalities": lambda x, u, t: [u[1] - 1, u[1] + 1] if t == 3 else None},
        {"inequalities": lambda x, u, t: [x[0] - 2, 1 - x[0]] if t == 3 else None},
        {"inequalities": lambda x, u, t: [u[1] - 2, 1 - u[1]] if t == 3 else None},
        {"inequalities": lambda x, u, t: -1.0 if t == 3 else None},
    ],
)
def test_contradictory_constraints_name_the_player_and_stage(clash, method):
    solution = solve(game(second=clash), [1], method=method)
    assert solution.status is Status.INFEASIBLE and not solution.converged, solution.message
    assert solution.worst_violation[:2] == (3, 1)
    assert "bob at stage 3" in solution.message


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["terminal_equalities", "terminal_inequalities"])
@pytest.mark.parametrize("remedy", ["constraint-to-go", "merge"])
def test_duplicate_constraints_give_the_same_answer(kind, method, remedy):
    once = solve(game({kind: lambda x: x - 2}), [1])
    twice = solve(
        game({kind: lambda x: [x - 2, 3 * x - 6, x - 2]}), [1], method=method, singular_stages=remedy
    )
    assert twice.converged, twice.message
    assert_allclose(twice.states, once.states, atol=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_limits_are_kept_while_the_violation_is_made_least(seed):
    most, goal, start = np.random.default_rng(seed).uniform([0.05, 4, -1], [0.5, 9, 1])
    far = {"inequalities": lambda x, u: [most - u[0]], "terminal_inequalities": lambda x: x - goal}
    solution = solve(game(far, {"equalities": lambda x, u: u[1]}), [start])
    assert solution.status is Status.INFEASIBLE and solution.worst_violation == (5, 0, 0, "inequality")
    assert_allclose(solution.controls[:, 0], most, atol=1e-6)


def test_a_large_multiplier_is_not_mistaken_for_infeasibility():
    solution = solve(game({"terminal_inequalities": lambda x: 1e-4 * (x - 2)}), [1])
    assert solution.converged and solution.states[-1, 0] == pytest.approx(2)


def test_a_start_that_breaks_a_constraint_is_reported_and_the_rest_is_solved():
    solution = solve(game({"inequalities": lambda x, u: 0.9 - x[0]}), [1])
    assert solution.status is Status.INFEASIBLE and solution.worst_violation.stage == 0
    assert_allclose(solution.states, solve(game(), [1]).states, atol=1e-9)


@pytest.mark.parametrize("options", [{}, {"method": "paper"}, {"information": "open-loop"}])
def test_a_control_without_a_cost_is_singular(options):
    solution = solve(game(second={"cost": lambda x, u: 0.0}), [1], **options)
    assert solution.status is Status.SINGULAR and "bob" in solution.message
    assert np.isfinite(solution.states).all()


def test_singular_advises_a_control_cost_only_where_one_is_missing():
    clash = {"terminal_equalities": lambda x: x - 2}, {"terminal_equalities": lambda x: x**3 - 8}
    solution = solve(game(*clash), [1], method="paper")
    assert solution.status is Status.SINGULAR and "SharedConstraint" in solution.message
    assert "curvature" in solve(game(second={"cost": lambda x, u: 0.0}), [1]).message


def test_without_an_exact_solution_the_answer_is_feasible_labelled_and_has_its_residual():
    clash = {"terminal_equalities": lambda x: x - 2}, {"terminal_equalities": lambda x: x**3 - 8}
    solution = solve(game(*clash), [1])
    assert (solution.status, solution.phase, solution.smoothing) == (Status.APPROXIMATE, "approach", 0)
    assert solution.states[-1, 0] == pytest.approx(2, abs=1e-6) and not solution.converged
    assert f"{solution.residual:.2g}" in solution.message


def test_non_finite_values_name_the_player_and_stage():
    solution = solve(game(second={"cost": lambda x, u, t: u[1] ** 2 + np.log(x[0] + 3 - t)}), [0])
    assert solution.status is Status.NON_FINITE
    assert "bob" in solution.message and "stage 3" in solution.message


def test_a_step_out_of_a_functions_domain_is_shortened():
    barrier = Player(control_size=1, cost=lambda x, u: u[0] - np.log(u[0]))
    lone = Game(state_size=1, horizon=1, dynamics=lambda x, u: x + u, players=[barrier])
    assert solve(lone, [0], Guess(controls=[[10.0]])).controls[0, 0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("limit", "status"),
    [({"max_iterations": 2}, Status.ITERATION_LIMIT), ({"time_limit": 1e-9}, Status.TIME_LIMIT)],
)
def test_limits_end_the_solve_with_a_finite_iterate(limit, status):
    solution = solve(game({"cost": lambda x, u: u[0] ** 2 + x[0] ** 4}), [3], **limit)
    assert solution.status is status and next(iter(limit)) in solution.message
    assert np.isfinite(solution.controls).all() and solution.iterations <= 2


def test_an_unbounded_game_ends():
    solution = solve(game({"cost": lambda x, u: np.exp(u[0]) + u[0]}), [0], max_iterations=200)
    assert not solution.converged and np.isfinite(solution.states).all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"start": [1, 2]}, "start must have shape"),
        ({"start": [np.nan]}, "start is not finite"),
        ({"guess": Guess(states=np.zeros((3, 1)))}, "guess.states"),
        ({"guess": np.zeros((6, 1))}, "guess must be"),
        ({"parameters": {"goal": 1}}, "unknown parameter"),
        ({"first_stage": 5}, "first_stage"),
        ({"method": "newton"}, "method must be one of"),
        ({"tolerance": 0}, "tolerance"),
        ({"violation_price": [1, 2, 3]}, "violation_price"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        solve(game(), **{"start": [1]} | arguments)


def test_options_for_one_solve_are_checked_as_the_solvers_are_and_do_not_last():
    solver = Solver(game({"cost": lambda x, u: u[0] ** 2 + x[0] ** 4}))
    for wrong in ({"max_iterations": True}, {"time_limit": -1.0}, {"method": "newton"}, {"callback": 1}):
        with pytest.raises(ValueError, match=f"{min(wrong)} must be"):
            solver.solve([3], **wrong)
    with pytest.raises(TypeError, match="tolerence"):
        solver.solve([3], tolerence=1e-3)
    assert solver.solve([3], max_iterations=np.int8(2), time_limit=None).iterations == 2
    assert solver.solve([3]).converged


def test_a_game_too_large_is_refused_with_its_size_and_the_limit():
    with pytest.raises(GameTooLargeError, match=r"1,000,000,000,000 stages.*GB.*limit is"):
        game(horizon=10**12)
    with pytest.raises(GameTooLargeError, match=r"limit is 0\.001 GB"):
        Solver(game(horizon=10_000, memory_limit=1e6))
