"""Minima are preferred, and a saddle is called one."""

import numpy as np
import pytest
from public_games import control, motion

from gfne_env.games import Game, Player, rk4
from gfne_env.solver import Guess, Status, best_replies, solve


def double_well(players=1):
    """Zero controls are stationary, and each control's minima are at 1 and -1."""
    wells = [Player(control_size=1, cost=lambda x, u, i=i: (u[i] ** 2 - 1) ** 2) for i in range(players)]
    return Game(state_size=1, horizon=3, dynamics=lambda x, u: x + u.sum(), players=wells)


@pytest.mark.parametrize("players", [1, 2])
@pytest.mark.parametrize("options", [{}, {"method": "smoothed"}, {"information": "open-loop"}])
def test_a_guess_on_a_saddle_ends_at_a_minimum(players, options):
    solution = solve(double_well(players), [0], **options)
    assert solution.message.startswith("Converged") and all(solution.second_order)
    assert np.abs(solution.controls) == pytest.approx(1, abs=1e-6)


def test_saddles_can_be_accepted():
    solution = solve(double_well(), [0], accept_saddles=True)
    assert solution.converged and solution.saddle_stages == ((0, 1, 2),) and not solution.controls.any()
    assert solution.message.startswith("Saddle") and "No minimum" not in solution.message


def test_a_pendulum_that_hangs_exactly_still_swings_up():
    solution = solve(control.crocoddyl_cartpole().game, [0, np.pi, 0, 0])
    assert solution.converged and all(solution.second_order) and solution.costs[0] < 10_000  # hanging: 20,005


@pytest.mark.parametrize("creep", [0, 1e-3, 0.1])
def test_a_car_at_rest_finds_its_way_sideways(creep):
    """At the guess the controls can hardly move it sideways, to first order."""
    driver = Player(control_size=2, cost=lambda x, u: u @ u, terminal_equalities=lambda x: x - [0, 1, 0])
    move = rk4(lambda x, u: [u[0] * np.cos(x[2]), u[0] * np.sin(x[2]), u[1]], 0.1)
    game = Game(state_size=3, horizon=30, dynamics=move, players=[driver])
    solution = solve(game, [0, 0, 0], Guess(controls=np.full((30, 2), creep)))
    assert solution.converged and all(solution.second_order), solution.message
    (reply,) = best_replies(game, solution)
    assert reply.solved and reply.gain < 1e-4


def test_where_there_is_only_a_saddle_the_message_begins_with_that():
    hill = Player(control_size=1, cost=lambda x, u: -((u[0] - 1) ** 2))
    solution = solve(Game(state_size=1, horizon=2, dynamics=lambda x, u: x + u, players=[hill]), [0])
    assert solution.status is Status.CONVERGED and solution.saddle_stages == ((0, 1),)
    chase = motion.pursuit_evasion(pursuer=2, evader=1)
    for found in (solution, solve(chase.game, chase.nominal)):
        assert found.message.startswith("Saddle") and "may have none" in found.message
