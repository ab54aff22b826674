"""The PettingZoo environment."""

import copy
import dataclasses
import pickle

import numpy as np
import pettingzoo
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pettingzoo import test as checks

import gfne_env
from gfne_env.freeway import PRESETS

IDLE = {f"car_{i}": [0, 0] for i in range(3)}


def started(scenario="paper", start=None, **options):
    env = gfne_env.parallel_env(scenario, **options)
    env.reset(seed=0, options=None if start is None else {"start": start})
    return env


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", PRESETS)
def test_pettingzoos_own_checks(name):
    checks.parallel_api_test(gfne_env.parallel_env(name), num_cycles=200)
    checks.parallel_seed_test(lambda: gfne_env.parallel_env(name))
    checks.state_test(gfne_env.env(name), gfne_env.parallel_env(name))


@pytest.mark.skipif(not hasattr(pettingzoo, "make"), reason="this PettingZoo has no registry")
@pytest.mark.parametrize(("form", "base"), [("parallel", pettingzoo.ParallelEnv), ("aec", pettingzoo.AECEnv)])
def test_both_forms_are_registered(form, base):
    env = pettingzoo.make(form, "gfne/freeway-v0", scenario="merge")
    assert isinstance(env, base) and len(env.possible_agents) == 4


def test_the_aec_form_passes_its_checks_and_refuses_a_bad_action_on_its_turn():
    checks.api_test(gfne_env.env(), num_cycles=120)
    checks.render_test(gfne_env.env)
    env = gfne_env.env()
    env.reset()
    with pytest.raises(ValueError, match="car_0"):
        env.step([np.nan, 0])
    assert env.agent_selection == "car_0"


def test_a_step_worked_by_hand():
    env = started()
    _, rewards, *_, infos = env.step({"car_0": [0.2, -0.4], "car_1": np.array([3.0, 0]), "car_2": (0, 0)})
    assert_allclose(env.state()[:12], [0.5, 2, 1.1, -0.2, -9.25, -2, 2, 0, 30.375, 2, 0.75, 0])
    assert rewards == pytest.approx({"car_0": -(2 + 3.2 + 5 * 10), "car_1": -10, "car_2": 0})
    assert infos["car_0"]["politeness_cost"] == 50 and infos["car_0"]["lane_cost"] == pytest.approx(3.2)


@pytest.mark.parametrize(("gap", "violation"), [(3.3 - 5e-4, 0), (3.0, 0.3)])
def test_only_the_car_that_must_yield_pays_and_rounding_is_no_collision(gap, violation):
    env = started(start=[0, -2, 1, 0, -gap, -2, 1, 0, 30, 2, 1, 0])
    _, _, ended, _, infos = env.step(IDLE)
    assert infos["car_1"]["penalty"] == pytest.approx(100 * violation) and infos["car_0"]["penalty"] == 0
    assert [infos[car]["collided"] for car in IDLE] == [violation > 0] * 2 + [False]
    assert not any(ended.values())


def test_the_horizon_terminates_and_charges_the_final_lane_while_max_cycles_truncates():
    env = started()
    for _ in range(100):
        observations, _, terminations, truncations, infos = env.step(IDLE)
    assert all(terminations.values()) and not any(truncations.values()) and observations["car_0"][4] == 0
    assert infos["car_0"]["penalty"] >= 400 and not infos["car_0"]["in_goal_lane"]
    with pytest.raises(RuntimeError, match="after the episode ended"):
        env.step(IDLE)
    _, _, terminations, truncations, _ = started(max_cycles=1).step(IDLE)
    assert all(truncations.values()) and not any(terminations.values())


@pytest.mark.parametrize(
    ("actions", "words"),
    [
        (IDLE | {"car_2": [np.nan, 0]}, "car_2 contains NaN"),
        (IDLE | {"car_1": [0, 0, 0]}, "car_1 must have shape"),
        (IDLE | {"car_1": "go"}, "car_1 must be two numbers"),
        (IDLE | {"car_7": [0, 0]}, "unknown car 'car_7'"),
        ({"car_0": [0, 0]}, "car_1 is missing"),
    ],
)
def test_a_bad_action_names_the_car_and_changes_nothing(actions, words):
    noisy = dataclasses.replace(gfne_env.load_scenario("paper"), action_noise=0.1)
    env, untouched = started(noisy), started(noisy)
    with pytest.raises(ValueError, match=words):
        env.step(actions)
    assert env.step(IDLE)[1] == untouched.step(IDLE)[1]


