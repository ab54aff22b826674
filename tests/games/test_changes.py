"""Assigning to a game, and making changed copies."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gfne_env.games import Game, LinearConstraint, LQGame, LQPlayer, Player
from gfne_env.solver import Solver, solve

PLAYER = Player(control_size=1, cost=lambda x, u, w, r: (x[0] - np.sum(w)) ** 2 + r * u[0] ** 2)


def arguments(**changes):
    given = {"state_size": 1, "horizon": 3, "dynamics": lambda x, u: x + u, "players": [PLAYER]}
    return given | {"parameters": {"w": [1.0, 2.0], "r": 1.0}} | changes


def game(**changes):
    return Game(**arguments(**changes))


def lq_game(**changes):
    limit = LinearConstraint(u=[1], offset=[0.1], stages=(t for t in (0, 1)))
    player = LQPlayer(B=[[1]], R=[[1]], Q=[[1]], inequalities=[limit])
    return LQGame(**{"A": [[1]], "players": [player], "horizon": 3} | changes)


def assert_same(first, second):
    assert_allclose(solve(first, [1]).states, solve(second, [1]).states, atol=1e-12)


@pytest.mark.parametrize("make", [game, lq_game])
@pytest.mark.parametrize(
    "name",
    ["horizon", "state_size", "control_size", "control_sizes", "runs", "derivatives", "dynamics", "players"],
)
def test_what_was_traced_cannot_be_assigned(make, name):
    traced = make()
    with pytest.raises(AttributeError, match=rf"{name} cannot be assigned.*game\.replace"):
        setattr(traced, name, 2)
    with pytest.raises(AttributeError):
        delattr(traced, name)
    assert_same(traced, make())


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("trust_region", [1, 1]),
        ("trust_region", [0]),
        ("trust_region", [np.nan]),
        ("discount", 2),
        ("memory_limit", "plenty"),
        ("player_names", ["a", "b"]),
        ("parameters", {"w": [1, 2]}),
        ("parameters", {"w": [1, 2, 3], "r": 1}),
        ("parameters", None),
    ],
)
def test_a_bad_setting_is_refused_and_changes_nothing(name, value):
    traced = game()
    before = getattr(traced, name)
    with pytest.raises(ValueError, match=name):
        setattr(traced, name, value)
    assert getattr(traced, name) is before


def test_settings_can_be_assigned():
    traced = game()
    traced.discount, traced.trust_region, traced.player_names = 0.5, np.array([1]), ["ann"]
    traced.horizon, traced.players, traced.note = 3, [PLAYER], "mine"
    assert traced.trust_region.dtype == np.float64 and traced.player_names == ("ann",)
    assert_same(traced, game(discount=0.5))
    traced.memory_limit = 1
    with pytest.raises(MemoryError):
        Solver(traced)


def test_parameters_change_under_a_solver_and_are_checked():
    traced = game()
    solver, expected = Solver(traced), solve(game(parameters={"w": [4, 2], "r": 3}), [0]).states
    traced.parameters["w"][0] = 4
    traced.parameters["r"] = 3
    assert_allclose(solver.solve([0]).states, expected)
    for name, value in (("w", np.ones(3)), ("w", [1, np.nan]), ("r", 1j), ("other", 1)):
        with pytest.raises(ValueError, match=f"parameter '{name}'"):
            traced.parameters[name] = value
    traced.parameters = mine = {"r": 3, "w": np.array([4, 2])}
    assert_allclose(solver.solve([0]).states, expected)
    mine["w"] = np.ones(3)
    with pytest.raises(ValueError, match=r"'w' must have shape \(2,\)"):
        solver.solve([0])


def test_arrays_of_floats_are_checked_at_every_solve_too():
    traced = game(trust_region=[2.0])
    solver, good = Solver(traced), {"w": np.array([4.0, 2.0]), "r": np.array(3.0)}
    assert solver.solve([0], parameters=good).parameters.tolist() == [4, 2, 3]
    assert solver.solve([0], parameters={"r": good["r"], "w": good["w"]}).parameters.tolist() == [4, 2, 3]
    for name, value in (("w", [4, np.inf]), ("w", [4.0, 2, 3]), ("r", 1j), ("other", 1.0)):
        with pytest.raises(ValueError, match=f"parameter '{name}'"):
            solver.solve([0], parameters=good | {name: np.array(value)})
    traced.trust_region[0] = -1
    with pytest.raises(ValueError, match="trust_region must be positive"):
        solver.solve([0])
    traced.trust_region[0], traced.parameters["w"][0] = 2, np.nan
    with pytest.raises(ValueError, match="parameter 'w' is not finite"):
        solver.solve([0])


@pytest.mark.parametrize(
    "changes",
    [
        {"horizon": 5},
        {"dynamics": lambda x, u: x - u / 2},
        {"discount": 0.5},
        {"parameters": {"w": [1, 2, 3], "r": 2}},
    ],
)
def test_a_changed_copy_is_the_game_made_anew(changes):
    original = game(trust_region=[2])
    changed = original.replace(**changes)
    assert_same(changed, game(**changes))
    assert_array_equal(changed.trust_region, [2])
    changed.parameters["w"][0] = changed.trust_region[0] = 9
    assert_same(original, game())
    assert_array_equal(original.trust_region, [2])


def test_matrices_can_be_replaced_too():
    assert_same(lq_game().replace(horizon=5, A=[[2]]), lq_game(horizon=5, A=[[2]]))
    with pytest.raises(ValueError, match="cannot change 'dynamics'"):
        lq_game().replace(dynamics=None)


class Labelled(Game):
    def __init__(self, label):
        self.horizon = 3
        super().__init__(**arguments())
        self.label, self.players = label, ["its own"]


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_copies_and_subclasses_work_and_stay_guarded(clone):
    twin = clone(Labelled("a"))
    assert (twin.label, twin.players) == ("a", ["its own"])
    assert_same(twin.replace(parameters={"r": 2}), game(parameters={"w": [1, 2], "r": 2}))
    with pytest.raises(AttributeError):
        twin.horizon = 9
    with pytest.raises(ValueError, match="shape"):
        twin.parameters["w"] = np.ones(3)


def test_only_a_pickle_loses_the_functions():
    assert_same(copy.deepcopy(Labelled("a")).replace(horizon=5), game(horizon=5))
    with pytest.raises(ValueError, match="unpickled"):
        pickle.loads(pickle.dumps(game())).replace(dynamics=lambda x, u: x - u)


def test_a_new_horizon_is_traced_only_for_a_game_that_asks_for_the_stage():
    steady, varying = game(), {"dynamics": lambda x, u, t: x + t * u}
    assert steady.replace(horizon=5).derivatives is steady.derivatives
    assert_same(steady.replace(horizon=5).replace(players=[PLAYER]), game(horizon=5))
    assert_same(steady, game())
    assert_same(game(horizon=1, **varying).replace(horizon=5), game(horizon=5, **varying))


def test_a_solve_takes_all_the_parameters_as_one_vector():
    solver = Solver(game())
    by_name = solver.solve([0.0], parameters={"w": [3.0, 4.0], "r": 2.0})
    assert_array_equal(solver.solve([0.0], parameters=np.array([3.0, 4.0, 2.0])).states, by_name.states)
    for bad in (np.ones(2), np.array([1.0, np.nan, 1.0])):
        with pytest.raises(ValueError, match="parameters"):
            solver.solve([0.0], parameters=bad)


def test_a_solver_takes_up_a_new_discount_and_trust_region():
    traced, seen = game(), []
    solver = Solver(traced)
    solver.solve([0])
    traced.discount, traced.trust_region = 0.5, [0.1]
    solution = solver.solve([0], callback=lambda iterate: seen.append(iterate.states))
    assert_allclose(solution.costs, solve(game(discount=0.5), [0]).costs)
    assert np.abs(seen[1] - seen[0]).max() == pytest.approx(0.1)
    traced.trust_region[0] = -1
    with pytest.raises(ValueError, match="trust_region must be positive"):
        solver.solve([0])
