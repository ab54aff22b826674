"""The compiled kernels against NumPy, and what passes between them and Python."""

import dataclasses
import pickle
import signal

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from processes import finish, python, start_python
from public_games import PROBLEMS

from gfne_env.compiler.kernels.lanes import padded
from gfne_env.solver import Solver
from gfne_env.solver.core import progress
from gfne_env.solver.core.dense import Eigen, decompose, dot, median, multiply_add, solve_in_place


@pytest.mark.every_mode
@pytest.mark.parametrize("seed", range(20))
def test_dense_kernels_match_numpy_at_any_size(seed):
    rng = np.random.default_rng(seed)
    rows, inside, width = *rng.integers(1, 12, 2).tolist(), padded(int(rng.integers(1, 30)))
    left, right, base = (rng.normal(size=s) for s in [(rows, inside), (inside, width), (rows, width)])
    out = base.copy()
    multiply_add(out, out, left.ravel(), inside, 1, right)
    assert_allclose(out, base + left @ right, atol=1e-12)
    multiply_add(out, base, left.T.ravel(), 1, rows, right)
    assert_allclose(out, base + left @ right, atol=1e-12)
    assert dot(left[0], left[0], inside) == pytest.approx(left[0] @ left[0])

    system = rng.normal(size=(rows, padded(rows + 2)))
    expected = np.linalg.solve(system[:, :rows], system[:, rows : rows + 2])
    assert solve_in_place(system, rows, rows + 2, np.empty(rows)) == -1
    assert_allclose(system[:, rows : rows + 2], expected, atol=1e-9)

    eigen = Eigen(12)
    eigen.matrix[:rows, :rows] = symmetric = left @ left.T - 1
    decompose(eigen, rows)
    vectors = eigen.matrix[:rows, :rows]
    assert_allclose(vectors.T * eigen.values[:rows] @ vectors, symmetric, atol=1e-10)

    ties = rng.integers(0, 5, rows).astype(float)
    assert (np.median(ties), np.median(base)) == (median(ties), median(base.ravel()))


def test_with_bounds_checks_a_wrong_index_raises():
    code = """if True:
        import numpy as np
        from gfne_env.solver.core.dense import median
        try:
            median(np.zeros(0))
        except IndexError as error:
            print(error)"""
    assert "median" in python("-c", code, NUMBA_BOUNDSCHECK="1")


def test_plain_python_takes_the_compiled_steps_and_can_be_traced(capsys):
    code = """if True:
        import sys
        from gfne_env.games import Game, Player
        from gfne_env.solver import Solver
        cost = lambda i: lambda x, u: (x[0] - i) ** 4 + u[i] ** 2
        players = [Player(control_size=1, cost=cost(i), control_bounds=(-0.5, 0.5)) for i in range(2)]
        solver = Solver(Game(state_size=1, horizon=3, dynamics=lambda x, u: x + u[0] + u[1], players=players))
        solution, files = solver.solve([2.0], method="smoothed"), set()
        tracer = sys.gettrace()
        sys.settrace(lambda frame, *_: files.add(frame.f_code.co_filename))
        solver.solve([2.0], solution)
        sys.settrace(tracer)
        print(any(name.endswith("dense.py") for name in files), solution.iterations, *solution.gains.flat)"""
    exec(code, {})
    compiled, plain = capsys.readouterr().out.split(), python("-c", code, NUMBA_DISABLE_JIT="1").split()
    assert (compiled[0], plain[0]) == ("False", "True")
    assert_allclose(np.array(plain[1:], float), np.array(compiled[1:], float), atol=1e-9)


def test_a_later_process_compiles_nothing():
    code = """if True:
        from gfne_env.games import Game, Player
        from gfne_env.solver import solve
        player = Player(control_size=1, cost=lambda x, u: x @ x + u @ u, control_bounds=(-0.1, 0.1))
        game = Game(state_size=1, horizon=3, dynamics=lambda x, u: x + u, players=[player])
        print(solve(game, [1.0], method="smoothed").status)"""
    exec(code, {})
    assert finish(start_python("-c", code)) == ("converged\n", "")


def test_a_record_that_outgrows_its_arrays_is_kept_whole():
    problem, seen = PROBLEMS["van_der_pol"](), []
    solution = Solver(problem.game, callback=seen.append, tolerance=1e-30).solve(problem.nominal)
    assert len(solution.log) > progress._CAPACITY
    assert solution.history == tuple((each.phase, each.iterations, each.residual) for each in seen)
    assert set(np.diff([row.major for row in solution.log])) <= {0, 1}


def test_fields_that_are_made_when_read_are_those_of_their_own_solve():
    problem = PROBLEMS["parallel_park"]()
    solver = Solver(problem.game)
    read_at_once = pickle.loads(pickle.dumps(solver.solve(problem.nominal, problem.guess)))
    read_later = solver.solve(problem.nominal, problem.guess)
    solver.solve(problem.start(0), problem.guess)
    for solution in (dataclasses.replace(read_later, message=""), read_later):
        assert (solution.log, solution.active_set) == (read_at_once.log, read_at_once.active_set)
        assert_array_equal(solution.multipliers.inequality, read_at_once.multipliers.inequality)
    assert read_later.message == read_at_once.message
    assert_array_equal(read_later.costs, read_at_once.costs)
    assert read_later.active_set and read_later.margins is None


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer's signal")
def test_ctrl_c_ends_a_solve_and_leaves_the_solver_usable():
    code = """if True:
        import signal, numpy as np
        from gfne_env import load_scenario
        from gfne_env.agents import FreewaySolver, start_state
        freeway = FreewaySolver(load_scenario("paper"))
        start = start_state(freeway.scenario, 0)
        expected = freeway.solve(start, None)
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        for delay in np.linspace(0.001, 0.02, 8):
            try:
                signal.setitimer(signal.ITIMER_REAL, delay)
                while True:
                    freeway.solve(start, None, tolerance=1e-30)
            except KeyboardInterrupt:
                print(freeway.solve(start, None).history == expected.history)"""
    assert python("-c", code).split() == ["True"] * 8


def test_a_large_matrix_is_factored_on_a_small_stack():
    code = """if True:
        import threading, numpy as np, scipy.linalg
        from concurrent.futures import ThreadPoolExecutor
        from gfne_env.solver.core.dense import lu_factor
        threading.stack_size(512 * 1024)
        matrix = np.random.default_rng(0).normal(size=(500, 500))
        factors = ThreadPoolExecutor().submit(lu_factor, matrix).result()
        print(np.abs(scipy.linalg.lu_solve(factors, matrix) - np.eye(500)).max())"""
    assert float(python("-c", code, OMP_NUM_THREADS="2")) < 1e-9
