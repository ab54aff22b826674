"""Fits against closed forms and against the parameters that made their data."""

import warnings

import numpy as np
import pytest
from fit_games import GAME, START, TRUE, follower, swap, swap_start
from numpy.testing import assert_allclose

from gfne_env.games import Game, Player, SharedConstraint, euler
from gfne_env.solver import Solver, Status, fit_parameters, solve

STAGES = np.arange(21.0)
LINE = follower(lambda p, t: p[0] + p[1] * t, [1.0, 1.0])
LEVEL = follower(lambda p, t: p, 1.0)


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
    for seed in range(0, 12, 2):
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


def regress(game, values, **arguments):
    """Fit a follower to those values of the stages, from a known start."""
    return fit_parameters(game, np.array(values)[:, None], "p", starts=[values[0]], **arguments)


def noisy(values, noise, seed=0):
    return values + noise * np.random.default_rng(seed).normal(size=21) * (STAGES > 0)


@pytest.mark.parametrize("is_stated", [True, False])
def test_a_linear_fit_is_weighted_least_squares(is_stated):
    noise = 0.01 * (1 + STAGES * is_stated)
    values = noisy(3 - 0.5 * STAGES, noise)
    fit = regress(LINE, values, noise=noise[:, None] if is_stated else None)
    design = np.column_stack([np.ones(20), STAGES[1:]]) / noise[1:, None]
    expected, (squares,), *_ = np.linalg.lstsq(design, values[1:] / noise[1:])
    variance = 1 if is_stated else squares / (21 - 2)
    errors = np.sqrt(variance * np.diag(np.linalg.inv(design.T @ design)))
    assert_allclose(fit.parameters["p"], expected, atol=0.05 * errors.min())
    assert_allclose(fit.standard_errors["p"], errors, rtol=1e-3)
    assert fit.residual == pytest.approx(np.sqrt(np.mean((fit.solutions[0].states[:, 0] - values) ** 2)))
    assert fit.success and not (fit.misfit or fit.warning) and fit.evaluations < 6


@pytest.mark.parametrize(
    ("law", "default", "truth"),
    [
        *((lambda p, t: p, default, 5.0) for default in (0.0, 1e-300, 1e-9, -1e9)),
        (lambda p, t: 1e-6 * p, 0.0, 5e6),
        (lambda p, t: np.tanh(1e9 * p), 0.0, 5e-10),
        (lambda p, t: p / (1 + p), 1e4, 4.0),
    ],
)
def test_a_default_of_any_size_leads_to_the_truth(law, default, truth):
    fit = regress(follower(law, default, horizon=3), [0, *[law(truth, 0)] * 3], bounds={"p": (-1e9, None)})
    assert fit.success and fit.parameters["p"] == pytest.approx(truth, rel=1e-5) and fit.evaluations < 40


@pytest.mark.filterwarnings("ignore:The residuals")
def test_bounds_hold_for_each_entry():
    fit = regress(LINE, 3 - 0.5 * STAGES, bounds={"p": ([None, 0.25], [2, None])})
    assert fit.success and fit.parameters["p"][1] == pytest.approx(0.25, abs=1e-2)
    fit = regress(LINE, 3 + 2 * STAGES, bounds={"p": np.array([[0, 0], [2.5, 9]])})
    assert fit.success and 2.49 < fit.parameters["p"][0] <= 2.5


def test_running_out_is_said():
    with pytest.warns(UserWarning, match="stopped at max_evaluations, 2,") as caught:
        fit = fit_parameters(GAME, observed(0, 0.0), list(TRUE), max_evaluations=2)
    assert not fit.success and fit.evaluations == 2 and caught[0].filename == __file__
    assert "jumps" not in fit.warning


@pytest.mark.parametrize("law", [lambda p, t: p - 9 * (p > 2), lambda p, t: p + 1e-9 * np.sqrt(2 - p)])
def test_a_fit_that_is_stopped_by_a_jump_or_by_the_end_of_the_solutions_is_no_success(law):
    game = follower(law, 1.0, horizon=3)
    for seen in ([0, 3, 3, 3], [np.nan, np.nan, np.nan, 3]):  # the second has no observation to spare
        with pytest.warns(UserWarning, match="short of a minimum, where the equilibrium jumps"):
            fit = fit_parameters(game, np.array(seen)[:, None], "p", starts=[0.0], noise=0.01)
        assert fit.misfit and not fit.success and fit.parameters["p"] == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize(
    ("law", "truth"), [(lambda p, t: np.abs(p) + 2 * p, 1.0), (lambda p, t: 3 * np.sqrt(-p), -1.0)]
)
def test_a_default_with_no_derivative_is_left_by_a_secant(law, truth):
    game = follower(law, 0.0, horizon=3)
    assert regress(game, [0, 3, 3, 3]).parameters["p"] == pytest.approx(truth, abs=1e-5)