@pytest.mark.parametrize(
    "options", [{"start": [0] * 11}, {"start": [np.nan] * 12}, {"state": [0] * 18 + [100]}]
)
def test_a_bad_reset_changes_nothing(options):
    env = started()
    before = env.state()
    with pytest.raises(ValueError, match=next(iter(options))):
        env.reset(options=options)
    assert_array_equal(env.state(), before)
    with pytest.raises(RuntimeError, match="before reset"):
        gfne_env.parallel_env().step(IDLE)


@pytest.mark.parametrize("name", PRESETS)
@pytest.mark.parametrize("action", [[1e9, 0], [-1, 0], [1, 1], [-1, -0.02]])
def test_extreme_actions_stay_in_the_spaces(name, action):
    env = started(name)
    while env.agents:
        observations, *_ = env.step({car: np.multiply(action, (-1) ** k) for k, car in enumerate(env.agents)})
        assert all(env.observation_space(car).contains(seen) for car, seen in observations.items())
        assert env.state_space.contains(env.state())


def test_states_resume_and_copies_continue_but_then_differ():
    env = started("lane-change", render_mode="rgb_array")
    env.step(IDLE)
    env.render()
    resumed = gfne_env.parallel_env("lane-change")
    resumed.reset(options={"state": env.state()})
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    expected = env.step(IDLE)[1]
    assert all(twin.step(IDLE)[1] == expected for twin in [resumed, *twins])
    assert len({twin.reset()[0]["car_0"].tobytes() for twin in [env, *twins]}) == 3


@pytest.mark.parametrize("name", ["paper", "merge"])
def test_ending_on_a_collision_never_pays(name):
    crashes = 0
    for seed in range(30):
        returns = []
        for end in (True, False):
            env, rng = gfne_env.parallel_env(name, end_on_collision=end), np.random.default_rng(seed)
            env.reset(seed=seed)
            total, bias = 0, rng.uniform(-1, 1, (len(env.agents), 2)) * [1, 0.1]
            while env.agents:
                _, rewards, *_, infos = env.step(
                    dict(zip(env.agents, bias + rng.normal(0, 0.1, bias.shape), strict=True))
                )
                total = total + np.array(list(rewards.values()))
            crashes += infos["car_0"]["crash_charge"] > 0
            returns.append(total)
        assert (returns[0] <= returns[1]).all()
    assert crashes


def test_discrete_actions():
    env = gfne_env.DiscreteActions(gfne_env.parallel_env())
    checks.parallel_api_test(env)
    env.reset()
    with pytest.raises(ValueError, match="car_1"):
        env.step({"car_0": 0, "car_1": 25, "car_2": 0})
    env.step({"car_0": 20, "car_1": 12, "car_2": 12})
    assert_allclose(env.state()[2:4], [1.25, -0.15])


@pytest.mark.parametrize("changes", [{}, {"action_noise": 0.2, "end_on_collision": True}])
@pytest.mark.parametrize("name", ["lane-change", "merge"])
def test_the_batch_equals_single_environments_across_episodes(name, changes):
    scenario, rng = dataclasses.replace(gfne_env.load_scenario(name), **changes), np.random.default_rng(0)
    batch, singles = (
        gfne_env.BatchedFreewayEnv(scenario, 4),
        [gfne_env.parallel_env(scenario) for _ in range(4)],
    )
    batch.reset(seed=7)
    for b, env in enumerate(singles):
        env.reset(seed=7 + b)
    for _ in range(90):
        actions = rng.uniform(-1.2, 1.2, (4, len(scenario.cars), 2))
        observations, rewards, ended, _, infos = batch.step(actions)
        for b, env in enumerate(singles):
            if env.agents:
                seen, paid, _, _, told = env.step(dict(zip(env.agents, actions[b], strict=True)))
            else:
                (seen, told), paid = env.reset(), dict.fromkeys(env.agents, 0.0)
            assert_allclose(observations[b], list(seen.values()), atol=1e-6)
            assert_allclose(rewards[b], list(paid.values()), rtol=1e-10)
            assert ended[b] == (not env.agents)
            for key, values in infos.items():
                assert_allclose(values[b], [info[key] for info in told.values()], rtol=1e-10)


@pytest.mark.parametrize(
    "make",
    [gfne_env.parallel_env, gfne_env.env, lambda name: gfne_env.DiscreteActions(gfne_env.parallel_env(name))],
)
def test_an_assigned_generator_draws_the_starts(make):
    seeded, assigned = make("merge"), make("merge")
    seeded.reset(seed=4)
    assigned.np_random = np.random.default_rng(4)
    assigned.reset()
    assert (seeded.state() == assigned.state()).all()
    assert (seeded.np_random_seed, assigned.np_random_seed) == (4, -1)
