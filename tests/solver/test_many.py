"""Many solves in one call."""

import threading

import numpy as np
import pytest
from public_games import PROBLEMS

from gfne_env.games import Game, Player
from gfne_env.solver import Margins, Solver, Status, solve, solve_many


def content(solution):
    arrays = solution.states, solution.gains, solution.multipliers.dynamics, np.array(solution.residuals)
    return solution.message, solution.log, solution.saddle_stages, [array.tobytes() for array in arrays]


@pytest.fixture(scope="module")
def reach():
    """The best control is sqrt(goal) + 1, or its limit. The game is not finite for a goal below zero."""
    player = Player(
        control_size=1,
        cost=lambda x, u, goal: (u[0] - np.sqrt(goal) - 1) ** 2,
        inequalities=lambda x, u: [3 - u[0]],
    )
    return Game(
        state_size=1, horizon=4, dynamics=lambda x, u: x + u, players=[player], parameters={"goal": 0.0}
    )


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("paper", {"max_iterations": 60}),
        ("river_basin", {}),
        ("parallel_park", {}),
        ("shared_swap", {"information": "open-loop", "max_iterations": 15}),
    ],
)
def test_each_solution_is_that_of_a_single_solve_whatever_the_threads(name, options):
    problem = PROBLEMS[name]()
    starts = [problem.start(seed) for seed in range(6)]
    alone = [content(solve(problem.game, start, problem.guess, **options)) for start in starts]
    for threads in (1, 2, 5):
        assert (
            list(map(content, solve_many(problem.game, starts, problem.guess, threads=threads, **options)))
            == alone
        )


def test_each_start_may_have_its_own_settings_and_may_fail_alone(reach):
    goals, margins = [0.0, 1.0, -1.0, 9.0, 9.0], [None] * 4 + [Margins(inequality=[0.5])]
    solutions = solve_many(
        reach,
        np.zeros((5, 1)),
        parameters=[{"goal": goal} for goal in goals],
        first_stage=np.array([0, 2, 0, 0, 0]),
        margins=margins,
    )
    assert content(solutions[2]) == content(solve(reach, [0.0], parameters={"goal": -1.0}))
    assert solutions.pop(2).status is Status.NON_FINITE
    assert [s.states[-1, 0] for s in solutions] == pytest.approx([4, 4, 12, 10])
    assert [s.iterations for s in solve_many(reach, [[0.0]] * 2, [solutions[0]] * 2)] == [1, 1]
    assert solve_many(reach, []) == []


def test_the_threads_do_run_side_by_side(reach):
    meeting = threading.Barrier(3)
    solutions = solve_many(reach, np.zeros((3, 1)), threads=3, callback=lambda _: meeting.wait(timeout=120))
    assert all(solution.converged for solution in solutions)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"starts": [0.0, 1.0]}, r"starts must have shape \(B, 1\)"),
        ({"starts": [[0.0], [np.nan]]}, r"starts is not finite at index \[1, 0\]"),
        ({"guess": [None]}, "guess must be one for all, or a list of 2"),
        ({"parameters": [None, {"gaol": 1}]}, "(?s)unknown parameter 'gaol'.*start 1"),
        ({"threads": 0}, "threads must be a whole number"),
        ({"tolerance": -1}, "tolerance must be a positive number"),
    ],
)
def test_bad_input_is_named_and_no_thread_is_left(reach, arguments, message):
    before = threading.active_count()
    with pytest.raises(ValueError, match=message):
        solve_many(reach, **{"starts": [[0.0], [1.0]], "threads": 2} | arguments)
    assert threading.active_count() == before


def test_a_solver_that_is_in_use_refuses_another_solve_and_finishes_its_own(reach):
    solver, refusals = Solver(reach), []

    def intrude():
        with pytest.raises(RuntimeError, match="in use") as refusal:
            solver.solve([5.0], first_stage=2)
        refusals.append(refusal)

    def meanwhile(_):
        intrude()
        thread = threading.Thread(target=intrude)
        thread.start()
        thread.join()

    assert content(solver.solve([0.0], callback=meanwhile)) == content(solve(reach, [0.0]))
    assert len(refusals) == 2 * len(solver.solve([0.0]).history)
