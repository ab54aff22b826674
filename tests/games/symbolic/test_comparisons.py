"""Constraints that are written as comparisons, or that return nothing."""

from functools import partial

import casadi
import numpy as np
import pytest
from numpy.testing import assert_allclose

from gfne_env.games import Game, Player, SharedConstraint
from gfne_env.solver import solve


def game(shared=(), **fields):
    fields = {"cost": lambda x, u: (x - 2) @ (x - 2) + u @ u, "terminal_cost": lambda x: -x[1]} | fields
    player = Player(control_size=2, name="ann", **fields)
    return Game(state_size=2, horizon=4, dynamics=lambda x, u: x + u, players=[player], shared=shared)


def rows(constraint, field="inequalities"):
    """The equalities and inequalities at x = (0.25, 0.5) and u = (1, 2)."""
    values = game(**{field: constraint}).run_at(0).function([0.25, 0.5], [1, 2], [])
    return values[2].nonzeros(), values[3].nonzeros()


@pytest.mark.parametrize("field", ["equalities", "inequalities"])
@pytest.mark.parametrize(
    ("constraint", "equalities", "inequalities"),
    [
        (lambda x, u: x[0] <= 1, [], [0.75]),
        (lambda x, u: x[0] > u[1], [], [-1.75]),
        (lambda x, u: x[0] == 1, [-0.75], []),
        (lambda x, u: x <= [1, np.inf], [], [0.75]),
        (lambda x, u: np.ones(2) >= np.abs(x - u), [], [0.25, -0.5]),
        (lambda x, u: np.array([[1, 1], [0, 2]]) @ x == u, [-0.25, -1], []),
        (lambda x, u: np.concatenate([x, u])[1:3] >= x[0], [], [0.25, 0.75]),
        (lambda x, u: casadi.vertcat(x[0], u[1]) <= 3, [], [2.75, 1]),
        (lambda x, u: [x[0] >= 0, (u[0] == 3, [x[1] <= 2])], [-2], [0.25, 1.5]),
        (lambda x, u: (x[0] >= -1) <= 2, [], [1.25, 1.75]),
        (lambda x, u: np.logical_and(x[0] <= 1, x[1] <= 1), [], [0.75, 0.5]),
        (lambda x, u: np.where(x[0] > 0, x[1], u[0]) <= 2, [], [1.5]),
    ],
)
def test_a_comparison_is_the_row_that_it_says(field, constraint, equalities, inequalities):
    assert rows(constraint, field) == (equalities, inequalities)


def test_values_indicators_and_comparisons_mix():
    def constraint(x, u):
        return [(x[0] > 0) * u[1], x[1] <= 2, np.where(x[0] > 1, 3, x[1]), 3 - (x[0] > 0)]

    assert rows(constraint) == ([], [2, 1.5, 0.5, 2])
    assert rows(lambda x, u: np.diag([1, 0]) @ x == 0, "equalities") == ([0.25, 0], [])
    indicated = game(cost=lambda x, u: x[0] > 0).run_at(0).function
    assert [float(indicated([x, 0], [0, 0], [])[1]) for x in (-1, 1)] == [0, 1]


@pytest.mark.parametrize("is_shared", [False, True])
@pytest.mark.parametrize(
    ("field", "comparison", "value"),
    [
        ("inequalities", lambda x, u: u <= 0.25, lambda x, u: 0.25 - u),
        ("equalities", lambda x, u, t: u[0] == t, lambda x, u, t: u[0] - t),
        ("state_inequalities", lambda x: x <= 1, lambda x: 1 - x),
        ("state_equalities", lambda x: x[0] == 2 * x[1], lambda x: x[0] - 2 * x[1]),
        ("terminal_inequalities", lambda x: x[0] >= 3, lambda x: x[0] - 3),
        ("terminal_equalities", lambda x: x == [1, -1], lambda x: x - [1, -1]),
    ],
)
def test_every_kind_of_constraint_is_obeyed(is_shared, field, comparison, value):
    games = (
        game([SharedConstraint(**{field: f})]) if is_shared else game(**{field: f})
        for f in (comparison, value)
    )
    solution, expected = (solve(each, [0, 0]) for each in games)
    assert solution.converged and np.abs(solution.states - solve(game(), [0, 0]).states).max() > 0.1
    assert_allclose(solution.states, expected.states, atol=1e-8)


def forgetful(x, u, limit=1):
    limit - x[0]


def forgetful_by_stage(x, u, t):
    if t > 1:
        1 - x[0]


@pytest.mark.parametrize(
    ("constraint", "words"),
    [
        (lambda x, u: x[0] != 1, "uses !="),
        (lambda x, u: np.logical_or(x[0] <= 1, x[1] <= 1), "combines comparisons"),
        (lambda x, u: (x[0] <= 1) * (x[1] <= 1), "combines comparisons"),
        (lambda x, u: 10 * (x[0] <= 1), "combines comparisons"),
        (lambda x, u: np.where(u[0] > 0, x[0] <= 1, x[1] <= 1), "combines comparisons"),
        (lambda x, u: u[0] <= (x[0] > 0), "compares the result of a comparison"),
        (lambda x, u: 0 <= x[0] <= 1, "branches on a symbol"),
        (lambda x, u: np.all(x <= 1), "branches on a symbol"),
        (lambda x, u: np.array([x[0], u[0]]) <= 1, "branches .* casadi.vertcat"),
        (lambda x, u: [x[0]] == 1, "returns False"),
        (lambda x, u: np.diag([1, 0]) @ x >= 1, "returns False"),
        (lambda x, u: 0 * x[0] >= 1, "has a comparison, in entry 0, that is False"),
        (forgetful, "returns None"),
        (forgetful_by_stage, "returns None"),
        (partial(forgetful, limit=2), "returns None"),
        (lambda x, u: forgetful(x, u), "returns None"),
        (lambda x, u: [x[1], forgetful(x, u)], "returns None"),
    ],
)
@pytest.mark.parametrize("field", ["equalities", "inequalities"])
def test_what_cannot_be_obeyed_is_refused_by_name(field, constraint, words):
    with pytest.raises(ValueError, match=f"^{field} of ann at stage 0 {words}"):
        game(**{field: constraint})


def test_a_function_may_choose_to_have_no_constraints():
    is_on = False

    def switched(x, u):
        if is_on:
            return x[0]

    for constraint in (
        switched,
        lambda x, u: x[0] if is_on else None,
        lambda x, u: None if not is_on else x[0],
        lambda x, u: [x[0] if is_on else None],
        lambda x, u: [],
        lambda x, u, t: switched(x, u),
    ):
        assert rows(constraint) == ([], [])
    assert rows(lambda x, u, t: t > 1 and x[0] - 1) == ([], [0])
