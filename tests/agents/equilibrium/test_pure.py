"""The pure agent plays the stated game, and an episode says who did."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gfne_env import load_scenario, parallel_env
from gfne_env.agents import Episode, FreewaySolver, GFQNEAgent, PureAgent, play_episode, record_dataset
from gfne_env.solver import best_replies

BESIDE_IDM = {"car_1": "idm", "car_2": "idm"}


@pytest.mark.parametrize("name", ["paper", "lane-change", "on-ramp"])
def test_among_its_own_kind_it_drives_as_the_equilibrium_agent_does(name):
    pure, usual = (play_episode(name, driver) for driver in ("gfqne-pure", "gfqne"))
    assert (pure.outcomes == "converged").all() and pure.stated_game.all() and usual.stated_game.all()
    assert_allclose(pure.states, usual.states, atol=1e-3)


def test_beside_others_each_action_begins_an_equilibrium_of_the_stated_game_from_where_the_cars_are():
    env, agent = parallel_env("on-ramp"), PureAgent("on-ramp")
    game, (seen, _) = FreewaySolver(env.scenario).game, env.reset(seed=0)
    for step in range(12):
        action = agent.act({"car_0": seen["car_0"]})["car_0"]
        solution = agent.solution
        assert solution.first_stage == step and solution.margins is None
        assert agent.outcome == solution.status and solution.residual < 1e-6
        assert_allclose(solution.states[0], env.state()[:12], atol=1e-3)
        assert_allclose(
            game.parameter_values(solution.parameters)["goals"].ravel(), env.state()[12:-1], atol=1e-3
        )
        assert_allclose(action * env.scenario.limits.controls, solution.controls[0, :2])
        seen = env.step({"car_0": action, "car_1": (-0.05, 0), "car_2": (0.05, 0)})[0]
    assert solution.converged
    assert all(reply.gain < 1e-3 * solution.costs.sum() for reply in best_replies(game, solution, within=0.1))
    assert_array_equal(copy.deepcopy(agent).act(seen)["car_0"], agent.act(seen)["car_0"])


def test_an_order_picks_its_equilibrium_and_a_solve_that_runs_out_is_told():
    ahead, behind = (
        play_episode("overtake", PureAgent("overtake", order=order)).cars[-1, :, 0]
        for order in (["car_0", "car_1"], ["car_1", "car_0"])
    )
    assert ahead[0] > ahead[1] and behind[0] < behind[1]
    episode = play_episode("lane-change", PureAgent("lane-change", max_iterations=1))
    assert episode.outcomes[0, 0] == "unfinished" and np.isfinite(episode.actions).all()


def test_an_episode_says_who_solved_the_stated_game_in_each_step(tmp_path):
    def steps(driver, scenario="on-ramp"):
        episode = play_episode(scenario, {"car_0": driver} | BESIDE_IDM)
        assert not episode.stated_game[:, 1:].any()
        return episode.stated_game[:, 0]

    assert steps("gfqne-pure").all() and not steps("mpc").any()
    assert steps("gfqne").tolist() == [True] + [False] * 29
    short = load_scenario("overtake", horizon=12)
    assert (
        play_episode(short, GFQNEAgent(short, look_ahead=8)).stated_game[:, 0].tolist() == [0] * 4 + [1] * 8
    )
    assert not play_episode(load_scenario(short, action_noise=0.05)).stated_game.any()  # it keeps margins
    assert not play_episode(short, GFQNEAgent(short, time_limit=1e-9)).stated_game.any()
    (episode := play_episode(short, {"car_0": "gfqne-pure", "car_1": "idm"})).save(tmp_path / "a.npz")
    assert_array_equal(Episode.load(tmp_path / "a.npz").stated_game, [[True, False]] * 12)
    assert_array_equal(
        record_dataset(short, 1, dict(zip(short.car_names, episode.drivers, strict=True)))["stated_game"],
        [1, 0] * 12,
    )
