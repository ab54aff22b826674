"""The paper's example, against figures from an independent prototype and the authors' solver."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gfne_env import load_scenario
from gfne_env.agents import FreewaySolver, find_equilibria, start_state
from gfne_env.freeway.planning.guesses import authors_guess
from gfne_env.solver import Guess, Status, best_replies

# Costs and final x of cars 0 and 1, car_1's active stages counted from 1, and its second-order verdict.
REFERENCES = {
    "paper": [
        ([172.8624, 0.05132], [68.2339, 64.9339], [101], True),
        ([66.6661, 1.2138], [47.4739, 64.9422], [28, 30, 32, 34, 36, 38, 40, 41], True),
    ],
    "paper-selfish": [
        ([27.7397, 150.2696], [49.1675, 45.8675], [101], False),
        ([27.7397, 40.5559], [49.1675, 65.0126], list(range(29, 48)), True),
    ],
}


def solved(name, order=("car_0", "car_1"), **options):
    freeway = FreewaySolver(load_scenario(name), **options)
    state = start_state(freeway.scenario, 0)
    return freeway, freeway.solve(state, freeway.guess(state, next(freeway.orders(state, order))))


@pytest.mark.parametrize("name", REFERENCES)
def test_the_search_finds_the_reference_equilibria(name):
    found = {tuple(c.stage + 1 for c in e.solution.active_set): e.solution for e in find_equilibria(name)}
    for costs, final_x, active, second_order in REFERENCES[name]:
        solution = found[tuple(active)]
        assert_allclose(solution.costs, [*costs, 0], atol=1e-3)
        assert_allclose(solution.states[-1, [0, 4]], final_x, atol=1e-3)
        assert solution.second_order == (True, second_order, True)


@pytest.mark.parametrize(("name", "gamma"), [("paper", 3.1683), ("paper-selfish", 15.7083)])
def test_multipliers_and_agreement_with_stage_merging(name, gamma):
    (_, solution), (_, merged) = solved(name), solved(name, singular_stages="merge")
    assert solution.multipliers.inequality[1][100, 0] == pytest.approx(gamma, abs=2e-4)
    assert merged.converged and merged.observed_stages[-3:].tolist() == [97, 98, 98]
    assert_allclose(merged.states, solution.states, atol=1e-4)


def test_the_authors_guess_gives_the_papers_table():
    freeway = FreewaySolver(load_scenario("paper"), method="paper")
    solution = freeway.solve(start_state(freeway.scenario, 0), Guess(states=authors_guess(freeway.scenario)))
    one, both = [(101, 2)], [(101, 1), (101, 2)]
    cycle = [("1", both, ""), ("2", one, ""), ("3", both, "Cycle")]
    table = [
        ("F1", [], ""),
        ("F2", one, ""),
        ("F3", both, ""),
        *cycle,
        ("F1", one, ""),
        ("F2", both, ""),
        *cycle,
    ]
    table += [("F1", one, ""), ("1", one, "Solution")] * 2
    log = solution.log[: len(table)]
    assert [(r.minor, [(c.stage + 1, c.player + 1) for c in r.working_set], r.comment) for r in log] == table
    assert [row.step_length for row in log if row.comment] == [1, 1, 1, 1]
    assert solution.log[-1].major == 15  # the paper stops after 4
    assert solution.converged and solution.costs[0] == pytest.approx(172.8624, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "order", "least", "most"),
    [("paper", ("car_0", "car_1"), -1e-5, 1e-5), ("paper-selfish", ("car_1", "car_0"), -1e-5, 1e-5),
     ("paper-selfish", ("car_0", "car_1"), 13, np.inf)],
)  # fmt: skip
def test_best_replies(name, order, least, most):
    freeway, solution = solved(name, order)
    first, second, third = best_replies(freeway.game, solution)
    assert first.solved and second.solved and third.solved
    assert abs(first.gain) < 1e-5 and least < second.gain < most and abs(third.gain) < 1e-5


@pytest.mark.parametrize("name", REFERENCES)
def test_random_starts_converge_or_end_smoothed_and_feasible(name):
    nominal, rng, exact = start_state(load_scenario(name), 0), np.random.default_rng(0), 0
    freeway = FreewaySolver(load_scenario(name))
    for trial in range(200):
        state = nominal._replace(cars=nominal.cars + rng.uniform(-1, 1, (3, 4)) * [3, 0.3, 0.15, 0.05])
        solution = freeway.solve(state, freeway.guess(state, next(freeway.orders(state, ("car_0", "car_1")))))
        if trial % 50 == 0 and solution.converged:
            replies = zip(best_replies(freeway.game, solution), solution.second_order, strict=True)
            assert all(reply.solved and reply.gain < 1e-5 for reply, at_minimum in replies if at_minimum)
        assert solution.status in (Status.CONVERGED, Status.SMOOTHED), solution.message
        exact += solution.converged
        x, y, speed, heading = solution.states.reshape(101, 3, 4).transpose(2, 0, 1)
        assert_allclose(np.diff(x, axis=0), (0.5 * speed * np.cos(heading))[:-1], atol=1e-6)
        assert_allclose(y[-1], [-2, -2, 2], atol=1e-6)
        assert np.hypot(x[:, [0]] - x[:, 1:], y[:, [0]] - y[:, 1:]).min() > 3.3 - 1e-6
    assert exact >= 194
