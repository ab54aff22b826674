"""A traced function must be the user's own, and an honest one is never refused."""

import itertools
import math

import casadi
import numpy as np
import pytest

from gfne_env.games import Game, Player, rk4

SPLINE = casadi.interpolant("spline", "bspline", [np.arange(5.0)], np.arange(5.0) ** 2)


def game(dynamics=lambda x, u: x + u, horizon=4, **fields):
    player = Player(**{"control_size": 2, "name": "ann", "cost": lambda x, u: u @ u} | fields)
    return Game(state_size=2, horizon=horizon, dynamics=dynamics, players=[player], parameters={"w": 2.0})


def cost_at(traced, x, stage=0):
    return float(traced.run_at(stage).function(x, [0, 0], traced.parameter_vector())[1])


def in_a_buffer(x, u):
    buffer = np.zeros(2)
    buffer[:] = x
    return np.nansum(buffer)


@pytest.mark.parametrize(
    "cost",
    [
        lambda x, u: max(0, 1e-4 - math.hypot(x[0] - 713, x[1] + 88)) ** 2,
        lambda x, u: 5.0 if abs(float(x[0]) - 713) < 1e-6 else 0.0,
        lambda x, u, w: 1.0 if math.sqrt(w) > 1e12 else 0.0,
        lambda x, u: np.fmax(0, x.astype(float)).sum(),
        in_a_buffer,
    ],
)
def test_a_symbol_that_becomes_a_float_is_caught_where_it_happens(cost):
    method = casadi.SX.__float__
    with pytest.raises(
        ValueError, match=r"cost of ann at stage 0 .*line \d+ of .*test_verification.py turns"
    ):
        game(cost=cost)
    assert casadi.SX.__float__ is method


def forgiving(x, u):
    try:
        return u @ u + max(x[0], 0)
    except RuntimeError:
        return u @ u


@pytest.mark.parametrize(
    ("fields", "where"),
    [
        ({"cost": forgiving}, "cost of ann at stage 0"),
        ({"cost": lambda x, u, t: forgiving(x, u) if t == 3 else 0}, "cost of ann at stage 3"),
        ({"cost": lambda x, u: u @ u + isinstance(x[0], float) * x[1]}, "cost of ann at stage 0"),
        ({"cost": lambda x, u: forgiving(x / 1e8 - 1, u / 1e8)}, "cost of ann at stage 0"),
        (
            {"terminal_inequalities": lambda x: (x[0] * np.eye(2))[0]},
            "terminal_inequalities of ann at stage 4",
        ),
        (
            {"dynamics": rk4(lambda x, u: (x[0] * np.arange(4)).reshape((2, 2)) @ u, 0.1)},
            "dynamics at stage 0",
        ),
    ],
)
def test_a_trace_that_differs_from_the_function_is_refused(fields, where):
    with pytest.raises(ValueError, match=f"^{where} is not the same function on symbols as on numbers"):
        game(**fields)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("cost", "expected"),
    [
        (lambda x, u: SPLINE(x[0]) + casadi.sumsqr(x), 17),
        (lambda x, u: np.sum(np.exp(casadi.vertcat(x[0] - 2, x[1] - 3)) * np.array([1, 2])), 3),
        (lambda x, u: x[0].is_symbolic() * x[1], 3),
        (lambda x, u: np.maximum(np.log(x[0] - 1), -1) + np.sqrt(x[1] + 1), 2),
        (lambda x, u: (x[0] > 0) + (x[1] > 0), 2),
        (lambda x, u: (x[0] + 1e9) - 1e9, 2),
        (lambda x, u: 1e9 * np.logaddexp(0, x[0] - 2), 1e9 * math.log(2)),
        (lambda x, u: np.sin(1e9 * (x @ x - 13)), 0),
        (lambda x, u: math.sqrt(4) * float(casadi.SX(3)) * x[0], 12),
    ],
)
def test_honest_functions_pass(cost, expected):
    assert cost_at(game(cost=cost), [2, 3]) == pytest.approx(expected)


@pytest.mark.parametrize("unit", 10.0 ** np.arange(-9, 10, 3))
def test_units_do_not_matter(unit):
    def cost(x, u):
        y = x / unit
        return np.linalg.norm(y - [2, -1]) + np.exp(y[0] - 2) - 1 + np.cos(y[1] - 3) + np.log(y[0] / 2)

    dynamics = rk4(lambda x, u: [x[1], u[0] - unit * np.sin(x[0] / unit) - x[1] ** 3 / unit**2], 0.5, 4)
    assert cost_at(game(dynamics, cost=cost), [2 * unit, 3 * unit]) == pytest.approx(5)


@pytest.mark.parametrize("weights", [[1, 2], [1, 1, 2], [1, 2, 2, 1], [1, 1, 1, 1, 5], range(7)])
@pytest.mark.parametrize("source", [itertools.cycle, lambda weights: iter([*weights] * 4)])
def test_a_function_that_keeps_state_is_traced_in_order(weights, source):
    remaining = source(weights)
    traced = game(cost=lambda x, u, t: next(remaining) * x[0], horizon=6)
    assert [cost_at(traced, [1, 0], t) for t in range(6)] == [*weights, *weights, *weights][:6]
