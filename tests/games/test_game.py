"""Defining games: what is accepted, and what the errors say."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gfne_env.games import Game, LinearConstraint, LQGame, LQPlayer, Player
from gfne_env.solver import solve


def game(dynamics=lambda x, u: x + u, **functions):
    player = Player(**{"control_size": 2, "name": "ann", "cost": lambda x, u: u @ u} | functions)
    return Game(
        state_size=2, horizon=4, dynamics=dynamics, players=[player], parameters={"path": np.eye(4, 2)}
    )


@pytest.mark.parametrize(
    ("functions", "words"),
    [
        ({"cost": lambda x, u: u**2}, "cost of ann at stage 0 must return a scalar, got 2"),
        ({"cost": lambda x, u: None}, "cost of ann at stage 0 must return a scalar"),
        (
            {"cost": lambda x, u, t: u @ u if t < 2 or x[0] > 0 else 0},
            "cost of ann at stage 2 branches on a symbol",
        ),
        ({"terminal_cost": lambda x: max(x[0], 0)}, "terminal_cost of ann at stage 4 branches"),
        ({"inequalities": lambda x, u: math.sin(x[0])}, "inequalities of ann at stage 0 contains NaN"),
        ({"equalities": lambda x, u: x[0] - np.inf}, "equalities of ann at stage 0 contains NaN or infinity"),
        ({"cost": lambda x, u: u[2]}, "cost of ann at stage 0 raised IndexError"),
        ({"cost": lambda x, u, goal: 0}, "cost of ann must take"),
        ({"cost": 3}, "cost of ann must be a function"),
        ({"dynamics": lambda x, u: x[0]}, "dynamics at stage 0 must return 2 values"),
        ({"control_size": 0}, "control_size of ann"),
    ],
)
def test_errors_name_the_function_player_and_stage(functions, words):
    with pytest.raises(ValueError, match=words):
        game(**functions)


def test_stages_and_parameters_are_asked_for_by_name():
    solution = solve(game(cost=lambda x, u, path, t: np.sum((u - path[t]) ** 2)), [0, 0])
    assert_allclose(solution.controls, np.eye(4, 2), atol=1e-12)


def test_a_function_is_traced_once_however_often_it_is_solved():
    calls = []
    traced = game(cost=lambda x, u, path: calls.append(x.dtype) or (u - path[0]) @ (u - path[0]))
    for first_stage in range(4):
        solution = solve(traced, [0, 0], parameters={"path": np.full((4, 2), 3.0)}, first_stage=first_stage)
        assert_allclose(solution.controls, 3.0)
    assert calls.count(object) == 1


@pytest.mark.filterwarnings("error")
def test_ordinary_numpy_works_on_symbols():
    def dynamics(x, u):
        x += np.array([[np.cos(x[0]), 0], [0, 2]]) @ u * np.where(x[1] > 9, 0.5, 1.0)
        return [x[:1], np.maximum(x[1], -9)]

    solution = solve(game(dynamics, cost=lambda x, u: np.linalg.norm(np.append(u - 1, 1.0))), [0, 0])
    assert_allclose(solution.states[1], [1, 2], atol=1e-5)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"B": np.ones((3, 1))}, r"B of player 0 must have shape \(2, 1\)"),
        ({"Q": [[1, 0], [0, np.nan]]}, r"Q of player 0 is not finite at index \[1, 1\]"),
        ({"R": np.ones((5, 1, 1))}, "R of player 0 must have shape"),
        ({"equalities": [LinearConstraint(x=[1, 2, 3])]}, "x in equalities of player 0"),
        ({"inequalities": [LinearConstraint(u=[1], stages=[3])]}, "names stage 3"),
    ],
)
def test_bad_matrices_are_named(changes, words):
    with pytest.raises(ValueError, match=words):
        LQGame(A=np.eye(2), horizon=3, players=[LQPlayer(**{"B": [[0], [1]], "R": [[1]]} | changes)])
