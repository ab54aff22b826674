"""The Gymnasium views, trained policies, and the trainers' own checks."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from numpy.testing import assert_allclose, assert_array_equal

import gfne_env
from gfne_env import agents

SINGLE_CAR = "gfne/SingleCar-v0"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("opponents", ["idm", "gfqne", {"car_1": "random", "car_2": "ppo"}])
def test_gymnasiums_own_check(opponents):
    check_env(gymnasium.make(SINGLE_CAR, opponents=opponents).unwrapped)


@pytest.mark.parametrize("opponents", ["random", "ppo", "idm"])
def test_the_vector_environment_equals_gymnasiums_loop_over_single_ones(opponents):
    native, looped = (
        gymnasium.make_vec(SINGLE_CAR, 3, mode, car="car_1", opponents=opponents)
        for mode in ("vector_entry_point", "sync")
    )
    assert_array_equal(native.reset(seed=5)[0], looped.reset(seed=5)[0])
    for actions in np.random.default_rng(0).uniform(-0.2, 0.2, (90, 3, 2)):
        ours, theirs = native.step(actions), looped.step(actions)
        for a, b in zip(ours[:4], theirs[:4], strict=True):
            assert_allclose(a, b, rtol=1e-6, atol=1e-6)
        assert ours[4].keys() == theirs[4].keys()


def test_copies_continue_with_their_opponents():
    env = agents.SingleCarDiscreteActions(
        agents.SingleCarEnv(opponents={"car_1": "gfqne", "car_2": "random"})
    )
    env.reset(seed=0)
    env.step(12)
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    expected = env.step(3)[0]
    for twin in twins:
        assert_allclose(twin.step(3)[0], expected, atol=1e-6)


def test_the_shipped_policy_drives_and_refuses_other_observations():
    episodes = [agents.play_episode("lane-change", "ppo", seed) for seed in range(200)]
    assert (
        np.mean([e.infos["in_goal_lane"][-1].all() and not e.infos["collided"].any() for e in episodes])
        >= 0.9
    )
    with pytest.raises(ValueError, match="trained on 'lane-change'"):
        agents.make_policy("ppo", "merge")


def test_training_repeats_from_its_seed_and_exports_what_the_model_does(tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    paths = [agents.train("overtake", tmp_path / name, steps=8000, seed=3) for name in "ab"]
    first, second = (agents.MLPPolicy.load(path, "overtake") for path in paths)
    observations, _ = gfne_env.parallel_env("overtake").reset(seed=0)
    model = agents.make_policy(sb3.PPO.load(tmp_path / "a" / "checkpoint.zip"), "overtake")
    assert_array_equal(first.act(observations)["car_0"], second.act(observations)["car_0"])
    assert_allclose(first.act(observations)["car_0"], model.act(observations)["car_0"], atol=1e-6)
    with pytest.raises(ValueError, match=r"other settings \(seed\)"):
        agents.train("overtake", tmp_path / "a", steps=8000, seed=4)


def test_training_against_opponents_survives_ctrl_c(tmp_path, monkeypatch):
    sb3 = pytest.importorskip("stable_baselines3")
    learn, calls = sb3.PPO.learn, []

    def interrupted_once(model, *arguments, **options):
        calls.append(model.num_timesteps)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return learn(model, *arguments, **options)

    monkeypatch.setattr(sb3.PPO, "learn", interrupted_once)
    settings = {"steps": 15_000, "car": "car_0", "opponents": "constant-velocity"}
    with pytest.raises(KeyboardInterrupt):
        agents.train("overtake", tmp_path, **settings)
    agents.train("overtake", tmp_path, **settings)
    assert calls == [0, 7680, 7680]
    assert len((tmp_path / "curve.csv").read_text().splitlines()) == 3


def test_torchrls_own_check():
    envs = pytest.importorskip("torchrl.envs")
    env = envs.PettingZooWrapper(gfne_env.parallel_env("merge"), categorical_actions=False)
    envs.check_env_specs(env)
    assert env.rollout(50)["next", "car", "reward"].shape == (40, 4, 1)
