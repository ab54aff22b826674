"""The parts of a fit that solve no game: its arguments, a start's accounts, and the residuals' tests."""

from types import SimpleNamespace

import numpy as np
import pytest
from fit_games import GAME
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import chdtri, fdtri

from gfne_env.games import Game, Player, euler
from gfne_env.solver import Guess, fit_parameters
from gfne_env.solver.inverse.arguments import (
    Trajectory,
    checked_bounds,
    checked_entries,
    checked_trajectories,
)
from gfne_env.solver.inverse.problem import Trial
from gfne_env.solver.inverse.residuals import diagnose
from gfne_env.solver.inverse.starts import accounts_of_start

NAN, INF = np.nan, np.inf
TABLE = np.arange(12.0).reshape(4, 3)


def trajectories(states=TABLE, noise=None, starts=None, guess=None, game=GAME):
    return checked_trajectories(game, states, noise, starts, None, guess)


def test_masked_entries_are_missing_however_they_are_given():
    masked = np.ma.masked_invalid(np.where(TABLE == 4, INF, TABLE))
    expected = np.vstack([np.where(TABLE == 4, NAN, TABLE), np.full((9, 3), NAN)])
    whole_numbers = np.ma.masked_equal(TABLE.astype(int), 4)
    for given in (
        masked,
        list(masked),
        [masked, masked],
        np.ma.array([masked]),
        whole_numbers,
        masked.tolist(),
    ):
        assert_array_equal(trajectories(given)[-1].observed, expected)
    assert masked.data[1, 1] == INF


def test_starts_may_be_partly_known_and_differ():
    first, second = trajectories([TABLE] * 2, starts=np.ma.masked_equal([[7, 0, 8], [0, 0, 9]], 0))
    assert first.plain_start().tolist() == [7, 1, 8] and second.unknown.tolist() == [True, True, False]


def test_a_start_that_was_not_seen_is_as_first_seen_or_as_guessed():
    seen = np.array([[NAN, NAN, 1], [2, NAN, NAN], [3, NAN, 5]])
    assert trajectories(seen)[0].plain_start().tolist() == [2, 0, 1]
    assert trajectories(seen, guess=Guess(controls=np.ones((12, 2))))[0].plain_start().tolist() == [2, 0, 1]
    guessed = trajectories(seen, guess=Guess(states=7 + np.arange(39).reshape(13, 3)))[0]
    assert guessed.plain_start().tolist() == [2, 8, 1]
    assert guessed.filled_in(np.full(3, 6.0))[[0, 1, 12]].tolist() == [[2, 6, 1], [2, 6, 3], [3, 6, 5]]


def test_noise_may_be_given_for_all_for_each_state_or_for_each_entry():
    long, gappy = 1 + np.arange(39.0).reshape(13, 3), np.where(TABLE == 0, NAN, TABLE)
    for noise, expected in [
        (None, 1),
        (2, 2),
        ([1, 2, 3], [1, 2, 3]),
        (long, long[:4]),
        (gappy, TABLE),
        (TABLE, TABLE),
    ]:
        assert_array_equal(trajectories(gappy, noise)[0].noise[:4], expected + 0 * gappy)
    first, second = trajectories([TABLE, TABLE[:2]], [long[:4], [[4, 5, 6]]])
    assert_array_equal(first.noise[:4], long[:4])
    assert_array_equal(second.noise[:3], [[4, 5, 6], [4, 5, 6], [NAN] * 3])


