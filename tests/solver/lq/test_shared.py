"""Shared constraints, against closed forms, equal penalties and IPOPT."""

import numpy as np
import pytest
from lq_oracles import gap_to_penalty, random_data
from numpy.testing import assert_allclose
from public_games import economics, motion

from gfne_env.games import Game, Player, SharedConstraint
from gfne_env.solver import Solver, best_replies, solve

REMEDIES = [{}, {"singular_stages": "merge"}, {"information": "open-loop"}]


def one_shot(first=None, second=None, shared=(), weight=1.0):
    """Ann wants 1 and Bob 2."""
    players = [
        Player(name="ann", control_size=1, cost=lambda x, u: (u[0] - 1) ** 2, inequalities=first),
        Player(name="bob", control_size=1, cost=lambda x, u: weight * (u[1] - 2) ** 2, inequalities=second),
    ]
    return Game(state_size=1, horizon=1, dynamics=lambda x, u: x, players=players, shared=shared)


def room(x, u):
    return 1 - u[0] - u[1]


@pytest.mark.parametrize("options", [*REMEDIES, {"method": "paper"}, {"method": "smoothed"}])
@pytest.mark.parametrize(
    ("arguments", "scale"),
    [
        ({"shared": [SharedConstraint(inequalities=room)]}, 1),
        ({"shared": [SharedConstraint(inequalities=room, players=["bob", 0])]}, 1),
        ({"first": room, "second": room}, 1),
        ({"first": room, "second": lambda x, u: 4 - 4 * (u[1] + u[0])}, 4),
    ],
)
def test_one_multiplier_acts_on_both_however_the_constraint_is_given(arguments, scale, options):
    solution = solve(one_shot(**arguments, weight=3), [0], **options)
    assert solution.converged and all(solution.second_order)
    assert_allclose(solution.controls, [[-0.5, 1.5]], atol=1e-6)  # 2 (1 - u0) = 6 (2 - u1) = 3
    assert [gamma[0, 0] for gamma in solution.multipliers.inequality] == pytest.approx([3, 3 / scale])
    assert [constraint.player for constraint in solution.active_set] == [0, 1]


@pytest.mark.parametrize("options", REMEDIES)
def test_a_player_at_its_own_limit_leaves_the_rest_to_the_other(options):
    game = one_shot(lambda x, u: u[0] - 0.25, shared=[SharedConstraint(inequalities=room)])
    solution = solve(game, [0], **options)
    assert_allclose(solution.controls, [[0.25, 0.75]], atol=1e-6)
    assert solution.converged and solution.multipliers.inequality[0][0] == pytest.approx([1, 2.5])


def test_constraints_that_only_look_alike_are_not_shared():
    solution = solve(one_shot(room, lambda x, u: np.where(u[0] < -50, 0, 9) + room(x, u)), [0])
    assert solution.converged and solution.controls[0] == pytest.approx([-1, 2])


@pytest.mark.parametrize("weight", [1e-9, 1e9])
def test_the_player_with_far_less_at_stake_gives_way(weight):
    solution = solve(one_shot(room, room, weight=weight), [0])
    assert solution.converged and solution.controls[0] == pytest.approx(
        [1, 0] if weight < 1 else [-1, 2], abs=1e-6
    )


def test_the_river_basin_has_its_published_variational_equilibrium():
    solution = solve(economics.river_basin(horizon=1).game, [21.145, 16.028, 2.726])
    assert solution.converged
    assert_allclose(solution.controls[0], [21.145, 16.028, 2.726], atol=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_shared_rows_are_the_limit_of_equal_penalties(seed):
    rng = np.random.default_rng(seed)
    data = random_data(rng, sizes=(1, 1, 2), n=4, T=5)
    for stage, owners, controls in [(5, (0, 1), False)] * 3 + [(1, (0, 2), True), (3, (2,), False)]:
        _, _, a, b = data.random_row(rng, stage, 0, controls)
        data.equalities += [(stage, owner, a, b) for owner in owners]
    game = data.game()
    solution = solve(game, data.x0)
    assert solution.converged, solution.message
    assert all(reply.solved and abs(reply.gain) < 1e-5 for reply in best_replies(game, solution))
    # Beyond these weights the oracle's own rounding shows.
    assert gap_to_penalty(data, solution, 1e7) < max(gap_to_penalty(data, solution, 1e5) / 20, 1e-6)


def test_a_symmetric_game_has_a_symmetric_answer():
    swap = motion.shared_swap()
    solution = solve(swap.game, swap.nominal)
    assert solution.converged and all(solution.second_order)
    assert_allclose(solution.states[:, :4], -solution.states[:, 4:], atol=1e-5)
    assert_allclose(*solution.multipliers.inequality)


def test_in_open_loop_a_potential_game_has_the_optimum_of_the_summed_costs():
    swap = motion.shared_swap()
    solution = Solver(swap.game, information="open-loop").solve(swap.nominal)
    assert solution.converged and solution.costs.sum() == pytest.approx(49.96437, abs=1e-4)  # by IPOPT


def test_bounds_that_everyone_lists_stay_their_owners():
    def game(own_only):
        players = [
            Player(
                control_size=1,
                cost=lambda x, u, i=i: (x[i] - [4, -2][i]) ** 2 + 0.025 * u[i] ** 2 + 0.1 * x[0] * x[1],
                inequalities=lambda x, u, own=i if own_only else slice(2): [2 - u[own], 2 + u[own]],
            )
            for i in range(2)
        ]
        return Game(state_size=2, horizon=8, dynamics=lambda x, u: x + 0.1 * u, players=players)

    own, everyone = solve(game(True), [0, 1]), solve(game(False), [0, 1])
    assert own.converged and everyone.converged
    assert_allclose(everyone.states, own.states, atol=1e-6)
