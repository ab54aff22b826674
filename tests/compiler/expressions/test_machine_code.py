"""Machine code against CasADi's interpreter, and its cache."""

import ctypes
import itertools
import os

import casadi
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from processes import python
from public_games import PROBLEMS

from gfne_env.compiler import notice
from gfne_env.compiler.expressions import llvm_source, machine_code
from gfne_env.compiler.expressions.llvm_source import OPERATIONS
from gfne_env.compiler.expressions.rowwise import Rowwise
from gfne_env.compiler.expressions.scheduling import Schedule
from gfne_env.games import Game, Player
from gfne_env.solver import Solver, solve
from gfne_env.solver.core import evaluator

VALUES = [0.0, 1.0, -1.0, 0.3, -0.7, 2.5, -3.0, 1e-310, 1e300, np.inf, -np.inf, np.nan]
ONE_OPERAND = "ASSIGN NEG SQ TWICE INV NOT SIGN EXP EXPM1 LOG LOG1P ERF SQRT FABS FLOOR CEIL".split()  # noqa: SIM905
ONE_OPERAND += ["".join(parts) for parts in itertools.product(["", "A"], ["SIN", "COS", "TAN"], ["", "H"])]


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(notice, "_SAID", set())
    return machine_code.cache_folder()


def applied(function, given, optimise=False, lockstep=False):
    if lockstep:
        code = machine_code.in_lockstep(function)
    else:
        (code,) = machine_code.compile_functions([function], optimise)
    block = np.hstack([given, np.zeros((len(given), function.nnz_out(0)))])
    code.run(block, len(given), 0, given.shape[1])
    return block[:, given.shape[1] :]


def tangle(size, rounds):
    """Every round reads all of the one before, and a constant of its own."""
    x = y = casadi.SX.sym("x", size)
    for k in range(rounds):
        y = casadi.sin(y) * (0.3 + k) + casadi.vertcat(y[1:], y[0]) * x
    return casadi.Function("tangle", [x], [y])


@pytest.mark.parametrize("how", [{}, {"optimise": True}, {"lockstep": True}])
def test_every_operation_gives_the_interpreters_value(how):
    x, unary = casadi.SX.sym("x", 2), {getattr(casadi, f"OP_{name}") for name in ONE_OPERAND}
    results = [
        casadi.SX.unary(op, x[0]) if op in unary else casadi.SX.binary(op, x[0], x[1]) for op in OPERATIONS
    ]
    function = casadi.Function("all", [x], [casadi.vertcat(*results)])
    given = np.array(list(itertools.product(VALUES, VALUES)))
    assert_array_equal(applied(function, given, **how), function.map(len(given))(given.T).full().T)


@pytest.mark.parametrize(("start", "stop"), [(0, 0), (0, 1), (2, 9), (1, 33), (0, 33), (5, 70)])
def test_lockstep_writes_just_the_rows_that_it_is_given(start, stop):
    function, given = tangle(5, 4), np.random.default_rng(stop).normal(size=(72, 5))
    written, expected = np.full((2, 72, 5), 7.0)
    expected[start:stop] = function.map(72)(given.T).full().T[start:stop]
    bound = machine_code.in_lockstep(function).bind([given], [written], 72)
    ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 3)(bound.address)(bound.table, start, stop)
    assert_array_equal(written, expected)


@pytest.mark.parametrize("seed", range(20))
def test_lockstep_skips_only_what_no_row_needs(seed):
    """Branches nest, share their parts, and serve as conditions. Some conditions fail in every row."""
    draw, x = np.random.default_rng(seed), casadi.SX.sym("x", 6)
    values, conditions = casadi.vertsplit(x[:3]), [each > 0 for each in casadi.vertsplit(x[3:])]
    for _ in range(60):
        a, b = (values[k] for k in draw.integers(len(values), size=2))
        first, second = (conditions[k] for k in draw.integers(len(conditions), size=2))
        values.append(
            [a * b, casadi.sin(a) + b, casadi.if_else(first, casadi.cos(a) * b, 0)][draw.integers(3)]
        )
        conditions.append([casadi.logic_and(first, second), a > 0.5, first][draw.integers(3)])
    function = casadi.Function("branches", [x], [casadi.vertcat(*values[-8:])])
    given = draw.normal(size=(40, 6))
    given[16:32, 3:5] = given[32:, 4:] = -1
    assert_array_equal(applied(function, given, lockstep=True), function.map(40)(given.T).full().T)