def test_errors_that_rest_on_a_secant_say_so():
    with pytest.warns(UserWarning, match="rest on coarse secants"):
        fit = regress(
            follower(lambda p, t: np.abs(p - 1) + 2 * p, 1.0, horizon=4), [0, 2, 2, 2, 2], noise=0.06
        )
    assert fit.standard_errors["p"] == pytest.approx(0.03, rel=0.2)  # the shallower side has the slope 1


def test_an_error_is_widened_where_the_effect_levels_off():
    game, values = follower(lambda p, t: 1 / p, 1.0, horizon=4), [0, 1, 1, 1, 1]
    assert regress(game, values, noise=0.02).standard_errors["p"] == pytest.approx(0.01)
    end = 1 + 2 * regress(game, values, noise=0.4).standard_errors["p"]
    assert 3 <= 4 * ((1 - 1 / end) / 0.4) ** 2 <= 4  # the rise of the squares there
    assert regress(game, values, noise=0.4, bounds={"p": (0.5, 1.2)}).standard_errors["p"] == pytest.approx(
        0.2
    )
    with pytest.warns(UserWarning, match="do not determine p"):
        assert np.isinf(regress(game, values, noise=1.3).standard_errors["p"])


@pytest.mark.parametrize(
    ("default", "truth", "error", "is_named"),
    [
        (9, 1, 0.4, False),
        (9, 1, 0.6, True),
        (9, -1, 0.4, False),
        (9, 0, 0.015, True),
        (-9, 0, 0.008, False),
        (0, 0, 0.008, False),
        (0.1, 0, 0.008, True),
    ],
)
def test_an_entry_is_named_if_its_error_is_over_half_its_size_unless_it_is_plainly_zero(
    default, truth, error, is_named, recwarn
):
    fit = regress(LEVEL, [0, *[truth] * 4], noise=2 * error, parameters={"p": default})
    assert fit.standard_errors["p"] == pytest.approx(error)
    assert fit.undetermined == ("p",) * is_named and len(recwarn) == is_named


def test_a_parameter_with_no_effect_stays_where_it_is_however_narrow_its_bounds():
    with pytest.warns(UserWarning, match="do not determine idle"):
        fit = fit_parameters(
            GAME, observed(0, 0.0), [*TRUE, "idle"], parameters={"idle": 0.0}, bounds={"idle": (0, 1e-20)}
        )
    assert fit.success and fit.parameters["idle"] <= 1e-20


def test_play_that_is_zero_throughout_is_fitted():
    fit = fit_parameters(LEVEL, [[np.nan], [0], [0], [0]], "p", parameters={"p": 0.0})
    assert fit.success and fit.parameters["p"] == 0 == fit.residual and fit.standard_errors["p"] < 1e-9


def test_with_no_observation_to_spare_the_noise_is_unknown():
    with pytest.warns(UserWarning, match="do not determine"):
        assert np.isinf(fit_parameters(LEVEL, [[np.nan], [2.0]], "p", starts=[0.0]).standard_errors["p"])


def test_with_no_observation_to_spare_a_stated_noise_still_tests_the_residual():
    def fit_within(most):
        return fit_parameters(
            LEVEL, [[np.nan], [2.0]], "p", starts=[0.0], noise=0.01, bounds={"p": (0, most)}
        )

    assert fit_within(3.0).warning is None is fit_within(1.99).warning
    with pytest.warns(UserWarning, match="^The residuals are 50 times the stated noise"):
        assert fit_within(1.5).standard_errors["p"] == pytest.approx(0.5, rel=0.01)


def test_residuals_that_are_too_large_are_said_and_widen_the_errors():
    values = 2 + 0.03 * (-1) ** STAGES
    with pytest.warns(
        UserWarning, match=r"^The residuals are 3 times the stated noise\. The game, the noise"
    ):
        fit = regress(LEVEL, values, noise=0.01)
    assert fit.misfit and fit.standard_errors["p"] == pytest.approx(0.03 / np.sqrt(20), rel=1e-3)


@pytest.mark.filterwarnings("ignore:The residuals")
def test_noise_in_the_dynamics_is_mostly_said_and_then_the_errors_are_not_small():
    game = follower(lambda p, t: p * t, 1.0)
    fits = [regress(game, 2 * STAGES + np.cumsum(noisy(0 * STAGES, 0.05, seed))) for seed in range(12)]
    said = [fit for fit in fits if fit.misfit and "too regular" in fit.warning]
    scores = [(fit.parameters["p"] - 2) / fit.standard_errors["p"] for fit in said]
    assert len(said) >= 8 and np.median(np.abs(scores)) < 2  # the usual formula gives about 5


