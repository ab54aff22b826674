"""Machine code against CasADi's interpreter, and its cache."""

import itertools

import casadi
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from public_games import PROBLEMS

from gfne_env.games import Game, Player, machine_code
from gfne_env.games.llvm_source import OPERATIONS
from gfne_env.games.rowwise import Rowwise
from gfne_env.solver import Solver, solve

VALUES = [0.0, 1.0, -1.0, 0.3, -0.7, 2.5, -3.0, 1e-310, 1e300, np.inf, -np.inf, np.nan]
ONE_OPERAND = "ASSIGN NEG SQ TWICE INV NOT SIGN EXP EXPM1 LOG LOG1P ERF SQRT FABS FLOOR CEIL".split()  # noqa: SIM905
ONE_OPERAND += ["".join(parts) for parts in itertools.product(["", "A"], ["SIN", "COS", "TAN"], ["", "H"])]


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    return machine_code.cache_folder()


@pytest.mark.parametrize("optimise", [False, True])
def test_every_operation_gives_the_interpreters_value(optimise):
    x, unary = casadi.SX.sym("x", 2), {getattr(casadi, f"OP_{name}") for name in ONE_OPERAND}
    results = [
        casadi.SX.unary(op, x[0]) if op in unary else casadi.SX.binary(op, x[0], x[1]) for op in OPERATIONS
    ]
    function = casadi.Function("all", [x], [casadi.vertcat(*results)])
    given, got = np.array(list(itertools.product(VALUES, VALUES))), np.zeros((len(VALUES) ** 2, len(results)))
    table = given.ctypes.data, given.strides[0], got.ctypes.data, got.strides[0]
    machine_code.MachineCode(function, optimise).run(len(given), *table)
    assert_array_equal(got, function.map(len(given))(given.T).full().T)


@pytest.mark.parametrize("name", ["parallel_park", "shared_swap", "fish_war", "bryson_denham"])
def test_a_compiled_solve_is_the_interpreted_one_bit_for_bit(name):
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


def test_a_cache_that_cannot_be_written_is_done_without(cache):
    cache.write_bytes(b"a file, where the folder should be")
    assert scaled_sinh(3.0) == pytest.approx(3 * np.sinh(1) - 2)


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
