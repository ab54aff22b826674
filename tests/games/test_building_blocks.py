"""Integrators, stacking, bounds, state constraints and discounting, against what they abbreviate."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from gfne_env.games import Game, LQGame, LQPlayer, Player, SharedConstraint, euler, rk4, stack
from gfne_env.solver import solve


def swing(x, u):
    return [x[1], u[0] - np.sin(x[0])]


def game(player=None, **options):
    fields = {"control_size": 2, "name": "ann", "cost": lambda x, u: u @ u + (x - 3) @ (x - 3)} | (
        player or {}
    )
    defaults = {"state_size": 2, "horizon": 4, "dynamics": lambda x, u: x + u, "players": [Player(**fields)]}
    return Game(**defaults | options)


@pytest.mark.parametrize(("method", "order"), [(euler, 1), (rk4, 4)])
def test_integrators_have_their_order_and_work_on_numbers_and_symbols(method, order):
    exact = solve_ivp(lambda t, x: swing(x, [0.3]), (0, 0.5), [1.0, 0.5], rtol=1e-12, atol=1e-12).y[:, -1]
    coarse, fine = (method(swing, 0.5, substeps)([1.0, 0.5], [0.3]) for substeps in (8, 16))
    assert np.log2(np.linalg.norm(coarse - exact) / np.linalg.norm(fine - exact)) == pytest.approx(
        order, abs=0.1
    )
    traced = game({"control_size": 1}, dynamics=method(swing, 0.5, 8))
    assert_allclose(traced.rollout(np.array([1.0, 0.5]), [[0.3]], np.zeros(0))[1], coarse)


def test_stacked_parts_see_their_own_variables_and_ask_for_what_they_need():
    parts = [(lambda x, u, wind, gain=2: gain * u + wind, 1, 1), (lambda x, u, t: x + t * u, 1, 1)]
    stacked = game(dynamics=euler(stack(parts), 0.5), parameters={"wind": 4.0})
    states = stacked.rollout(np.array([0.0, 2.0]), np.ones((2, 2)), stacked.parameter_vector())
    assert_allclose(states, [[0, 2], [3, 3], [6, 5]])


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ({"control_bounds": (-1, [0.5, None])}, {"inequalities": lambda x, u: [u + 1, 0.5 - u[0]]}),
        ({"control_bounds": ([0.2, -np.inf], [0.2, 9])}, {"equalities": lambda x, u: u[0] - 0.2}),
        (
            {"state_bounds": (None, [1, np.inf]), "terminal_cost": lambda x: -x[0]},
            {
                "inequalities": lambda x, u: 1 - x[0],
                "terminal_inequalities": lambda x: 1 - x[0],
                "terminal_cost": lambda x: -x[0],
            },
        ),
        (
            {"state_equalities": lambda x, t: x[0] - t},
            {"equalities": lambda x, u, t: x[0] - t, "terminal_equalities": lambda x: x[0] - 4},
        ),
    ],
)
def test_short_forms_are_the_constraints_that_they_stand_for(short, long):
    first, second = solve(game(short), [0, 0]), solve(game(long), [0, 0])
    assert first.converged and first.active_set == second.active_set
    assert_allclose(first.states, second.states, atol=1e-7)
    assert np.abs(first.states - solve(game(), [0, 0]).states).max() > 0.1


def test_a_discount_weighs_the_stages_and_traces_once():
    calls = []
    short = game(
        {"cost": lambda x, u: calls.append(x.dtype) or u @ u + x @ x, "terminal_cost": lambda x: x[0]},
        discount=0.5,
    )
    long = game({"cost": lambda x, u, t: 0.5**t * (u @ u + x @ x), "terminal_cost": lambda x: x[0] / 16})
    player = LQPlayer(
        B=np.eye(2), R=2 * np.eye(2), Q=2 * np.eye(2), terminal_q=[1, 0], control_bounds=(-9, 9)
    )
    matrices = LQGame(A=np.eye(2), players=[player], horizon=4, discount=0.5)
    for each in (short, matrices):
        solution, expected = (solve(g, [1, 2], first_stage=1) for g in (each, long))
        assert_allclose(solution.states, expected.states, atol=1e-9)
        assert_allclose(solution.costs, expected.costs)
    assert calls.count(object) == 1


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: game({"control_bounds": (1, 0)}), "control_bounds of ann leave no room at index 0"),
        (lambda: game({"control_bounds": (np.nan, 0)}), "control_bounds of ann leave no room"),
        (lambda: game({"state_bounds": ([1, 2, 3], None)}), r"state_bounds of ann must be \(lower, upper\)"),
        (lambda: game({"state_bounds": 3}), r"state_bounds of ann must be \(lower, upper\)"),
        (lambda: game({"state_inequalities": lambda x, u: x}), r"state_inequalities of ann must take \(x\)"),
        (lambda: game(discount=1.5), "discount must be a positive number of at most 1"),
        (lambda: game(discount=1e-100), "floating point"),
        (lambda: game(shared=[SharedConstraint(players=["bob"])]), r"names from \['ann'\]"),
        (lambda: game(shared=[lambda x, u: x]), "list of SharedConstraint"),
        (lambda: rk4(swing, 0), "time_step"),
        (lambda: game(dynamics=rk4(lambda x, u: x[0], 0.1)), "rates must return 2 values"),
        (lambda: game(dynamics=stack([(swing, 2, 1)])), "2 states and 1 controls, and the game has 2 and 2"),
        (lambda: stack([swing]), r"list of \(function, state size, control size\)"),
    ],
)
def test_mistakes_are_named(make, words):
    with pytest.raises(ValueError, match=words):
        make()
