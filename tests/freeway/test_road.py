"""Scenarios at road speed: traffic, exits, scales, and changing fields by keyword."""

import dataclasses
import json

import gymnasium
import numpy as np
import pytest

import gfne_env
from gfne_env import ScenarioError, ScenarioWarning, load_scenario, parallel_env
from gfne_env.agents import make_policy, play_episode
from gfne_env.freeway import PRESETS, scenario_from_toml, scenario_to_toml

ROADS = PRESETS[6:]


@pytest.mark.parametrize("lanes", [[0], [0, 3.7], [-3.7, 0, 3.7]])
@pytest.mark.parametrize("count", [1, 5, 12])
def test_traffic_starts_apart_and_is_drawn_afresh(count, lanes):
    batch = gfne_env.BatchedFreewayEnv("highway", 500, cars=count, lanes=lanes)
    observations, infos = batch.reset(seed=0)
    assert observations.shape[1] == count and not infos["violation"].any()
    states = batch.state()
    y, goal_y, politeness = (
        states[:, 1 : 4 * count : 4],
        states[:, 4 * count : 6 * count : 2],
        states[:, 6 * count : -1],
    )
    assert set(goal_y.ravel()) == set(lanes) and 0.45 < politeness.mean() < 0.55 and politeness.std() > 0.25
    assert np.mean(np.abs(y - goal_y) > 1) == pytest.approx(0.5 * (len(lanes) > 1), abs=0.06)


def test_drawn_politeness_weighs_the_next_two_cars_and_resumes():
    env, resumed = parallel_env("highway"), parallel_env("highway")
    env.reset(seed=3)
    resumed.reset(options={"state": env.state()})
    politeness, actions = env.state()[36], dict.fromkeys(env.agents, (0.2, 0.1))
    _, rewards, *_, infos = env.step(actions)
    own = [
        sum(infos[car][f"{part}_cost"] for part in ("control", "lane", "speed", "heading")) for car in infos
    ]
    assert infos["car_0"]["politeness_cost"] == pytest.approx(politeness * (own[1] + own[2]))
    assert resumed.step(actions)[1] == rewards


def test_past_an_exit_each_car_must_be_on_its_own_side():
    env = parallel_env("weave")
    for y, broken in (([3.7, 0, 0], [0, 0, 0]), ([0, 3.7, 0], [2.775, 2.775, 0])):
        cars = [[x, each, 25, 0] for x, each in zip((700, 600, 500), y, strict=True)]
        infos = env.reset(options={"start": cars})[1]
        assert [info["violation"] for info in infos.values()] == pytest.approx(broken, abs=1e-3)


@pytest.mark.parametrize("name", ROADS)
def test_observations_are_of_order_one(name):
    seen = np.concatenate([play_episode(name, "idm", seed).observations for seed in range(5)])
    assert np.abs(seen).max() < 4 and np.ptp(seen[..., 2:4], axis=(0, 1)).min() > 0.1


def test_a_policy_trained_in_other_units_is_refused():
    with pytest.raises(ValueError, match="other units"):
        make_policy("ppo", load_scenario("lane-change", observation_units="auto"))


@pytest.mark.parametrize("name", ROADS[:2])
def test_the_usable_crash_charge_spares_bystanders_and_never_pays(name):
    fair, crashes = [play_episode(name, "idm", seed) for seed in range(12)], 0
    for seed, peaceful in enumerate(fair):
        drivers = {
            "car_0": "ramming" if name == "on-ramp" else "lane-keeping",
            "car_1": "lane-keeping",
            "car_2": "idm",
        }
        crash = play_episode(load_scenario(name, end_on_collision=True), drivers, seed)
        if len(crash.rewards) < 30:
            involved, charges = crash.infos["collided"][-1], crash.infos["crash_charge"][-1]
            usual, crashes = -peaceful.returns.sum(), crashes + 1
            assert (crash.returns < peaceful.returns)[involved].all()
            assert charges.max() < 30 * usual and (charges[~involved] < usual).all()
    assert crashes


def test_an_automatic_penalty_follows_the_weights_and_survives_files():
    scenario = load_scenario("weave")
    dearer = load_scenario(scenario, weights={"speed": 400})
    assert dearer.penalty > 10 * scenario.penalty and 'penalty = "auto"' in scenario_to_toml(dearer)
    assert load_scenario(dearer, penalty=7).penalty == 7


@pytest.mark.parametrize("name", PRESETS)
def test_presets_survive_json_and_use_the_earliest_format(name):
    scenario = load_scenario(name)
    assert load_scenario(json.loads(json.dumps(dataclasses.asdict(scenario)))) == scenario
    assert scenario_to_toml(scenario).startswith(
        f"format_version = {3 if name.endswith('task') else 1 + (name in ROADS)}\n"
    )


@pytest.mark.parametrize(
    "fields", [{"headway": 0.1}, {"weights": {"steering": 5}}, {"cars": {"car_0": {"politeness": [0, 2]}}}]
)
def test_a_new_field_makes_a_file_of_version_2(fields):
    scenario = load_scenario("overtake", **fields)
    assert scenario_to_toml(scenario).startswith("format_version = 2") and scenario != load_scenario(
        "overtake"
    )
    assert scenario_from_toml(scenario_to_toml(scenario)) == scenario


def test_every_form_takes_fields_by_keyword():
    fields = {"scenario": "highway", "cars": 3, "weights": {"lane": 7}, "traffic": {"spacing": 30}}
    single = gymnasium.make("gfne/SingleCar-v0", **fields)
    envs = [
        parallel_env(**fields),
        gfne_env.env(**fields),
        gfne_env.BatchedFreewayEnv(num_envs=2, **fields),
        gymnasium.make(gymnasium.envs.registration.EnvSpec.from_json(single.spec.to_json())).unwrapped,
        gymnasium.make_vec("gfne/SingleCar-v0", 2, **fields),
    ]
    for scenario in (env.scenario for env in envs):
        assert (len(scenario.cars), scenario.weights.lane, scenario.traffic.spacing) == (3, 7, 30)
        assert scenario.weights.speed == load_scenario("highway").weights.speed


@pytest.mark.parametrize(
    ("name", "fields", "words"),
    [
        ("highway", {"car": 3}, "unknown key car. Did you mean 'cars'"),
        ("highway", {"cars": 201}, "cars must be from 1 to 200"),
        ("highway", {"cars": {"car_0": {"x": 1}}}, "are drawn"),
        ("highway", {"cars": load_scenario("weave").cars}, "must be their number"),
        ("highway", {"traffic": {"spacing": 1.9}}, "spacing must be at least"),
        ("highway", {"lane_end": {"lane": 0, "x": 9}}, "leave out lane_end"),
        ("merge", {"cars": 3}, "only with traffic"),
        ("merge", {"weights": {"lane": -1}}, "weights.lane must be"),
        ("merge", {"cars": {"car_1": {"sped": 1}}}, r"cars\[1\].sped"),
        ("merge", {"penalty": "high"}, 'a number or "auto"'),
        ("merge", {"crash_charge": "some"}, "crash_charge cannot be 'some'"),
    ],
)
def test_bad_fields_are_named(name, fields, words):
    with pytest.raises(ScenarioError, match=words):
        parallel_env(name, **fields)


def test_a_desired_speed_above_the_limit_is_warned_of():
    with pytest.warns(ScenarioWarning, match=r"cars\[1\].desired_speed 5 is above"):
        load_scenario("merge", cars={"car_1": {"desired_speed": 5}})