def test_a_branch_is_scheduled_behind_its_condition():
    x = casadi.SX.sym("x", 2)
    function = casadi.Function(
        "branch", [x], [casadi.if_else(x[0] > 0, casadi.exp(x[1]), 0) + casadi.sin(x[0])]
    )
    program = llvm_source.Program.of(function)
    skipped = [k for block in Schedule.of(program).blocks if block.condition for k in block.instructions]
    operations = {program.instructions[k][0] for k in skipped}
    assert casadi.OP_EXP in operations and casadi.OP_SIN not in operations


@pytest.mark.parametrize("optimise", [False, True])
@pytest.mark.parametrize("length", [1, 7, 50])
def test_a_function_gives_the_same_values_wherever_it_is_cut(cache, monkeypatch, length, optimise):
    monkeypatch.setattr(llvm_source, "PART_LENGTH", length)
    function, given = tangle(5, 4), np.random.default_rng(0).normal(size=(3, 5))
    assert_array_equal(applied(function, given, optimise), function.map(3)(given.T).full().T)


def test_a_large_game_is_compiled_and_run_on_small_stacks(tmp_path):
    code = """if True:
        import ctypes, sys, threading, numpy as np
        from concurrent.futures import ThreadPoolExecutor
        from gfne_env.games import Game, Player, rk4
        from gfne_env.solver.core import evaluator
        Evaluator, evaluator._MOST_STRAIGHT = evaluator.Evaluator, np.inf
        def evaluate():
            rates = lambda x, u: [sum(np.sin(a - b) for a in x) + u[0] for b in x]
            player = Player(control_size=1, cost=lambda x, u: x @ x + u @ u)
            game = Game(state_size=14, horizon=2, dynamics=rk4(rates, 0.1), players=[player])
            interpreted, compiled = Evaluator(game, once=True), Evaluator(game)
            for each in (interpreted, compiled):
                each.point.z[:], each.point.costates[:] = np.linspace(0, 1, 15), 0.5
            interpreted.evaluate(0)
            for address, *arguments in compiled.calls[0].tolist():
                ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 3)(address)(*arguments)
            return all(map(np.array_equal, interpreted.approximation, compiled.approximation))
        sys.stderr = sys.stdout
        threading.stack_size(128 * 1024)  # so that a game of moderate size shows a frame that grows with it
        print(ThreadPoolExecutor().submit(evaluate).result())"""
    said, same = python("-c", code, NUMBA_CACHE_DIR=str(tmp_path)).splitlines()
    assert same == "True" and said.startswith("gfne: compiling a game of ")


def test_only_a_long_compile_is_announced(cache, monkeypatch, capsys):
    monkeypatch.setattr(machine_code, "_NOTICED", 150)
    machine_code.compile_functions([tangle(5, 3)], False)
    assert capsys.readouterr().err == ""
    functions = [tangle(5, 4), tangle(5, 5)]  # each is short
    machine_code.compile_functions(functions, False)
    assert f"a game of {sum(f.n_instructions() for f in functions)} operations" in capsys.readouterr().err
    notice._SAID.clear()
    machine_code.compile_functions(functions, False)  # from the disk
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    "wrong",
    [
        np.zeros((3, 2), np.float32),
        np.zeros((3, 2), np.int64),
        np.zeros((3, 2), ">f8"),
        np.zeros((2, 2)),
        np.zeros((3, 1)),
        np.zeros((3, 4))[:, ::2],
        np.broadcast_to(np.zeros(2), (3, 2)),
    ],
)
def test_machine_code_refuses_arrays_that_it_would_misread_or_overrun(wrong):
    (code,) = machine_code.compile_functions([tangle(2, 1)], True)
    with pytest.raises(ValueError, match=r"3 rows of 2 contiguous float64|writable"):
        code.bind([np.zeros((3, 2))], [wrong], 3)
    with pytest.raises(ValueError, match=r"contiguous, writable float64|overrun"):
        code.run(wrong, 3, 0, 0)


def test_a_rowwise_function_must_carry_what_it_is_given():
    with pytest.raises(ValueError, match="must carry 2 numbers, got 9"):
        Rowwise(lambda x: ([x[0]] * 9, x[1]), (2,), carries=True)
    carrying = Rowwise(lambda x: (x, x[1]), (2,), carries=True)
    for function, start in ((carrying, np.zeros(1)), (Rowwise(lambda x: x, (2,)), np.zeros(2))):
        with pytest.raises(ValueError, match="carries rows of shape"):
            function.scan(3, start)
    with pytest.raises(ValueError, match="by `scan`"):
        carrying(1, [1.0, 2.0])


