"""Finite differences of warm solves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

from gfne_env.games import Game, Player, euler
from gfne_env.solver import Margins, Solver

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def swing():
    players = [
        Player(
            control_size=1,
            cost=lambda x, u, w, i=i: w[i] * (x[0] - 1 - i) ** 2 + u[i] ** 2,
            terminal_inequalities=None if i else lambda x: x[1] - 1.2,
        )
        for i in (0, 1)
    ]
    move = euler(lambda x, u: [x[1], u[0] + u[1] - np.sin(2 * x[0])], 0.3)
    return Solver(Game(state_size=2, horizon=8, dynamics=move, players=players, parameters={"w": [1.0, 1.0]}))


@pytest.mark.parametrize("step", [1e-9, 1e-7, 1e-6])
@pytest.mark.parametrize("what", ["parameter", "start", "margin"])
def test_warm_differences_agree_with_cold_ones(what, step, swing):
    def controls(change, guess=None, **options):
        start, weights = [change * (what == "start"), 0], [1 + change * (what == "parameter"), 1]
        margins = Margins(inequality=[change, 0]) if what == "margin" else None
        solution = swing.solve(start, guess, parameters={"w": weights}, margins=margins, **options)
        assert solution.converged
        return solution

    ahead, behind = (controls(change, tolerance=1e-11).controls for change in (1e-4, -1e-4))
    base = controls(0.0)
    assert base.active_set and controls(0.0, base).iterations == 1
    assert_allclose(
        (controls(step, base).controls - base.controls) / step, (ahead - behind) / 2e-4, atol=1e-3
    )


def test_at_a_later_stage_only_a_solve_from_the_plans_own_state_is_a_difference(swing):
    base = swing.solve([0, 0])

    def tail(change, guess=None, push=0.0, **options):
        weights = {"w": [1 + change, 1]}
        return swing.solve(base.states[2] + push, guess, parameters=weights, first_stage=2, **options)

    ahead, behind = (tail(change, tolerance=1e-11).controls for change in (1e-4, -1e-4))
    slopes = (tail(1e-9, base).controls - tail(0.0, base).controls) / 1e-9
    assert_allclose(slopes, (ahead - behind) / 2e-4, atol=1e-3)
    played_on = tail(1e-9, base, push=1e-10)
    assert played_on.converged and played_on.iterations == 1


def test_least_squares_over_warm_solves_recovers_a_parameter(swing):
    truth, warm = swing.solve([0, 0]), swing.solve([0, 0], parameters={"w": [0.7, 0.9]})

    def misfit(w):
        return (swing.solve([0, 0], warm, parameters={"w": w}).controls - truth.controls).ravel()

    assert_allclose(least_squares(misfit, [0.7, 0.9]).x, 1, atol=1e-4)
