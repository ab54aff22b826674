"""Training against a mix, on the nearest view, and on several scenarios."""

import json
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gfne_env
from gfne_env import NearestCars, agents, load_scenario
from gfne_env.agents.cli import main
from gfne_env.agents.learning.lessons import lesson_of

sb3 = pytest.importorskip("stable_baselines3")
vec_env = pytest.importorskip("gfne_env.agents.learning.vec_env")


def constant(scenario, acceleration):
    width = gfne_env.parallel_env(scenario).observation_space("car_0").shape[0]
    return agents.MLPPolicy([(np.zeros((2, width)), [acceleration, 0.0])], scenario)


@pytest.mark.parametrize("car", [None, "car_1"])
def test_each_episode_draws_its_opponents_and_the_learner_takes_turns(car):
    scenario, games = load_scenario("lane-change", horizon=1), 300
    mix = {"self": 3, lambda seen: [-0.4, 0.0]: 1}
    env = vec_env.LearnerVecEnv([lesson_of(scenario, car, None, mix)], games)
    env.seed(0)
    env.play_against(constant(scenario, 0.0))
    seen, seats, drawn = env.reset(), [], []
    labels = env._games[0]._game._observer.positions
    speeds = [labels["other 1 speed"], labels["other 2 speed"]]
    flags = [k for label, k in labels.items() if label.startswith("own yields")]
    for own in (0.2, 0.6, 0.8):
        env.play_against(constant(scenario, own))
        seats.append([tuple(row) for row in seen[:, flags]])
        before, (seen, _, dones, infos) = seen, env.step(np.zeros((games, 2)))
        pushes = (np.array([info["terminal_observation"] for info in infos]) - before)[:, speeds] / 0.5
        drawn.append(pushes[:, 0] > 0)
        assert dones.all()
        assert_allclose(pushes.T, [np.where(drawn[-1], own, -0.4)] * 2, atol=1e-5)
    assert np.mean(drawn) == pytest.approx(0.75, abs=0.06) and (drawn[0] != drawn[1]).any()
    assert Counter(len(set(turns)) for turns in zip(*seats, strict=True)) == {1 if car else 3: games}


def test_an_opponent_that_cannot_batch_is_never_asked_for_the_learners_seat():
    asked = Counter()

    def opponent(seen):
        asked["cars"] += 1
        return [0.0, 0.0]

    env = vec_env.LearnerVecEnv([lesson_of(load_scenario("merge"), None, None, [opponent])], 5)
    env.reset()
    env.step(np.zeros((5, 2)))
    assert asked["cars"] == 5 * 3


def test_the_reward_unit_follows_the_scenario():
    assert vec_env.reward_unit(load_scenario("lane-change")) == 50
    road = load_scenario("on-ramp")
    assert (
        vec_env.reward_unit(road) == vec_env.reward_unit(load_scenario(road, penalty=1e9)) == road.penalty / 2
    )


def test_one_command_trains_a_policy_for_any_number_of_cars(tmp_path):
    command = ["train", "weave", "highway", "--observation", "nearest", "--count", "2", "--steps", "1"]
    command += ["--mix", "self=2", "idm", "random=0.5", "--out"]
    assert [main([*command, str(tmp_path / name)]) for name in "ab"] == [0, 0]
    with np.load(tmp_path / "a/policy.npz") as first, np.load(tmp_path / "b/policy.npz") as second:
        assert_array_equal(first["weight_0"], second["weight_0"])
        header = json.loads(str(first["header"]))
    assert header["format_version"] == 3 and header["view"] == {"kind": "nearest", "count": 2}
    model = sb3.PPO.load(tmp_path / "a/checkpoint.zip")
    exported = agents.export_policy(model, "weave")
    for scenario in ("on-ramp", load_scenario("highway", cars=9), load_scenario("highway", cars=1)):
        observations, _ = gfne_env.parallel_env(scenario).reset(seed=0)
        rows = np.array(list(observations.values()))
        expected = model.predict(NearestCars(2)(load_scenario(scenario), rows), deterministic=True)[0]
        for source in (tmp_path / "a/policy.npz", exported):
            policy = agents.make_policy(source, scenario)
            assert_allclose(list(policy.act(observations).values()), expected, atol=1e-6)
            assert_allclose(policy.act_batch(rows[None])[0], expected, atol=1e-6)
    with pytest.raises(ValueError, match="in other units than those of 'merge'"):
        agents.make_policy(tmp_path / "a/policy.npz", "merge")
    with pytest.raises(ValueError, match=r"other settings \(mix, observation, further_scenarios"):
        agents.train("weave", tmp_path / "a", steps=1)


def test_a_checkpoint_from_before_reward_units_resumes_in_the_old_one(tmp_path, monkeypatch):
    agents.train("on-ramp", tmp_path, steps=1)
    model = sb3.PPO.load(tmp_path / "checkpoint.zip")
    assert model.reward_units == [load_scenario("on-ramp").penalty / 2]
    model.save(tmp_path / "checkpoint.zip", exclude=["reward_units"])
    units = []
    monkeypatch.setattr(vec_env.LearnerVecEnv, "close", lambda env: units.extend(env.reward_units))
    agents.train("on-ramp", tmp_path, steps=1)
    assert units == [50]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("weave highway", "needs the observation 'nearest'"),
        ("weave merge --observation nearest", "different units"),
        ("--count 2", "--count needs --observation nearest"),
        ("--observation nearest --count 0", "count"),
        ("--mix idm=0", "positive number"),
        ("--mix idm=often", "POLICY=WEIGHT"),
        ("--mix idm idm=2", "twice"),
        ("--mix self imd", "No policy or file 'imd'"),
        ("--car car_0 --mix self --opponents idm", "not both"),
    ],
)
def test_bad_settings_are_named_and_leave_no_folder(arguments, message, tmp_path, capsys):
    assert main(["train", *arguments.split(), "--out", str(tmp_path / "run")]) != 0
    assert message in capsys.readouterr().err and not (tmp_path / "run").exists()
