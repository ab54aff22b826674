"""Equality-constrained LQ games against closed forms and the paper's dense system."""

import numpy as np
import pytest
import scipy.linalg
from lq_oracles import basar_olsder, dense_system, gap_to_penalty, random_data
from numpy.testing import assert_allclose

from gfne_env.games import LQGame, LQPlayer
from gfne_env.solver import Solver, solve

SEEDS = range(8)


def assert_matches_dense(solution, data, blocks=None):
    values, gains = dense_system(data, blocks)
    T = data.shape[0]
    assert solution.converged, solution.message
    assert_allclose(solution.controls, [values["u", t] for t in range(T)], atol=1e-6)
    for i in range(len(data.sizes)):
        assert_allclose(
            solution.multipliers.dynamics[:, i], [values["lambda", i, t] for t in range(T)], atol=1e-5
        )
    for k, (t, i, *_) in enumerate(data.equalities):
        index = sum(row[:2] == (t, i) for row in data.equalities[:k])
        assert solution.multipliers.equality[i][t, index] == pytest.approx(values["mu", k][0], abs=1e-5)
    for key, psi in values.items():
        if key[0] == "psi":
            assert_allclose(
                np.delete(solution.multipliers.policy[key[2], key[1]], data.own(key[1])), psi, atol=1e-5
            )
    return gains


@pytest.mark.parametrize("seed", SEEDS)
def test_unconstrained_game_is_basar_and_olsders(seed):
    rng = np.random.default_rng(seed)
    data = random_data(rng, sizes=rng.integers(1, 3, size=1 + seed % 3).tolist(), T=6)
    solution = solve(data.game(), data.x0)
    assert solution.converged and all(solution.second_order)
    assert solution.iterations == 2  # one solves, one verifies
    for t, (K, k) in enumerate(basar_olsder(data)):
        x = rng.standard_normal(3)
        assert_allclose(solution.policy(t, x), K @ x + k, atol=1e-9)


def test_one_player_is_lqr():
    A, B, Q, R = np.array([[1.1, 0.3], [0, 1.05]]), np.array([[0], [0.5]]), np.eye(2), np.array([[2.0]])
    P = scipy.linalg.solve_discrete_are(A, B, Q, R)
    solution = solve(LQGame(A=A, players=[LQPlayer(B=B, Q=Q, R=R, terminal_Q=P)], horizon=30), [1, -1])
    assert_allclose(solution.gains, [-np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)] * 30, atol=1e-9)
    assert solution.costs[0] == pytest.approx(np.array([1, -1]) @ P @ [1, -1] / 2)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("remedy", ["constraint-to-go", "merge"])
def test_regular_stages_match_the_dense_system(seed, remedy):
    rng = np.random.default_rng(seed)
    data = random_data(rng, sizes=(2, 3))
    data.equalities = [data.random_row(rng, t, i) for t, i in [(0, 0), (1, 1), (2, 0), (2, 1), (4, 1)]]
    solution = solve(data.game(), data.x0, singular_stages=remedy)
    gains = assert_matches_dense(solution, data)
    assert_allclose(solution.gains, [gains[t] for t in range(4)], atol=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_merged_stages_match_the_dense_system(seed):
    rng = np.random.default_rng(seed)
    data = random_data(rng, sizes=(1, 2), T=6)
    data.equalities = [
        data.random_row(rng, 6, 0),
        data.random_row(rng, 6, 0),
        data.random_row(rng, 2, 1, False),
    ]
    solution = solve(data.game(), data.x0, singular_stages="merge")
    assert solution.observed_stages.tolist() == [0, 1, 1, 3, 4, 4]
    gains = assert_matches_dense(solution, data, blocks=[0, 1, 3, 4])
    assert_allclose(solution.gains, [gains[t] for t in range(6)], atol=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_open_loop_is_the_dense_system_without_reactions(seed):
    rng = np.random.default_rng(seed)
    data = random_data(rng)
    data.equalities = [data.random_row(rng, 4, 0), data.random_row(rng, 2, 1, controls=False)]
    solution = solve(data.game(), data.x0, information="open-loop")
    assert_matches_dense(solution, data, blocks=[0])
    assert not solution.gains.any()
    assert np.abs(solution.controls - solve(data.game(), data.x0).controls).max() > 1e-3


def over_constrained(seed):
    rng = np.random.default_rng(seed)
    data = random_data(rng, sizes=(1, 2), T=6)
    data.equalities = [data.random_row(rng, t, i, False) for t, i in [(6, 0), (6, 0), (5, 0), (2, 1)]]
    return data


@pytest.mark.parametrize("seed", SEEDS)
def test_constraint_to_go_is_the_limit_of_an_infinite_penalty(seed):
    data = over_constrained(seed)
    solution = solve(data.game(), data.x0)
    assert solution.converged, solution.message
    assert gap_to_penalty(data, solution, 1e9) < max(gap_to_penalty(data, solution, 1e7) / 20, 1e-6)


def test_merging_differs_from_constraint_to_go_where_the_others_could_react():
    data = over_constrained(0)
    merged, handed_back = (
        solve(data.game(), data.x0, singular_stages=r) for r in ("merge", "constraint-to-go")
    )
    assert merged.converged and handed_back.converged
    assert np.abs(merged.states - handed_back.states).max() > 1e-2


@pytest.mark.parametrize("seed", SEEDS)
def test_gains_are_the_derivatives_of_re_solved_subgames(seed):
    data = over_constrained(seed)
    solver = Solver(data.game())
    solution = solver.solve(data.x0)
    for t in (0, 1):
        for a, step in enumerate(np.eye(3) * 1e-2):
            moved = solver.solve(solution.states[t] + step, first_stage=t)
            slope = (moved.controls[0] - solution.controls[t]) / 1e-2
            assert_allclose(slope, solution.gains[t, :, a], rtol=1e-4, atol=1e-4)