def test_a_smoothed_contact_is_recovered_exactly_and_through_noise():
    game, scores = swap(), []
    solver, goals = Solver(game), game.parameters["goals"]
    plays = (solver.solve(swap_start(np.random.default_rng(seed))) for seed in range(200))
    for k, played in zip(range(3), (each for each in plays if each.status == "smoothed"), strict=False):
        if k == 0:
            fit = fit_parameters(game, played.states, "goals", starts=played.states[0])
            assert fit.success and fit.residual < 1e-3
            assert_allclose(fit.parameters["goals"], goals, atol=1e-3)
        seen = np.random.default_rng(k).normal(played.states, 0.01)
        with warnings.catch_warnings(action="ignore"):
            fit = fit_parameters(
                game, seen, "goals", noise=0.01, starts=played.states[0], parameters={"goals": 0.7 * goals}
            )
        scores.append((fit.parameters["goals"] - goals) / fit.standard_errors["goals"])
        assert fit.misfit or fit.standard_errors["goals"].max() < 0.02
    assert np.sqrt(np.mean(np.square(scores))) < 1.5


def drivers(count):
    """Unicycles that steer for the line y = 0, and care by their weights for a speed of 1."""

    def driver(i):
        def cost(x, u, weights):
            return (
                x[4 * i + 1] ** 2
                + weights[i] * (x[4 * i + 3] - 1) ** 2
                + 2 * np.sum(u[2 * i : 2 * i + 2] ** 2)
            )

        return Player(control_size=2, cost=cost)

    def rates(x, u):
        cars = zip(x.reshape(-1, 4), u.reshape(-1, 2), strict=True)
        return [[s[3] * np.cos(s[2]), s[3] * np.sin(s[2]), a[0], a[1]] for s, a in cars]

    players, weights = [driver(i) for i in range(count)], {"weights": np.full(count, 4.0)}
    return Game(
        state_size=4 * count, horizon=15, dynamics=euler(rates, 0.15), players=players, parameters=weights
    )


def positions(game, start, noise, seed=0):
    seen = np.random.default_rng(seed).normal(solve(game, start).states, noise)
    seen[:, 2::4] = seen[:, 3::4] = np.nan
    return seen


def test_positions_alone_give_the_weights_and_the_start():
    game, start = drivers(2), np.array([0, 0.5, 2.8, 2.0, 1, -0.5, -0.4, -0.6])  # one begins in reverse
    seen = positions(game, start, 0.002)
    fit = fit_parameters(
        game,
        seen,
        "weights",
        noise=0.002,
        bounds={"weights": (0, None)},
        parameters={"weights": [0.0, 1.0]},
    )
    assert (np.abs(fit.parameters["weights"] - 4) < 3 * fit.standard_errors["weights"]).all()
    assert fit.standard_errors["weights"].max() < 0.5 and fit.warning is None
    assert_allclose(np.cos(fit.solutions[0].states[0] - start), 1, atol=1e-3)


def test_several_trajectories_agree_on_the_accounts_of_their_starts():
    """Those that cruise at the wanted speed look alike forwards and, with no weight on it, in reverse."""
    game, starts = drivers(1), [[0, 0.1, 3, 1], [0, -0.1, -3, 1], [0, 0.5, 2.8, -0.6]]
    seen = [positions(game, start, 0.005, k) for k, start in enumerate(starts)]
    fit = fit_parameters(
        game, seen, "weights", noise=0.005, bounds={"weights": (0, None)}, parameters={"weights": [0.0]}
    )
    assert abs(fit.parameters["weights"] - 4) < 3 * fit.standard_errors["weights"] < 2
    assert_allclose([each.states[0, 3] for each in fit.solutions], [1, 1, -0.6], atol=0.05)


@pytest.mark.filterwarnings("ignore:The data do not determine")
@pytest.mark.parametrize(("worse_by", "sign"), [(0.0, 1), (2.0, -1), (3.5, 1), (4.5, 1)])
def test_an_interval_reaches_over_each_account_that_fits_nearly_as_well(worse_by, sign):
    """The hidden state acts by its square, so p is 1 or 3 by its sign. One observation tells against -1."""
    player = Player(control_size=1, cost=lambda x, u, p: (u[0] - sign * p - x[1]) ** 2)
    game = Game(
        state_size=4,
        horizon=4,
        dynamics=lambda x, u: [x[1] ** 2, x[1], u[0], np.tanh(20 * x[1])],
        players=[player],
        parameters={"p": 0.0},
    )
    seen = np.array([[0, np.nan, 0, 0], *[[1, np.nan, 2, np.nan]] * 3, [1, np.nan, 2, 1]])
    noise = np.full(seen.shape, 0.1)
    noise[-1, -1] = 2 / np.sqrt(worse_by + 1e-9)
    seen[1:, 0] += [0.12, -0.12, 0.12, -0.12]
    fit = fit_parameters(game, seen, "p", noise=noise)
    own_error = 0.1 * np.sqrt(1 / 4 + 1 / 16)
    reach = 2 + np.sqrt(4 - worse_by) * own_error if worse_by < 4 else 2 * own_error
    assert fit.parameters["p"] == pytest.approx(sign, abs=3e-3)
    assert 2 * fit.standard_errors["p"] == pytest.approx(reach, abs=5e-3)


