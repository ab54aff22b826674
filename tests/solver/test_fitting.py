"""Derivatives against closed forms and cold finite differences, and fits against the data's parameters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from public_games import PROBLEMS

from gfne_env import load_scenario
from gfne_env.agents import FreewaySolver, start_state
from gfne_env.games import Game, Player, SharedConstraint
from gfne_env.solver import Solver, fit_parameters, sensitivities, solve

START = np.array([0.5, -1.0, 0.2])
TRUE = {"goals": np.array([1.4, -0.6]), "care": np.array(0.7)}


def tug(unit=1.0):
    """Its gains move with the parameters. `idle` does nothing, and `twin` what `care` does."""

    def player(i):
        def cost(x, u, goals, care, twin):
            together = care * twin * (x[0] - x[1]) ** 2 if i else 0.3 * x[2] ** 4
            return (x[i] - goals[i] / unit) ** 2 + u[i] ** 2 + together

        return Player(control_size=1, cost=cost, control_bounds=(-0.6, 0.6))

    return Game(
        state_size=3,
        horizon=12,
        dynamics=lambda x, u: [
            x[0] + 0.4 * u[0] + 0.1 * np.sin(x[1]),
            x[1] + 0.4 * u[1],
            0.8 * x[2] + 0.2 * x[0] * u[1],
        ],
        players=[player(0), player(1)],
        parameters={"goals": np.array([1.0, 0.0]) * unit, "care": 0.3, "twin": 1.0, "idle": 2.0},
    )


GAME = tug()


def cold_slope(game, start, name, at, step=1e-4, **options):
    sides = []
    for change in (step, -step):
        values, moved = {k: v.copy() for k, v in game.parameters.items()}, np.array(start)
        (moved if name is None else values[name])[at] += change
        sides.append(Solver(game, tolerance=1e-11, **options).solve(moved, parameters=values))
        assert sides[-1].converged
    return [
        (getattr(sides[0], part) - getattr(sides[1], part)) / (2 * step) for part in ("states", "controls")
    ]


@pytest.mark.parametrize("information", ["feedback", "open-loop"])
def test_derivatives_agree_with_cold_finite_differences(information):
    solution = solve(GAME, START, information=information)
    found = sensitivities(GAME, solution, information=information)
    assert solution.active_set and not found.switching and not found.states["idle"].any()
    for name, at in [("goals", (0,)), ("goals", (1,)), ("care", ()), (None, (0,)), (None, (2,))]:
        ours = (
            (found.states[name], found.controls[name])
            if name
            else (found.states_by_start, found.controls_by_start)
        )
        for mine, theirs in zip(
            ours, cold_slope(GAME, START, name, at, information=information), strict=True
        ):
            assert_allclose(mine[(..., *at)], theirs, atol=2e-5)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_derivatives_follow_the_units_of_a_parameter_even_at_zero(unit):
    plain, scaled = (sensitivities(game, solve(game, START), "goals") for game in (GAME, tug(unit)))
    assert_allclose(scaled.states["goals"] * unit, plain.states["goals"], atol=1e-4)


def test_derivatives_in_the_freeway_game():
    scenario = load_scenario("lane-change")
    freeway, start = FreewaySolver(scenario), start_state(scenario, 0)
    guess = freeway.guess(start, next(freeway.orders(start, scenario.passing_order)))
    found = sensitivities(freeway.game, freeway.solve(start, guess))
    step = np.zeros_like(start.goals)
    step[1, 1] = 1e-4
    up, down = (
        freeway.solve(start._replace(goals=start.goals + s), guess, tolerance=1e-11) for s in (step, -step)
    )
    assert_allclose(found.states["goals"][..., 1, 1], (up.states - down.states) / 2e-4, atol=1e-3)


@pytest.mark.parametrize(("target", "slope"), [(0.5, 1.0), (0.9999, 1.0), (1.0001, 0.0), (1.5, 0.0)])
def test_near_a_switch_the_derivative_is_of_this_side_and_that_is_said(target, slope, recwarn):
    chaser = Player(control_size=1, cost=lambda x, u, target: (u[0] - target) ** 2, control_bounds=(None, 1))
    game = Game(
        state_size=1, horizon=1, dynamics=lambda x, u: x + u, players=[chaser], parameters={"target": target}
    )
    found = sensitivities(game, solve(game, [0.0]))
    assert found.controls["target"].item() == pytest.approx(slope, abs=1e-6)
    is_near = abs(target - 1) < 0.1
    assert found.switching == ("target",) * is_near and len(recwarn) == is_near


def test_derivatives_refuse_what_is_no_solution_of_that_game():
    with pytest.raises(ValueError, match="its status is iteration_limit"):
        sensitivities(GAME, solve(GAME, START, max_iterations=1))
    with pytest.raises(ValueError, match="these options"):
        sensitivities(GAME, solve(GAME, START, information="open-loop"))
    with pytest.raises(ValueError, match="unknown parameter 'gaols'"):
        sensitivities(GAME, solve(GAME, START), "gaols")


def observed(seed, noise, missing=0.0):
    generator = np.random.default_rng(seed)
    states = solve(GAME, START + generator.normal(0, 0.3, 3), parameters=TRUE).states
    return np.where(generator.random(states.shape) < missing, np.nan, generator.normal(states, noise))


@pytest.mark.filterwarnings("error")
def test_exact_data_give_the_exact_parameters_and_leave_the_game_alone():
    fit = fit_parameters(GAME, observed(0, 0.0), list(TRUE))
    assert fit.success and fit.warning is None and fit.residual < 1e-5 and GAME.parameters["care"] == 0.3
    for name, value in TRUE.items():
        assert_allclose(fit.parameters[name], value, atol=1e-3)
    again = solve(GAME, fit.solutions[0].states[0], parameters=fit.parameters)
    assert_allclose(again.states, fit.solutions[0].states, atol=1e-5)


@pytest.mark.filterwarnings("ignore:The data do not determine")
def test_noisy_fits_with_gaps_are_as_far_off_as_their_standard_errors_say():
    scores = []
    for seed in range(0, 24, 2):
        fit = fit_parameters(GAME, [observed(seed, 0.02, 0.3), observed(seed + 1, 0.02, 0.3)[:8]], list(TRUE))
        assert fit.success and len(fit.solutions) == 2 and 0.01 < fit.residual < 0.03
        scores += [np.ravel((fit.parameters[k] - TRUE[k]) / fit.standard_errors[k]) for k in TRUE]
    assert 0.6 < np.sqrt(np.mean(np.concatenate(scores) ** 2)) < 1.5


def test_a_state_that_is_never_observed_is_recovered():
    whole = observed(1, 0.0)
    fit = fit_parameters(GAME, whole * [1, np.nan, 1], ["goals[1]", "care"], parameters={"goals": [1.4, 0.0]})
    assert_allclose(fit.solutions[0].states, whole, atol=1e-3)


@pytest.mark.parametrize("noise", [0.0, 0.01])
@pytest.mark.parametrize(("extra", "named"), [("idle", {"idle"}), ("twin", {"care", "twin"})])
def test_parameters_that_the_data_do_not_determine_are_named(extra, named, noise):
    with pytest.warns(UserWarning, match="do not determine"):
        fit = fit_parameters(GAME, observed(2, noise), [*TRUE, extra])
    assert set(fit.undetermined) == named and extra in fit.warning and np.isinf(fit.standard_errors[extra])
    assert (np.abs(fit.parameters["goals"] - TRUE["goals"]) < 3 * fit.standard_errors["goals"] + 1e-3).all()


def test_bounds_hold_and_running_out_is_said():
    assert (
        0.499
        < fit_parameters(GAME, observed(0, 0.0), list(TRUE), bounds={"care": (0, 0.5)}).parameters["care"]
        <= 0.5
    )
    with pytest.warns(UserWarning, match="max_evaluations"):
        assert not fit_parameters(GAME, observed(0, 0.0), list(TRUE), max_evaluations=2).success


@pytest.mark.filterwarnings("ignore:.*only approximate")
@pytest.mark.parametrize("side", [1, -1])
def test_a_fit_in_contact_follows_the_equilibrium_that_was_seen(side):
    def robot(i):
        def cost(x, u, haste):
            return haste[i] * np.sum((x[2 * i : 2 * i + 2] - [2 - 4 * i, 0]) ** 2) + 5 * np.sum(
                u[2 * i : 2 * i + 2] ** 2
            )

        return Player(control_size=2, cost=cost)

    apart = SharedConstraint(state_inequalities=lambda x: np.sum((x[:2] - x[2:]) ** 2) - 1)
    game = Game(
        state_size=4,
        horizon=20,
        dynamics=lambda x, u: x + 0.3 * u,
        players=[robot(0), robot(1)],
        shared=[apart],
        parameters={"haste": [1.0, 1.0]},
    )
    played = solve(game, [-2, 0.1 * side, 2, 0], parameters={"haste": [1.8, 0.6]})
    assert played.multipliers.inequality[0].max() > 0.01
    fit = fit_parameters(game, np.random.default_rng(0).normal(played.states, 0.01), "haste")
    assert_allclose(fit.parameters["haste"], [1.8, 0.6], rtol=0.1)
    assert (
        fit.success == (fit.solutions[0].status != "approximate") == ("approximate" not in str(fit.warning))
    )


def test_the_derivatives_of_a_smoothed_solution_predict_a_move():
    problem = PROBLEMS["roundabout"]()
    solver = Solver(problem.game)
    solution = solver.solve(problem.nominal, problem.guess)
    found, step = (
        sensitivities(problem.game, solution),
        np.random.default_rng(0).normal(0, 0.01, len(problem.nominal)),
    )
    change = solver.solve(problem.nominal + step, solution, tolerance=1e-10).states - solution.states
    assert solution.status == "smoothed"
    assert np.linalg.norm(found.states_by_start @ step - change) < 0.2 * np.linalg.norm(change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"states": np.zeros((14, 3))}, "or fewer rows"),
        ({"states": [np.zeros((5, 3)), np.zeros((5, 2))]}, r"states\[1\] must have shape"),
        ({"states": np.full((5, 3), np.nan)}, "no observation"),
        ({"states": np.full((5, 3), np.inf)}, "infinite"),
        ({"states": []}, "array"),
        ({"names": "gaols"}, "unknown parameter"),
        ({"names": "goals[2]"}, "no entry"),
        ({"names": []}, "at least one"),
        ({"noise": [1, 0, 1]}, "noise must be positive"),
        ({"starts": [0, 0]}, "starts must have shape"),
        ({"bounds": {"idle": (0, 1)}}, "fitted names"),
        ({"bounds": {"care": (1, 2)}}, "hold its default"),
        ({"parameters": [None, None]}, "list of 1 for the trajectories"),
        ({"max_iterations": 1}, "no solution at its default"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        fit_parameters(GAME, **{"states": observed(0, 0.0), "names": "care"} | change)
