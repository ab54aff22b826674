"""Margins, against games that have them written in."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gfne_env.games import Game, Player
from gfne_env.solver import Margins, Solver, best_replies, solve

HORIZON = 8


def game(floor=lambda t: 0.0, goal=0.0):
    """Ann would sink, but must stay above a floor. Bob follows her, and ends at a goal."""
    ann = Player(
        control_size=1,
        cost=lambda x, u: u[0] ** 2 + (x[0] + 1) ** 2,
        state_inequalities=lambda x, t: None if floor(t) is None else x[0] - floor(t),
    )
    bob = Player(
        control_size=1,
        cost=lambda x, u: u[1] ** 2 + (x[1] - x[0]) ** 2,
        terminal_equalities=None if goal is None else lambda x: x[1] - goal,
    )
    return Game(state_size=2, horizon=HORIZON, dynamics=lambda x, u: x + u, players=[ann, bob])


@pytest.fixture(scope="module")
def plain():
    return game()


@pytest.mark.parametrize("seed", range(5))
def test_margins_equal_the_game_with_those_levels_and_last_for_one_solve(seed, plain):
    generator = np.random.default_rng(seed)
    levels = np.where(generator.random(HORIZON + 1) < 0.3, -np.inf, generator.uniform(-0.5, 0.8, HORIZON + 1))
    goal = [0.7, -np.inf][seed % 2]
    margins = Margins(inequality=[levels[:, None], 0], equality=[0, goal])
    written = game(lambda t: levels[t] if levels[t] > -np.inf else None, goal if goal > 0 else None)
    expected = solve(written, [1, 0])
    for method in ("auto", "smoothed", "paper"):
        solver = Solver(plain, method=method)
        before = solver.solve([1, 0])
        solution = solver.solve([1, 0], before, margins=margins)
        assert solution.converged
        assert_allclose(solution.states, expected.states, atol=1e-5)
        assert all(reply.solved and abs(reply.gain) < 1e-5 for reply in best_replies(plain, solution))
        assert_allclose(solver.solve([1, 0], solution).states, before.states, atol=1e-5)


@pytest.mark.parametrize(
    ("margins", "words"),
    [
        (0.1, "must be a Margins"),
        (Margins(inequality=[0]), "each of the 2 players"),
        (Margins(inequality=[np.zeros((3, 1)), 0]), r"player 0 must be numbers that broadcast to \(9, 1\)"),
        (Margins(equality=[0, np.nan]), "finite"),
    ],
)
def test_bad_margins_are_named(margins, words, plain):
    with pytest.raises(ValueError, match=words):
        solve(plain, [1, 0], margins=margins)
