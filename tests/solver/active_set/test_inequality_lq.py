"""Inequality-constrained LQ games against SciPy, IPOPT and the dense system."""

import copy
from functools import cache

import numpy as np
import pytest
import scipy.optimize
from lq_oracles import dense_system, random_data
from numpy.testing import assert_allclose

from gfne_env.solver import Status, best_replies, solve

METHODS = ["auto", "smoothed", "paper"]


def with_bounds(data, limit):
    T, n, m = data.shape
    owners = np.repeat(range(len(data.sizes)), data.sizes)
    for t in range(T):
        data.inequalities += [
            (t, owners[j], s * np.eye(n + m)[n + j], limit) for j in range(m) for s in (1, -1)
        ]
    return data


def rollout(data, flat):
    T, _, m = data.shape
    x, zs = data.x0, []
    for t, u in enumerate(flat.reshape(T, m)):
        zs.append(np.concatenate([x, u]))
        x = data.A[t] @ x + data.B[t] @ u + data.c[t]
    return np.array([*zs, np.concatenate([x, np.zeros(m)])])


def optimum(data):
    """Of player 0's cost over everybody's controls, under everybody's constraints."""

    def cost(flat):
        z = rollout(data, flat)
        return np.einsum("ta,tab,tb", z, data.H[0], z) / 2 + np.sum(data.h[0] * z)

    def rows(flat):
        z = rollout(data, flat)
        return [a @ z[t] + b for t, _, a, b in data.inequalities]

    start = np.zeros(data.shape[0] * data.shape[2])
    # The rollout is affine, so its slopes are differences over whole units.
    moves = np.array([rollout(data, unit) for unit in np.eye(len(start))]) - rollout(data, start)
    row_slopes = np.array([moves[:, t] @ a for t, _, a, _ in data.inequalities])

    def slopes(flat):
        return np.einsum(
            "kta,ta->k", moves, np.einsum("tab,tb->ta", data.H[0], rollout(data, flat)) + data.h[0]
        )

    constraints = {"type": "ineq", "fun": rows, "jac": lambda _: row_slopes}
    return scipy.optimize.minimize(cost, start, jac=slopes, constraints=constraints, tol=1e-12)


def solve_once(game, *arguments, **options):
    """A game is compiled for its second solve, which takes longer than these solves do. A copy is not."""
    return solve(copy.deepcopy(game), *arguments, **options)


@cache
def one_player(seed):
    rng = np.random.default_rng(seed)
    data = with_bounds(random_data(rng, sizes=(2,), T=5), 0.6)
    feasible = rollout(data, rng.uniform(-0.6, 0.6, 10))
    for t in (1, 2, 3, 4, 5, 5):
        _, _, a, _ = data.random_row(rng, t, 0, controls=False)
        data.inequalities.append((t, 0, a, 0.05 - a @ feasible[t]))
    return data.game(), data.x0, optimum(data)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(12))
def test_one_player_finds_the_optimum(seed, method):
    game, start, best = one_player(seed)
    solution = solve_once(game, start, method=method)
    assert solution.converged, solution.message
    assert solution.active_set
    assert_allclose(solution.controls.ravel(), best.x, atol=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_players_with_one_cost_find_its_optimum(seed):
    data = with_bounds(random_data(np.random.default_rng(seed), shared_cost=True), 0.4)
    solution = solve(data.game(), data.x0)
    assert solution.converged, solution.message
    assert_allclose(solution.controls.ravel(), optimum(data).x, atol=1e-4)


def assert_equilibrium(data, game, solution):
    held = copy.deepcopy(data)
    for c in solution.active_set:
        held.equalities.append([row for row in data.inequalities if row[:2] == c[:2]][c.index])
    values, _ = dense_system(held)
    assert_allclose(solution.controls, [values["u", t] for t in range(4)], atol=1e-5)
    assert all(values["mu", k] > -1e-6 for k in range(len(held.equalities)))
    assert np.abs(solution.controls).max() <= 0.5 + 1e-6
    tail = solve_once(game, solution.states[2], solution, first_stage=2)
    assert_allclose(tail.states, solution.states[2:], atol=1e-6)


def test_whatever_is_called_converged_is_an_equilibrium():
    """Some of these games have their solution on a kink, and there the solver must say so."""
    converged = dict.fromkeys(METHODS, 0)
    for seed in range(20):
        data = with_bounds(random_data(np.random.default_rng(seed)), 0.5)
        game, replied_to = data.game(), []
        for method in METHODS:
            solution = solve_once(game, data.x0, method=method)
            if not solution.converged:
                assert method == "paper" or solution.status is Status.SMOOTHED, solution.message
                continue
            converged[method] += 1
            assert_equilibrium(data, game, solution)
            policies = np.concatenate([solution.states, solution.controls, solution.gains], axis=None)
            if not any(np.abs(policies - other).max() < 1e-9 for other in replied_to):
                assert all(reply.solved and reply.gain < 1e-5 for reply in best_replies(game, solution))
                replied_to.append(policies)
    assert min(converged.values()) >= 10