def test_names_and_bounds_reach_single_entries_rows_and_wholes():
    game = GAME.replace(parameters={"grid": np.ones((2, 3)), "odd[0]": 1.0})
    entries = checked_entries(game, ["grid [1]", "grid[0, 2]", "grid[1,0]", "odd[0]"])
    assert list(map(str, entries)) == ["grid[1, 0]", "grid[1, 1]", "grid[1, 2]", "grid[0, 2]", "odd[0]"]
    bounds = {
        "grid": ([[-9, -9, -1], [-2, -3, None]], np.ma.masked_equal([4, 0, 5], 0)),
        "grid[1]": ([-7, 1, None], [6, 7, 2]),
    }
    found = checked_bounds(game, bounds, entries, np.ones(5))
    assert found.tolist() == [[-2, 1, -INF, -1, -INF], [4, 7, 2, 5, INF]]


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
        ({"states": np.zeros(5)}, "states must be an array"),
        ({"states": [[1, 2, 3], [1, 2]]}, "states must be an array"),
        ({"states": TABLE * 1j}, "real numbers"),
        ({"states": [TABLE, np.zeros(3)]}, r"states\[1\] must have shape \(13, 3\)"),
        ({"states": [np.zeros((2, 2, 3))]}, r"states\[0\] must have shape"),
        ({"states": TABLE[:1]}, "^states has no observation after the start"),
        ({"states": np.where(TABLE == 4, INF, TABLE)}, "infinite"),
        ({"names": 3}, "names must be a name or a list"),
        ({"names": [3]}, "unknown parameter 3"),
        ({"noise": [1, 1]}, r"^noise must be .* 3 states.* \(4, 3\), got shape \(2,\)"),
        ({"noise": np.ones((5, 3))}, r"got shape \(5, 3\)"),
        ({"noise": np.ones(13)}, r"got shape \(13,\)"),
        ({"noise": [1, INF, 1]}, r"is inf for the entry \[0, 1\]"),
        ({"noise": [-np.ones((4, 3))]}, r"noise\[0\] must be positive"),
        ({"noise": [np.ones((4, 3))] * 2}, "list of 1 for the trajectories"),
        ({"starts": [0, INF, 0]}, "starts is not finite"),
        ({"bounds": (0, 1)}, "must map fitted names"),
        ({"bounds": {"care": 0}}, "fitted names"),
        ({"bounds": {"cares": (0, 1)}}, "fitted names"),
        ({"bounds": {"care": (0, 1, 2)}}, "fitted names"),
        ({"bounds": {"care": (0, 0.2)}}, r"care, \(0, 0.2\), must be in order and hold its default, 0.3"),
        ({"bounds": {"care": (0.3, 0.3)}}, "in order"),
        ({"bounds": {"care": (NAN, 1)}}, "in order"),
        ({"bounds": {"care": ([0, 0], 1)}}, r"broadcast to \(\)"),
        ({"bounds": {"care": ("low", 1)}}, "must be numbers"),
        ({"max_evaluations": 0}, "max_evaluations must be"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        fit_parameters(GAME, **{"states": TABLE, "names": "care"} | change)


def accounts(rates, start, hidden, controls, stages=12, first_seen=0, starts=None):
    """Those of a start from which constant controls were applied, and all but the `hidden` states seen."""
    player = Player(control_size=len(controls), cost=lambda x, u: u @ u)
    game = Game(state_size=len(start), horizon=stages, dynamics=euler(rates, 0.1), players=[player])
    seen = game.rollout(np.array(start, float), np.tile(controls, (stages, 1)), np.zeros(0))
    seen[:, hidden], seen[:first_seen] = NAN, NAN
    return accounts_of_start(game, trajectories(seen, noise=0.3, starts=starts, game=game)[0])


def unicycle(x, u):
    return [x[3] * np.cos(x[2]), x[3] * np.sin(x[2]), u[0], u[1]]


@pytest.mark.parametrize(("heading", "speed"), [(0.3, 1.0), (3.0, 25.0), (-2.0, 0.5), (6.0, 8.0)])
def test_a_heading_has_an_account_for_each_half_turn_and_those_that_drive_forwards_come_first(heading, speed):
    (found,) = accounts(unicycle, [1, 2, heading, speed], [2, 3], [0.2, -0.1])
    values = np.array(found.values)
    assert np.abs(values - [1, 2, heading, speed]).max(axis=1).min() < 0.02
    assert_allclose(values[:, 3] * np.cos(values[:, 2] - heading), speed, rtol=0.01)
    assert len(set(np.round((values[:, 2] - heading) / np.pi))) == len(values) >= 4
    assert values[0, 3] > 0 > values[-1, 3] and abs(values[0, 2]) < np.pi


def test_only_the_subsystems_with_something_hidden_have_accounts_and_a_linear_one_has_one():
    def masses(x, u):
        return [x[1], u[0], x[3], u[1], x[5], u[2]]

    known = [NAN, NAN, NAN, NAN, NAN, 6]
    (found,) = accounts(masses, [1, 2, 3, -40, 5, 6], [3, 5], [1, -1, 2], starts=known)
    assert found.states.tolist() == [2, 3]
    assert_allclose(found.values, [[3, -40]], rtol=0.01)
    assert accounts(masses, [1, 2, 3, 4, 5, 6], [], [1, -1, 2]) == []
    late = accounts(masses, [1, 2, 3, 4, 5, 6], [], [1, -1, 2], stages=40, first_seen=9)
    assert_allclose([each.values[0] for each in late], [[1, 2], [3, 4], [5, 6]], atol=0.01)


def test_a_hidden_state_that_acts_by_its_square_has_both_signs():
    (found,) = accounts(lambda x, u: [x[1] ** 2, 0 * x[1], u[0]], [0, 1.5, 0], [1], [0.0])
    assert_allclose(np.array(found.values)[:, 1], [1.5, -1.5], atol=0.01)


def test_seeds_at_which_the_dynamics_are_not_finite_are_passed_over():
    (found,) = accounts(lambda x, u: [np.log(x[1]), 0 * x[1], u[0]], [0, 2.0, 0], [1], [0.0])
    assert_allclose(found.values, [[0, 2]], atol=0.01)
    assert accounts(lambda x, u: [np.log(x[1] - 99), 0 * x[1], u[0]], [0, 101.0, 0], [1], [0.0]) == []


def diagnosis(*tables, is_noise_known=True, resolution=0.0, unknowns=0, slopes=None):
    """Of trajectories with those tables of errors."""
    plays = []
    for errors in tables:
        trajectory = Trajectory(errors, 1.0, np.zeros(errors.shape[1]), None, None)
        own, solution = errors[trajectory.seen], SimpleNamespace(states=errors)
        plays.append(SimpleNamespace(trajectory=trajectory, errors=own, squares=own @ own, solution=solution))
    with np.errstate(all="ignore"):
        trial = Trial(np.zeros(unknowns), tuple(plays))
        slopes = np.zeros((len(trial.errors), 1)) if slopes is None else slopes
        return diagnose(trial, slopes, resolution, is_noise_known)


@pytest.mark.parametrize("is_noise_known", [True, False])
def test_true_noise_seldom_raises_a_doubt(is_noise_known):
    generator, alarms = np.random.default_rng(0), 0
    for _ in range(600):
        errors = np.where(generator.random((2, 30, 4)) < 0.2, NAN, generator.normal(size=(2, 30, 4)))
        alarms += bool(diagnosis(*errors, is_noise_known=is_noise_known).doubts)
    assert alarms <= 24  # the tests' chances add up to 2.6%, or 16


def alternating(*sizes, stages=50):
    return np.outer((-1.0) ** np.arange(stages), sizes)


def test_the_size_is_tested_by_chi_square_for_all_states_and_for_each():
    limit = np.sqrt(chdtri(190, 0.003) / 200)
    assert diagnosis(alternating(*[0.997 * limit] * 4), unknowns=10) == (1.0, [])
    variance, doubts = diagnosis(alternating(*[1.003 * limit] * 4), unknowns=10)
    assert variance == pytest.approx((1.003 * limit) ** 2 * 200 / 190)
    assert doubts == ["The residuals are 1.1 times the stated noise."]
    assert diagnosis(alternating(2, 4)).variance == pytest.approx(16)

    limit = np.sqrt(chdtri(50, 0.003 / 3) / 50)
    assert diagnosis(alternating(NAN, 0.1, 0.997 * limit, 0.1)) == (1.0, [])
    variance, doubts = diagnosis(alternating(NAN, 0.1, 1.003 * limit, 0.1))
    assert variance == pytest.approx((1.003 * limit) ** 2)
    assert doubts == ["The residuals of state 2 are 1.3 times the stated noise."]


def test_with_no_noise_stated_the_states_are_tested_against_one_another():
    variance, doubts = diagnosis(alternating(3, 3, 12), is_noise_known=False, unknowns=30)
    assert variance == pytest.approx(144 * 150 / 120)
    assert doubts == ["The residuals of state 2 are 4 times the others, so give each state's `noise`."]
    limit = np.sqrt(fdtri(50, 50, 1 - 0.003 / 2))
    assert diagnosis(alternating(1, 1.003 * limit), is_noise_known=False).doubts
    assert not diagnosis(alternating(1, 0.997 * limit), is_noise_known=False).doubts
    assert diagnosis(alternating(3, 4), is_noise_known=False, resolution=2.0) == (pytest.approx(12.52), [])
    assert diagnosis(alternating(3), is_noise_known=False, unknowns=49) == (pytest.approx(450), [])


def runs(changes, stages=101):
    """Ones whose sign changes that many times, so that successive ones correlate by 1 - changes / 50."""
    return np.cumprod(np.where((np.arange(stages) > 0) & (np.arange(stages) <= changes), -1.0, 1.0))


def test_the_correlation_is_tested_for_all_states_and_for_each():
    def tested(*changes):
        return diagnosis(np.column_stack([runs(each) for each in changes]))

    sentence = "The residuals are too regular for noise: successive ones correlate by {:.2f}.".format
    assert tested(46, 46, 46, 46) == (1.0, [])  # 1.6 standard deviations, and 1.64 is suspicious
    assert tested(45, 45, 44, 44) == (pytest.approx(1.11 / 0.89), [])  # 2.2, and 2.33 is the limit
    assert tested(44, 44, 44, 44) == (pytest.approx(1 + 4 * 12), [sentence(0.12)])
    assert tested(60, 36, 60, 60) == (pytest.approx(1.28 / 0.72), [])  # 2.8, and 2.81 is that for one of four
    assert tested(60, 35, 60, 60) == (pytest.approx(1 + 30), [sentence(0.30)])
    assert diagnosis(np.ones((5, 1))) == (1 + 4, [])  # too few to tell, but no better than a single one


def test_the_correlation_that_fitting_takes_away_is_given_back():
    errors = 0.5 * np.column_stack([runs(30), runs(60)])
    means = [7, 1e-12] * np.tile(np.eye(2), (101, 1))  # the slopes of a mean for each state
    assert diagnosis(errors).variance == pytest.approx(1 + 0.25 * 40)
    assert diagnosis(errors, slopes=means).variance == pytest.approx(1 + 0.25 * (40 + 100 / 101))


def test_states_that_were_seen_once_or_exactly_do_not_hide_a_pattern_and_trajectories_are_not_joined():
    errors = np.column_stack([runs(0), 0 * runs(0), np.pad([1.0], (0, 100), constant_values=NAN)])
    assert "by 1.00" in diagnosis(errors).doubts[0]
    assert diagnosis(*np.ones((50, 1, 2))) == (1.0, [])
    assert diagnosis(*np.ones((2, 11, 1))).variance == 1 + 10 + 10
    assert diagnosis(np.ones((2, 30))).doubts
    assert "by 1.00" in diagnosis(np.sin(np.linspace(0.2, 2.94, 15))[:, None]).doubts[0]


def test_what_is_too_small_to_matter_raises_no_doubt():
    assert diagnosis(np.full((50, 2), 0.1)) == (1.0, [])
    assert diagnosis(np.full((50, 2), 0.11)).doubts
    assert diagnosis(np.full((50, 2), 30.0), resolution=1000.0) == (10.0, [])
    assert diagnosis(np.full((50, 2), 30.0), resolution=800.0).doubts
    assert diagnosis(np.full((2, 1), 2.4), unknowns=2) == (1.0, [])  # chi-square's limit is 2 * 2.41^2
    assert diagnosis(np.full((2, 1), 2.42), unknowns=2).doubts
    assert diagnosis(np.full((2, 1), 30.0), unknowns=1).doubts


def test_controls_that_change_steadily_and_a_fast_mirror_image_are_accounted_for():
    player = Player(control_size=2, cost=lambda x, u: u @ u)

    def bicycle(x, u):
        return [x[3] * np.cos(x[2]), x[3] * np.sin(x[2]), x[3] / 2.7 * np.tan(x[4]), u[0], u[1]]

    game = Game(state_size=5, horizon=12, dynamics=euler(bicycle, 0.1), players=[player])
    start = np.array([200, 1, 3.16, 24, 0.01])
    seen = game.rollout(start, np.linspace([-6, 0.02], [4, -0.02], 12), np.zeros(0))
    seen[:, 2:] = NAN
    (found,) = accounts_of_start(game, trajectories(seen, noise=1e-4, game=game)[0])
    assert np.abs(np.array(found.values) - start).max(axis=1).min() < 0.05


def test_the_window_grows_with_the_trajectory_and_so_averages_more_noise():
    player = Player(control_size=1, cost=lambda x, u: u @ u)
    game = Game(
        state_size=2, horizon=400, dynamics=lambda x, u: [x[0] + 0.01 * x[1], x[1] + u[0]], players=[player]
    )
    seen = np.column_stack([np.random.default_rng(0).normal(0.03 * np.arange(401), 0.02), np.full(401, NAN)])
    (found,) = accounts_of_start(game, trajectories(seen, game=game)[0])
    assert_allclose(found.values, [[0, 3]], atol=0.3)
