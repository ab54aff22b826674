"""Every method, on games that are solved by hand and small enough for kernels that run as plain Python."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gfne_env.games import Game, Player, SharedConstraint
from gfne_env.solver import Solver, Status, solve

pytestmark = pytest.mark.every_mode
METHODS = [{}, {"method": "smoothed"}, {"method": "paper"}, {"singular_stages": "merge"}]


def tug(shared=(), **first):
    """Both push one point, for two stages, and each wants it to end at 0."""
    players = [
        Player(control_size=1, cost=lambda x, u, i=i: u[i] ** 2, terminal_cost=lambda x: x @ x, **own)
        for i, own in enumerate([first, {}])
    ]
    return Game(
        state_size=1, horizon=2, dynamics=lambda x, u: x + u[0] + u[1], players=players, shared=shared
    )


@pytest.mark.parametrize("options", METHODS)
def test_feedback_play(options):
    """Last, u = -x / 3, which leaves each a value of 2 x^2 / 9. So first, u = -2 x / 13."""
    solver = Solver(tug(), **options)
    solution = solver.solve([13.0])
    assert solution.converged
    assert_allclose(solution.controls, [[-2, -2], [-3, -3]], atol=1e-5)
    assert_allclose(solver.solve([3.0], solution, first_stage=1).controls, [[-1, -1]], atol=1e-5)


def test_open_loop_play():
    """Each of the four controls is minus the last state."""
    assert_allclose(solve(tug(), [5.0], information="open-loop").controls, -1)


@pytest.mark.parametrize("options", METHODS)
def test_a_bound_that_binds(options):
    """The first pushes by 1 each time. The other plans alone, and pushes by a third of the 9 that remain."""
    solution = solve(tug(control_bounds=(-1, 1)), [11.0], **options)
    assert solution.converged
    assert_allclose(solution.controls, [[-1, -3], [-1, -3]], atol=1e-5)


def test_a_shared_constraint_is_kept_by_both():
    """Last, each goes half the way to 1, for a value of (x - 1)^2 / 4. So first, u = -(x - 1) / 6."""
    solution = solve(tug([SharedConstraint(terminal_equalities=lambda x: x - 1)]), [7.0])
    assert solution.converged
    assert_allclose(solution.controls, [[-1, -1], [-2, -2]], atol=1e-5)


def test_a_constraint_is_handed_back_to_the_stage_that_can_keep_it():
    player = Player(control_size=1, cost=lambda x, u: u @ u, terminal_equalities=lambda x: x - [1, 0])
    game = Game(state_size=2, horizon=2, dynamics=lambda x, u: [x[0] + x[1], x[1] + u[0]], players=[player])
    assert_allclose(solve(game, [0, 0]).controls, [[1], [-1]])


def test_a_maximum_is_left_for_a_minimum():
    player = Player(control_size=1, cost=lambda x, u: (u[0] ** 2 - 1) ** 2)
    solution = solve(Game(state_size=1, horizon=1, dynamics=lambda x, u: x + u, players=[player]), [0.0])
    assert solution.converged and abs(solution.controls[0, 0]) == pytest.approx(1, abs=1e-5)


def test_what_is_not_finite_ends_in_a_status():
    player = Player(control_size=1, cost=lambda x, u: np.sqrt(x[0]) + u @ u)
    game = Game(state_size=1, horizon=2, dynamics=lambda x, u: x + u, players=[player])
    assert solve(game, [-1.0]).status is Status.NON_FINITE