def test_a_partly_known_start_is_kept_and_the_rest_is_fitted():
    whole = observed(1, 0.0)
    fit = fit_parameters(GAME, whole, list(TRUE), starts=[whole[0, 0] + 1e-7, np.nan, None])
    assert fit.solutions[0].states[0, 0] == whole[0, 0] + 1e-7
    assert_allclose(fit.solutions[0].states, whole, atol=1e-4)


def test_known_parameters_may_differ_between_trajectories():
    seen = [(2 + slope * STAGES)[:, None] for slope in (0.5, -1.0)]
    fit = fit_parameters(LINE, seen, "p[0]", parameters=[{"p": [1, 0.5]}, {"p": [7, -1.0]}])
    assert_allclose(fit.parameters["p"], [2, 0.5], atol=1e-6)
    assert fit.standard_errors["p"][1] == 0 and list(fit.parameters) == ["p"]


def test_with_no_solution_to_begin_from_the_error_says_why():
    with pytest.raises(
        ValueError, match=r"no solution at its default parameters for trajectory 0.*Out of LQ solves"
    ):
        fit_parameters(GAME, observed(0, 0.0), "care", max_iterations=1)


@pytest.mark.filterwarnings("ignore:The data do not determine")
def test_a_widened_error_is_that_of_the_profile_likelihood():
    """It is a line in p[0] and 1 / p[1], so its interval has a closed form. The unit of p[0] is small."""
    game = follower(lambda p, t: 1e-9 * p[0] + t / p[1], [1e9, 1.0], horizon=4)
    fit = regress(game, [0, 2.5, 2.5, 3.5, 5.5], noise=0.5)
    slope_error = 0.5 / np.sqrt(5)
    assert fit.parameters["p"][1] == pytest.approx(1, abs=0.01)
    assert 3**0.5 <= (1 - 1 / (1 + 2 * fit.standard_errors["p"][1])) / slope_error <= 2


def test_a_plateau_on_the_side_away_from_a_bound_widens_the_error():
    game = follower(lambda p, t: 1 / p, 1.0, horizon=4)
    fit = regress(game, [0, 1, 1, 1, 1], noise=0.4, bounds={"p": (0.9, None)})
    assert fit.standard_errors["p"] > 0.25


@pytest.mark.filterwarnings("ignore:The data do not determine")
def test_parameters_that_nearly_trade_off_have_large_but_finite_errors():
    game = follower(lambda p, t: p[0] + p[1] * (1 + 1e-3 * t), [1.0, 1.0], horizon=4)
    fit = regress(game, [0, 2.001, 2.002, 2.003, 2.004], noise=2.0)
    assert_allclose(fit.standard_errors["p"], 2 / (1e-3 * np.sqrt(5)), rtol=0.01)


def test_one_approximate_solution_makes_the_fit_so(monkeypatch):
    def solve_roughly_from_one(solver, start, *arguments, **keywords):
        solution = exactly(solver, start, *arguments, **keywords)
        vars(solution)["status"] = Status.APPROXIMATE if start[0] == 1 else solution.status
        return solution

    exactly = Solver.solve
    monkeypatch.setattr(Solver, "solve", solve_roughly_from_one)
    seen, game = [[[0], [4], [4]], [[1], [4], [4]]], follower(lambda p, t: p**2, 1.0, horizon=2)
    with pytest.warns(UserWarning, match="^Some fitted solution is only approximate, and so is the fit.$"):
        fit = fit_parameters(game, seen, "p", noise=0.08, starts=[[0], [1]])
    assert not fit.success and fit.parameters["p"] == pytest.approx(2, abs=1e-4)
    assert fit.standard_errors["p"] == pytest.approx(0.08 / 2 / 4, rel=0.01)

    game = follower(lambda p, t: p[0] + p[1] * (1 + 1e-3 * t), [2.0, 2.0], horizon=2)
    with pytest.warns(UserWarning, match="do not determine"):  # secants cannot tell the two apart
        assert np.isinf(
            fit_parameters(game, seen, "p", noise=1.0, starts=[[0], [1]]).standard_errors["p"]
        ).all()


def test_a_minimum_that_takes_the_last_evaluation_is_a_success():
    fit = regress(LEVEL, [0, 1, 1, 1], max_evaluations=1)
    assert fit.success and fit.warning is None and fit.evaluations == 1
