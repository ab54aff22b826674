"""A fit's standard errors and its choice among rivals, on stand-ins whose answers have a closed form."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gfne_env.games import Game, Player
from gfne_env.solver.inverse import descent, search
from gfne_env.solver.inverse.arguments import checked_trajectories
from gfne_env.solver.inverse.descent import Descent
from gfne_env.solver.inverse.errors import standard_errors
from gfne_env.solver.inverse.starts import _distinct, _End, _good_ends, _turned, _Window

INF = np.inf


@pytest.fixture(autouse=True)
def _as_in_a_fit():
    with np.errstate(all="ignore"):
        yield


class Regression:
    """Its errors are `slopes @ bend(values)`, where `bend` has a slope of 1 at 0."""

    def __init__(self, slopes, bend=lambda values: values, has_secants=(False,)):
        self._slopes, self._bend = np.array(slopes, float), bend
        self._plays = [SimpleNamespace(has_secants=each) for each in has_secants]

    def at(self, values, squares=0.0):
        values = np.array(values, float)
        errors = self._slopes @ self._bend(values)
        return SimpleNamespace(
            values=values, unknowns=values, errors=errors, squares=squares, plays=self._plays
        )

    def slopes(self, trial):
        return self._slopes

    def bounds(self, trial):
        return np.outer([-INF, INF], np.ones(len(trial.values)))

    def moved(self, trial, unknowns):
        return self.at(unknowns)

    def errors(self, variance=1.0):
        return standard_errors(self, [self.at(np.zeros(self._slopes.shape[1]))], variance)


def test_a_linear_regression_has_its_textbook_errors_in_any_units_and_none_for_what_has_no_effect():
    slopes = np.random.default_rng(0).normal(size=(9, 3)) * [1e-4, 1, 1e4]
    textbook = np.sqrt(4 * np.diag(np.linalg.inv(slopes.T @ slopes)))
    assert_allclose(Regression(slopes).errors(4.0), textbook, rtol=1e-6)
    assert_allclose(
        Regression(np.column_stack([slopes, np.zeros(9)])).errors(4.0), [*textbook, INF], rtol=1e-6
    )
    assert_allclose(Regression([[1, 0], [0, 1]]).errors(), 1)
    assert_allclose(Regression(slopes).errors(0.0), 0)


@pytest.mark.parametrize(("has_secants", "limit"), [((False,), 1e-5), ((False, True), 1e-2)])
def test_slopes_that_differ_by_less_than_their_own_error_trade_off_exactly(has_secants, limit):
    def errors(ratio):  # of the two singular values
        return Regression([[1, 1], [ratio, -ratio]], has_secants=has_secants).errors()

    assert np.isinf(errors(0.8 * limit)).all() and np.isfinite(errors(1.2 * limit)).all()


@pytest.mark.parametrize(("level", "error"), [(31.0, 32.0), (63.0, INF)])
def test_the_interval_doubles_along_a_plateau_up_to_five_times(level, error):
    def bend(values):  # nothing happens on one side, until twice that level
        return np.where(values < 2 * level, np.minimum(values, 0), 9.0)

    assert Regression([[1.0]], bend).errors() == pytest.approx([error])
    with_another = Regression([[1, 0], [0, 1e-3], [0, 0]], lambda v: np.array([bend(v[0]), v[1]]))
    assert with_another.errors() == pytest.approx([error, 1e3])


def test_a_rival_minimum_widens_the_errors_to_the_far_end_of_its_own_interval():
    problem = Regression([[0.5]])
    best = problem.at([0], squares=10)
    assert standard_errors(problem, [best, problem.at([-7], squares=22)], 4.0) == pytest.approx([(7 + 4) / 2])
    assert standard_errors(problem, [best, problem.at([-7], squares=26.1)], 4.0) == pytest.approx([4])


def test_a_tie_stays_with_the_earlier_descent_and_rivals_lie_within_three_standard_errors(monkeypatch):
    monkeypatch.setattr(search, "descend", lambda problem, trial, *_: Descent(trial, 1, True))
    contest = search._Contest(SimpleNamespace(resolution=lambda trial: 0.01), 9)

    def enter(squares):  # the variance is 3, and 1 more for the solver's own error
        return contest.enter(SimpleNamespace(squares=squares, variance=3.0))

    assert [enter(squares) for squares in (100, 99.97, 99.95, 135.9, 136)] == [
        True,
        False,
        True,
        False,
        False,
    ]
    assert [trial.squares for trial in contest.plausible()] == [99.95, 100, 99.97, 135.9]


@pytest.mark.parametrize(("apart", "is_mirrored"), [(0.015, True), (0.025, False)])
def test_plays_are_mirror_images_if_their_errors_and_all_their_slopes_agree_to_a_fiftieth(apart, is_mirrored):
    problem = SimpleNamespace(defaults=[0, 0], slopes_of=lambda play: play.slopes)
    errors, slopes = np.array([10.0, 0]), np.array([[10.0, 0, 1], [0, 10, 0]])
    play = SimpleNamespace(errors=errors, slopes=slopes)
    for other in ((errors * (1 + apart), slopes), (errors, slopes * [1, 1 + apart, -1])):
        twin = SimpleNamespace(errors=other[0], slopes=other[1])
        assert search._is_mirrored(problem, play, twin) == is_mirrored


def test_the_likeliest_accounts_are_the_three_nearest_that_have_a_play_and_mirror_no_other(monkeypatch):
    def play(problem, trajectory, values, starts):
        (start,) = starts[0]
        return SimpleNamespace(squares=abs(start), start=start) if start else None

    monkeypatch.setattr(search, "_nearest", play)
    monkeypatch.setattr(search, "_is_mirrored", lambda problem, one, other: one.squares == other.squares)
    accounts = SimpleNamespace(states=[0], values=[[0], [4], [1], [-1], [3], [2]])
    plays = search._likeliest(SimpleNamespace(defaults=None), None, np.zeros(1), accounts)
    assert [each.start for each in plays] == [1, 2, 3]


def test_accounts_are_distinct_if_an_entry_differs_by_a_fifth_of_its_size_or_of_1():
    accounts = np.array([[-10, 0], [-11.9, 0.19], [-10, 0.21], [-13, 0]])
    assert_allclose(_distinct(list(accounts)), accounts[[0, 2, 3]])


def test_good_accounts_come_nearest_to_the_plain_start_first():
    window = SimpleNamespace(as_good_as=lambda squares, states: 2 * squares)
    ends = [_End(np.array([x]), np.array([squares])) for x, squares in ((-3, 1), (4, 1.5), (5, 3))]
    assert [end.variables[0] for end in _good_ends(window, ends, np.array([0]), np.array([5]))] == [4, -3]


@pytest.mark.parametrize("angle", [1.5, -1.5])
def test_an_angle_is_turned_by_halves_from_near_zero_and_one_other_entry_may_change_its_sign(angle):
    def squares(seed):  # of a speed along a heading, beside an entry that must keep its sign
        return np.array([(seed[2] * np.cos(seed[0] - angle) - 2) ** 2, (seed[1] - 3) ** 2])

    window = SimpleNamespace(squares=squares, fit=lambda seed: _End(seed, squares(seed)))
    ends = _turned(window, _End(np.array([angle + 4 * np.pi, 3, 2]), None), 0, np.array([1, 2]))
    wanted = [[angle + np.pi * turns, 3, speed] for turns, speed in ((0, 2), (1, -2), (-1, -2), (2, 2))]
    assert_allclose([end.variables for end in ends], wanted)


def play_from(start, errors=(0.0,)):
    solution = SimpleNamespace(states=np.array([start, [99] * len(start)], float))
    return SimpleNamespace(solution=solution, errors=np.array(errors), trajectory=None)


def test_each_subsystem_is_tried_with_the_others_at_their_likeliest_accounts(monkeypatch):
    asked, subsystems = [], [SimpleNamespace(states=[k], values=[[1], [2]]) for k in range(2)]

    def likeliest(problem, trajectory, start, accounts):
        asked.append(start.tolist())
        return [play_from(np.where(np.arange(2) == accounts.states[0], 2, start))] if len(asked) < 3 else []

    monkeypatch.setattr(search, "accounts_of_start", lambda *_: subsystems)
    monkeypatch.setattr(search, "_likeliest", likeliest)
    monkeypatch.setattr(search, "_nearest", lambda *_: None)
    problem = SimpleNamespace(solver=SimpleNamespace(game=None), defaults=None)
    search._fit_alone(problem, SimpleNamespace(plain_start=lambda: np.zeros(2)), 9)
    assert asked == [[1, 1], [2, 1], [2, 2], [2, 2]]


def test_trajectories_start_together_once_from_each_choice_of_their_own_starts_that_has_a_solution(
    monkeypatch,
):
    def nearest(problem, trajectory, values, starts):
        return None if values == "unsolvable" else play_from(starts[values == "second"])

    monkeypatch.setattr(search, "_nearest", nearest)
    alone = [
        SimpleNamespace(values=values, plays=[play_from([start])])
        for values, start in (("first", 1), ("second", 2), ("unsolvable", 3))
    ]
    trials = search._joint_trials(SimpleNamespace(defaults="defaults"), [None], [alone])
    found = [(trial.values, trial.plays[0].solution.states[0, 0]) for trial in trials]
    assert found == [("defaults", 1), ("second", 2)]


def test_a_fresh_play_is_a_rival_if_it_is_a_tenth_of_the_noise_away_from_all_that_are_known():
    fresh = [play_from([0], [error]) for error in (0.19, 0.21, 0.3)]
    problem = SimpleNamespace(resolution=lambda trial: 0.0, fresh_plays=lambda *_: fresh)
    trial = SimpleNamespace(values=None, plays=(play_from([0]),), variance=4.0)
    assert [rival.plays[0] for rival in search._rivals(problem, trial, 0)] == [fresh[1]]


@pytest.mark.parametrize(("observed", "stages"), [(12, 8), (40, 10)])
def test_a_window_has_the_first_quarter_of_the_stages_with_controls_that_change_evenly(observed, stages):
    player = Player(control_size=1, cost=lambda x, u: u @ u)
    game = Game(state_size=2, horizon=observed - 1, dynamics=lambda x, u: [u[0], x[1]], players=[player])
    seen = np.column_stack([np.zeros(observed), np.arange(observed)])
    window = _Window(game, checked_trajectories(game, seen, 0.5, None, None, None)[0])
    ramp, motion = np.arange(stages), stages - 1  # the errors are shares of the motion, whatever the noise
    wanted = np.array([np.sum(ramp[:-1] ** 2), np.sum(ramp**2)]) / motion**2
    assert_allclose(window.squares(np.array([0, 0, 0, stages])), wanted)
    assert window.as_good_as(3e-6, np.array([0])) == pytest.approx(6e-6 + 1e-6 * stages)


def test_a_descent_ends_after_a_period_that_gains_nothing_or_too_little_to_win(monkeypatch):
    def periods(gain, to_beat):
        class State:
            def __init__(self, problem, trial, to_beat):
                self.best, self.evaluations = trial, 0

            def run(self, evaluations):
                self.best = SimpleNamespace(
                    squares=self.best.squares - gain, variance=4.0, degrees_of_freedom=25
                )
                self.evaluations += 1

        monkeypatch.setattr(descent, "_State", State)
        monkeypatch.setattr(descent, "promised_gain", lambda *_: 0.0)
        problem, trial = SimpleNamespace(resolution=lambda _: 0.0), SimpleNamespace(squares=100, variance=4.0)
        return descent.descend(problem, trial, 2, to_beat).evaluations

    assert [periods(0.0039, INF), periods(0.0041, INF), periods(5, 84.9), periods(5, 85.1)] == [1, 2, 1, 2]
