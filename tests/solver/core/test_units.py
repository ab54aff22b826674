"""The units of cost, length and time change nothing, and nor does discounting."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from public_games import control, economics

from gfne_env import load_scenario
from gfne_env.agents import FreewaySolver, start_state
from gfne_env.games import Game, Player, euler
from gfne_env.solver import Solver, Status, best_replies, solve

pytestmark = pytest.mark.filterwarnings("error")


def two_boats(costs=(1.0, 1.0), metre=1.0, second=1.0):
    """Two unicycles with bounds, an island and exact goals. Gives the game, its start and x's units."""
    state_units = np.tile([metre, metre, metre / second, 1.0], 2)
    control_units = np.array([metre / second**2, 1 / second])

    def rates(x, u):
        return [
            [v * np.cos(h), v * np.sin(h), own]
            for (_, _, v, h), own in zip(x.reshape(2, 4), u.reshape(2, 2), strict=True)
        ]

    def boat(i):
        def cost(x, u):
            boats, own = (x / state_units).reshape(2, 4), u[2 * i : 2 * i + 2] / control_units
            return costs[i] * (own @ own + (boats[i, 2] - 1) ** 2 + 0.05 * (boats[0, 0] - boats[1, 0]) ** 2)

        return Player(
            control_size=2,
            cost=cost,
            control_bounds=(-0.45 * control_units, 0.45 * control_units),
            state_inequalities=lambda x: (x[4 * i] - 3 * metre) ** 2 + x[4 * i + 1] ** 2 - metre**2,
            terminal_equalities=lambda x: x[4 * i + 1] - [0.5, -2.0][i] * metre,
        )

    game = Game(state_size=8, horizon=16, dynamics=euler(rates, 0.4 * second), players=[boat(0), boat(1)])
    return game, np.array([0, 0.4, 1, 0, -1, -3, 0.3, 0]) * state_units, state_units


@pytest.fixture(scope="module")
def plain():
    solution = solve(*two_boats()[:2])
    assert solution.converged and solution.phase == "finish" and solution.active_set
    return solution


@pytest.mark.parametrize("costs", [(1e-9, 1), (1, 1e9), (1e9, 1e-9), (1e-9, 1e-9), (1e9, 1e9)])
def test_multiplying_a_players_cost_changes_nothing(costs, plain):
    game, start, _ = two_boats(costs)
    solution = solve(game, start)
    assert solution.converged and solution.iterations == plain.iterations
    assert_allclose(solution.states, plain.states, atol=1e-7)
    assert_allclose(solution.costs / costs, plain.costs, rtol=1e-7)
    assert all(r.solved and r.gain < 1e-6 * solution.costs[r.player] for r in best_replies(game, solution))


@pytest.mark.parametrize("factor", [1e-9, 1e9])
@pytest.mark.parametrize(
    "options", [{"information": "open-loop"}, {"singular_stages": "merge"}, {"method": "smoothed"}]
)
def test_that_holds_with_every_option(factor, options):
    usual, scaled = (solve(*two_boats((each, 1))[:2], **options) for each in (1, factor))
    assert usual.converged and scaled.converged
    assert_allclose(scaled.states, usual.states, atol=1e-6)


@pytest.mark.parametrize(
    ("metre", "second"), [(1e3, 1), (1e-3, 1), (1, 1e3), (1, 1 / 60), (1e-3, 1 / 3600), (1e3, 1e3)]
)
def test_other_units_of_length_and_time_give_the_same_answer(metre, second, plain):
    game, start, units = two_boats(metre=metre, second=second)
    solution = solve(game, start)
    assert solution.converged, solution.message
    assert_allclose(solution.states / units, plain.states, atol=1e-4)


@pytest.mark.parametrize("discount", [0.9, 0.3])
def test_late_subgames_of_a_discounted_game_play_as_early_ones(discount):
    solver = Solver(economics.duopoly(400, discount).game)
    early, late = solver.solve([1, 1]), solver.solve([1, 1], first_stage=150)
    assert early.converged and late.converged
    assert_allclose(late.controls[0], early.controls[0], atol=1e-6)
    assert discount != 0.9 or late.controls[0, 0] == pytest.approx(0.27271, abs=1e-5)


@pytest.mark.parametrize(("horizon", "discount"), [(100, 0.9), (60, 0.5), (30, 0.01)])
def test_a_heavily_discounted_fish_war_has_its_closed_form_at_every_stage(horizon, discount):
    war = economics.fish_war(horizon, discount)
    solution, weight, shares = solve(war.game, war.nominal, war.guess), 1.0, []
    for _ in range(horizon):
        shares.insert(0, 1 / (2 + discount * weight / 2))
        weight = 1 + discount * weight / 2
    assert solution.converged, solution.message
    assert_allclose(solution.controls[:, 0] / solution.states[:-1, 0], shares, rtol=1e-5)


def test_a_fish_war_too_long_for_the_iteration_is_never_falsely_converged():
    war = economics.fish_war(200, 0.9)
    solution = solve(war.game, war.nominal, war.guess)
    assert solution.status in (Status.CONVERGED, Status.APPROXIMATE)
    assert solution.controls[0] == pytest.approx(1.1 / 3.1, abs=1e-6 if solution.converged else 0.01)


@pytest.mark.parametrize("effort", [1e-4, 1e-9, 1e-14])
def test_control_costs_may_be_near_zero(effort):
    problem = control.double_integrator_limits(effort)
    solution = solve(problem.game, problem.nominal)
    (reply,) = best_replies(problem.game, solution)
    assert solution.status is Status.CONVERGED and reply.solved and abs(reply.gain) < 1e-5


@pytest.mark.parametrize("name", ["paper", "paper-selfish"])
def test_on_the_papers_game_no_tolerance_is_looser_than_an_absolute_one(name):
    freeway = FreewaySolver(load_scenario(name))
    state = start_state(freeway.scenario, 0)
    freeway.solve(state, freeway.guess(state, next(freeway.orders(state, ["car_0", "car_1"]))))
    scales = freeway.solver._work.scales
    assert max(scales.gradient.max(), 1e-4 * scales.largest.max(), scales.value.max()) <= 1
    assert scales.multiplier.max() <= 1 + 1e-9