@pytest.mark.parametrize("name", ["parallel_park", "shared_swap", "fish_war", "bryson_denham"])
@pytest.mark.parametrize("lockstep", [False, True])
def test_a_compiled_solve_is_the_interpreted_one_bit_for_bit(name, lockstep, monkeypatch):
    monkeypatch.setattr(evaluator, "_MOST_STRAIGHT", 0 if lockstep else np.inf)
    problem = PROBLEMS[name]()
    interpreted = solve(problem.game, problem.nominal, problem.guess)  # a game's first, if it is a single one
    solver = Solver(problem.game)
    compiled = solver.solve(problem.nominal, problem.guess)
    assert solver.releases_gil and compiled.history == interpreted.history
    assert_array_equal(compiled.gains, interpreted.gains)


def test_an_operation_that_is_not_covered_is_left_to_the_interpreter():
    player = Player(control_size=1, cost=lambda x, u: (casadi.erfinv(u[0]) - 0.5) ** 2)
    solver = Solver(Game(state_size=1, horizon=3, dynamics=lambda x, u: x + u, players=[player]))
    solution = solver.solve([0.0])
    assert solution.converged and not solver.releases_gil
    assert_allclose(solution.controls, casadi.erf(0.5), atol=1e-6)


def scaled_sinh(factor):
    return Rowwise(lambda x: factor * np.sinh(x[0]) - x[1], (2,))(1, [1.0, 2.0])[0, 0]


def test_functions_that_differ_only_in_constants_share_their_code(cache):
    assert [scaled_sinh(3.0), scaled_sinh(5.0)] == pytest.approx(np.sinh(1) * np.array([3, 5]) - 2)
    assert len(list(cache.iterdir())) == 1


def test_stored_code_is_used_unless_it_is_damaged(cache):
    expected = scaled_sinh(3.0)
    (path,) = cache.iterdir()
    stored, written = path.read_bytes(), path.stat().st_ino
    assert scaled_sinh(3.0) == expected and path.stat().st_ino == written
    for damaged in (b"", stored[:-9], stored[:99] + bytes(50) + stored[149:-1] + b"!"):
        path.write_bytes(damaged)
        assert scaled_sinh(3.0) == expected and path.read_bytes() == stored


def test_a_cache_that_cannot_be_written_is_done_without(cache, capsys):
    cache.write_bytes(b"a file, where the folder should be")
    assert scaled_sinh(3.0) == pytest.approx(3 * np.sinh(1) - 2)
    assert f"cannot be kept in {cache}" in capsys.readouterr().err


def test_the_code_of_another_function_is_not_taken_for_its_own(cache):
    Rowwise(lambda x: x[0] * x[1] + 7, (2,))
    (other,) = cache.iterdir()
    expected = scaled_sinh(3.0)
    (own,) = set(cache.iterdir()) - {other}
    os.replace(other, own)
    assert scaled_sinh(3.0) == expected


def test_the_cache_drops_its_oldest_files(cache, monkeypatch):
    cache.mkdir()
    (cache / "old").write_bytes(bytes(100_000))
    monkeypatch.setattr(machine_code, "_CACHE_BYTES", 100_000)
    scaled_sinh(3.0)
    assert [len(path.name) for path in cache.iterdir()] == [64]


def test_a_scan_carries_each_of_a_batch_along():
    step = Rowwise(lambda x, u, gain: (gain * x + u, x[0] * u[1]), (2,), (2,), (), carries=True)
    rng = np.random.default_rng(0)
    expected, inputs = [rng.normal(size=(3, 2))], rng.normal(size=(5, 3, 2))
    for each in inputs:
        expected.append(0.9 * expected[-1] + each)
    states, results = step.scan(5, expected[0], inputs, 0.9)
    assert_array_equal(states, expected)
    assert_array_equal(results[..., 0], states[:-1, :, 0] * inputs[..., 1])


def test_all_rows_read_a_shared_vector_which_is_checked():
    line = Rowwise(lambda x, ends: ends[0] * x + ends[1], (), shared=2)
    assert line(3, [1.0, 2.0, 3.0], np.array([10.0, 1.0])).ravel().tolist() == [11, 21, 31]
    with pytest.raises(ValueError, match="2 contiguous float64"):
        line(3, 1.0, np.ones(1))
    with pytest.raises(ValueError, match="takes 2 arguments"):
        line(3, 1.0)
