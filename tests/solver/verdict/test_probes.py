"""The tests for divergence, indifference and kinks, on stand-ins whose values are plain."""

from types import SimpleNamespace

import numpy as np
import pytest

from gfne_env.solver.verdict import evidence
from gfne_env.solver.verdict.evidence import GuessSummary, is_indifferent
from gfne_env.solver.verdict.smoothness import _jumps


def at(z, costs=(0.0,)):
    return SimpleNamespace(
        first=1, point=SimpleNamespace(z=np.array([1e99, *z])), costs=lambda: np.array(costs)
    )


@pytest.mark.parametrize(("guess", "size"), [((-8, 2), 8), ((0.1, 0), 1)])
def test_a_point_has_diverged_beyond_1e5_times_the_guess_and_names_those_who_gained_much(guess, size):
    summary = GuessSummary.of(np.array(guess), np.array([[-1, -1, 1, 1]] * 2))
    assert summary.runaway(at((0, -0.99e5 * size))) is None
    assert summary.runaway(at((0, -1.01e5 * size), (-4.1, -3.9, -0.1, 0.1))) == [0, 2]


class OneControl:
    """From stage 1 on. The cost and the violation depend on the second control at stage 2, of extent 2."""

    first, layout = 1, SimpleNamespace(n=2)

    def __init__(self, cost, violation):
        self.cost, self.violation = cost, violation
        self.point = SimpleNamespace(z=np.zeros((5, 4)))
        self.point.z[4] = 2.0

    def flat_controls(self, stage, player):
        return [1]

    def save(self):
        return SimpleNamespace(point=SimpleNamespace(z=self.point.z[1:].copy()))

    def restore(self, saved):
        self.track(saved.point.z, None)

    def track(self, z, gains):
        self.point.z[1:] = z
        costs = self.cost(self.point.z[2, 3]) + self.point.z[2, 2] ** 2
        self.lq = SimpleNamespace(costs=np.full((5, 1), costs))

    def violations(self):
        return np.array([0.0, self.violation(self.point.z[2, 3])])


@pytest.mark.parametrize(
    ("cost", "violation", "indifferent"),
    [
        (lambda u: -3.0, lambda u: 0.0, True),
        (lambda u: 3 + 1e-12 * u, lambda u: 1 + 1e-12 * abs(u), True),  # but for rounding
        (lambda u: max(u, 0) ** 4, lambda u: 0.0, True),
        (lambda u: min(u, 0) ** 4, lambda u: 0.0, True),
        (lambda u: max(abs(u) - 0.21, 0), lambda u: 0.0, True),
        (lambda u: max(abs(u) - 0.19, 0), lambda u: 0.0, False),  # within a tenth of its extent
        (lambda u: -(u**4), lambda u: 0.0, False),
        (lambda u: 0.0, abs, False),
        (lambda u: 1.0 if u == 0 else np.inf, lambda u: 0.0, False),
    ],
)
def test_a_player_is_indifferent_if_it_can_move_either_way_for_free(
    cost, violation, indifferent, monkeypatch
):
    monkeypatch.setattr(evidence, "approximate", lambda work: np.isfinite(work.lq.costs).all())
    work = OneControl(cost, violation)
    assert is_indifferent(work, 2, 0, np.zeros((5, 2, 3))) == indifferent and not work.point.z[:4].any()


def test_a_move_to_where_a_derivative_is_not_finite_is_not_free(monkeypatch):
    monkeypatch.setattr(evidence, "approximate", lambda work: work.point.z[2, 3] == 0)
    assert not is_indifferent(OneControl(lambda u: 0.0, lambda u: 0.0), 2, 0, np.zeros((5, 2, 3)))


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("change", "jumps"),
    [
        (lambda move: 0.5 * (move > 0), True),
        (lambda move: 1.5e-9 * 3 * (move > 0), True),
        (lambda move: 0.5e-9 * 3 * (move > 0), False),  # as rounding could
        (lambda move: 7 * max(move, 0), False),
        (lambda move: max(move, 0) ** 0.4, True),
        (lambda move: max(move, 0) ** 0.6, False),
    ],
)
def test_a_derivative_jumps_if_it_changes_nearly_as_much_close_by_as_further_off(change, jumps, side, sign):
    moves = side * np.array([1e-5, -1e-5, 1e-3, -1e-3, 0])
    values = [np.array([[0.01 + sign * change(move), -3], [1e6, 0]]) for move in moves]
    assert _jumps(*values).tolist() == [[jumps, False], [False, False]]
