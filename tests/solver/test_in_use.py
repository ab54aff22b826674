"""What users do with a solver: watch it, control by it, plot it and check it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from public_games import control

from gfne_env.games import Game, Player, euler
from gfne_env.solver import Options, Phase, RecedingHorizon, best_replies, plot_solution, solve

# Matplotlib 3.10.0 itself uses names that pyparsing has since deprecated.
pytestmark = pytest.mark.filterwarnings("error", "ignore:'.*' .*deprecated.* use ':DeprecationWarning")
step = euler(lambda x, u: [x[1], u[0] + u[1] - np.sin(x[0])], 0.2)


def tug(**first):
    players = [
        Player(
            **{"control_size": 1, "cost": lambda x, u, goal: (x[0] - goal) ** 2 + 0.1 * u[0] ** 2} | first
        ),
        Player(
            control_size=1, cost=lambda x, u: x[1] ** 2 + u[1] ** 2, inequalities=lambda x, u: 2 * u[1] + 0.4
        ),
    ]
    return Game(state_size=2, horizon=15, dynamics=step, players=players, parameters={"goal": 0.3})


def test_a_callback_sees_every_iterate_and_the_solution_names_its_phase():
    problem, seen = control.double_integrator_limits(), []
    solution = solve(problem.game, problem.nominal, callback=seen.append)
    assert [(it.phase, it.iterations, it.residual) for it in seen] == list(solution.history)
    assert list(dict.fromkeys(it.phase for it in seen)) == [Phase.ACTIVE_SET, Phase.APPROACH, Phase.FINISH]
    assert solution.phase is Phase.FINISH and not seen[0].controls.any()
    assert_allclose(seen[-1].states, solution.states, atol=0)
    assert solve(problem.game, problem.nominal, solution).phase is Phase.ACTIVE_SET


def test_an_error_in_the_callback_ends_the_solve():
    with pytest.raises(ZeroDivisionError):
        solve(tug(), [1, 0], callback=lambda iterate: 1 / 0)


def test_the_controller_keeps_its_bounds_through_disturbances_and_reaches_the_goal():
    controller, state = RecedingHorizon(tug(control_bounds=(-0.5, 0.5))), np.array([1.0, 1.0])
    generator, controls = np.random.default_rng(0), []
    for k in range(90):
        controls.append(controller.control(state, {"goal": 0.1}))
        state = step(state, controls[-1]) + (k < 30) * generator.normal(0, 0.05, 2)
    assert np.min(controls, axis=0).tolist() == pytest.approx([-0.5, -0.2], abs=1e-12)
    assert np.max(controls, axis=0)[0] <= 0.5 and abs(state[0] - 0.1) < 0.02


def test_a_shrinking_horizon_replays_the_solution_and_then_ends():
    game = tug(terminal_equalities=lambda x: x - [1, 0])
    controller, state, planned = RecedingHorizon(game, shrinking=True), np.zeros(2), solve(game, [0, 0])
    for expected in planned.states[1:]:
        state = step(state, controller.control(state))
        assert_allclose(state, expected, atol=1e-5)
    with pytest.raises(RuntimeError, match="reset"):
        controller.control(state)
    controller.reset()
    assert_allclose(controller.control([0, 0]), planned.controls[0], atol=1e-6)


def test_an_unfinished_solve_is_announced_and_still_keeps_the_bounds():
    controller = RecedingHorizon(tug(control_bounds=(0.1, 0.5)), max_iterations=2)
    with pytest.warns(UserWarning, match="unfinished"):
        assert 0.1 <= controller.control([3, 0])[0] <= 0.5


def test_the_affine_policy_does_not_leave_its_bounds_silently():
    solution = solve(tug(control_bounds=(-0.5, 0.5)), [0.3, 0])
    affine = solution.controls[0] + solution.gains[0] @ [5, 0]
    with pytest.warns(UserWarning, match="outside the bounds"):
        assert_allclose(solution.policy(0, [5.3, 0]), affine)
    assert_allclose(solution.policy(0, [5.3, 0], clip=False), affine)
    assert_allclose(solution.policy(0, [5.3, 0], clip=True), np.clip(affine, [-0.5, -0.2], [0.5, np.inf]))


def test_the_plot_shows_states_controls_active_constraints_and_convergence(tmp_path):
    game = tug(control_bounds=(-0.5, 0.5), name="$a^$")
    solution = solve(game, [1.5, 0])
    figure = plot_solution(game, solution, state_names=["angle", "rate"])
    states, controls, active, convergence = figure.axes
    assert_allclose(states.lines[1].get_ydata(), solution.states[:, 1])
    assert_allclose(controls.lines[0].get_ydata()[:-1], solution.controls[:, 0])
    assert sum(len(line.get_xdata()) for line in active.lines) == len(solution.active_set) > 0
    assert sum(len(line.get_xdata()) for line in convergence.lines) == len(solution.history)
    figure.savefig(tmp_path / "solution.png")
    with pytest.raises(ValueError, match="state_names must be a list of 2"):
        plot_solution(game, solution, state_names=["angle"])


@pytest.mark.parametrize("first_stage", [0, 4])
def test_best_replies_cope_with_rows_that_the_start_has_decided(first_stage):
    """The point must stay on a line. Its first two positions are decided, and the last row repeats one."""
    player = Player(
        control_size=2,
        cost=lambda x, u: u @ u + (x[0] - 1) ** 2,
        state_equalities=lambda x: x[0] - x[1],
        terminal_equalities=lambda x: 2 * x[1] - 2 * x[0],
        state_inequalities=lambda x: x[0],
    )
    game = Game(state_size=4, horizon=10, dynamics=euler(lambda x, u: [x[2:], u], 0.3), players=[player])
    solved, unfinished = (
        solve(game, np.zeros(4), first_stage=first_stage, max_iterations=n) for n in (100, 1)
    )
    (reply,), (better,) = best_replies(game, solved), best_replies(game, unfinished)
    assert solved.converged and reply.solved and abs(reply.gain) < 1e-6
    assert better.solved and better.gain == pytest.approx(unfinished.costs[0] - solved.costs[0], abs=1e-5)


@pytest.mark.parametrize(
    "price",
    [3, np.float32(3), np.int8(3), np.array(3), np.array(3, np.float16), [3, 3], np.full(2, 3, np.float32)],
)
def test_a_price_may_be_any_kind_of_number(price):
    """At 3 for each unit, it pays to fall short of 5 until the cost's slope 2 u is 3."""
    players = [
        Player(
            control_size=1, cost=lambda x, u, i=i: u[i] ** 2, terminal_inequalities=lambda x, i=i: x[i] - 5
        )
        for i in range(2)
    ]
    game = Game(state_size=2, horizon=1, dynamics=lambda x, u: x + u, players=players)
    assert_allclose(solve(game, [0, 0], violation_price=price).controls, 1.5, atol=1e-6)


def test_options_hold_plain_values_of_their_own():
    prices = np.array([1, 2])
    options = Options(
        violation_price=prices, tolerance=np.float32(0.5), max_iterations=np.uint8(9), convexify=np.False_
    )
    prices[0] = -1
    held = options.violation_price, options.tolerance, options.max_iterations, options.convexify
    assert repr(held) == "((1.0, 2.0), 0.5, 9, False)"


@pytest.mark.parametrize(
    "wrong",
    [
        {"violation_price": [[1, 2]]},
        {"violation_price": []},
        {"violation_price": 1j},
        {"convexify": "no"},
        {"accept_saddles": np.ones(2)},
        {"tolerance": None},
    ],
)
def test_an_option_of_the_wrong_kind_is_named(wrong):
    with pytest.raises(ValueError, match=f"{min(wrong)} must be"):
        Options(**wrong)
