"""Many solves in one call."""

import signal
import threading
from pathlib import Path

import numpy as np
import public_games
import pytest
from processes import python
from public_games import PROBLEMS

from gfne_env.compiler.kernels import stop_if_asked
from gfne_env.games import Game, Player
from gfne_env.solver import Margins, Solver, Status, solve, solve_many
from gfne_env.solver.threads import on_threads

BENCHMARKS = Path(public_games.__file__).parents[1]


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


@pytest.mark.parametrize("interrupted", [0, 1])
def test_an_interruption_on_one_thread_stops_the_solve_on_another(reach, interrupted):
    solver, meeting, seen = Solver(reach), threading.Barrier(2), []
    expected = content(solver.solve([0.0]))

    def work(thread, _):
        meeting.wait(timeout=120)
        if thread == interrupted:
            raise KeyboardInterrupt
        for _ in range(10**5):
            solver.solve([0.0])
        seen.append("the end")

    with pytest.raises(KeyboardInterrupt):
        on_threads(work, range(2), 2)
    assert not seen and content(solver.solve([0.0])) == expected
    stop_if_asked()  # the request ended with the call


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs to signal a thread")
def test_ctrl_c_stops_a_long_solve_for_which_the_main_thread_is_waiting():
    code = """if True:
        import signal, threading, time
        from public_games import PROBLEMS
        from gfne_env.solver import Solver
        from gfne_env.solver.threads import on_threads
        problem, meeting, iterates = PROBLEMS["river_basin"](), threading.Barrier(2), []
        solver = Solver(problem.game)
        expected = solver.solve(problem.nominal, problem.guess)
        def watch(iterate):
            iterates.append(iterate)
            if len(iterates) == 1:
                time.sleep(0.2)
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
                heard.wait()
                time.sleep(0.2)
        def work(thread, _):
            meeting.wait()
            if thread:
                solver.solve(problem.nominal, problem.guess, callback=watch)
        heard = threading.Event()
        signal.signal(signal.SIGINT, lambda *given: (heard.set(), signal.default_int_handler(*given)))
        try:
            on_threads(work, range(2), 2)
        except KeyboardInterrupt:
            print(iterates[-1].iterations <= 64 < expected.iterations, threading.active_count() == 1)
        print(solver.solve(problem.nominal, problem.guess).history == expected.history)"""
    assert python("-c", code, cwd=BENCHMARKS).split() == ["True"] * 3


def test_threads_with_small_stacks_solve_by_every_method():
    code = """if True:
        import threading
        from public_games import PROBLEMS
        from gfne_env.solver import solve_many
        threading.stack_size(512 * 1024)
        problem = PROBLEMS["shared_swap"]()
        for options in ({}, {"method": "paper"}, {"information": "open-loop"}):
            options |= {"max_iterations": 60, "threads": 3}
            solutions = solve_many(problem.game, [problem.nominal] * 4, problem.guess, **options)
            print(len({solution.states.tobytes() for solution in solutions}))"""
    assert python("-c", code, cwd=BENCHMARKS).split() == ["1"] * 3
