"""More than 12 cars, against the code for few cars, which looks at every pair."""

import copy

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gfne_env
from gfne_env import Car, Scenario, ScenarioError, load_scenario
from gfne_env.agents import Episode, make_policy, play_episode
from gfne_env.agents.drivers.safe_distance import kept_safe
from gfne_env.agents.episodes.measures import closest_approaches
from gfne_env.envs.interface import checked_view
from gfne_env.freeway import scenario_from_toml, scenario_to_toml
from gfne_env.freeway.observing.observations import ManyCarsObserver, observer_for
from gfne_env.freeway.physics.contact import contact
from gfne_env.freeway.physics.neighbours import nearest_cars

CIRCLES = Scenario(
    lanes=3,
    horizon=8,
    cars=[
        Car(
            x=4.0 * k,
            y=4.0 * (k % 3 - 1),
            speed=(0, 4),
            desired_speed=2,
            goal_lane=1,
            polite_to={"car_0": 0.3 * k} if k else {},
        )
        for k in range(14)
    ],
)
SCENARIOS = {
    "free": load_scenario("highway", cars=18, horizon=8, headway=0.4, collision_penalty=50),
    "jam": load_scenario(
        "highway",
        cars=18,
        horizon=8,
        shape="fitted",
        edge="body",
        traffic={"spacing": 2.3, "speed": (0, 9), "lorries": 0.2},
    ),
    "circles": CIRCLES,
}


def as_if_few(scenario):
    twin = load_scenario(scenario, name="twin")
    vars(twin)["has_many_cars"] = False
    return twin


def random_actions(scenario, *batch):
    return np.random.default_rng(0).uniform(-1, 1, (scenario.horizon, *batch, len(scenario.cars), 2))


@pytest.mark.parametrize("view", ["nearest", "motions:2", "grid"])
@pytest.mark.parametrize("name", SCENARIOS)
def test_rewards_infos_and_views_are_those_of_all_pairs(name, view):
    scenario, broken = SCENARIOS[name], 0
    many, few = (gfne_env.BatchedFreewayEnv(s, 2, observation=view) for s in (scenario, as_if_few(scenario)))
    single, full = gfne_env.parallel_env(scenario, observation=view), gfne_env.BatchedFreewayEnv(scenario, 2)
    for env in (many, few, single, full):
        env.reset(seed=3)
    for actions in random_actions(scenario, 2):
        (seen, rewards, _, _, infos), expected = many.step(actions), few.step(actions)
        assert_allclose(seen, expected[0], atol=1e-6)
        assert_allclose(rewards, expected[1], rtol=1e-9)
        for key, values in expected[4].items():
            assert_allclose(infos[key], values, rtol=1e-9, atol=1e-8, err_msg=key)
        assert_allclose(checked_view(view)(scenario, full.step(actions)[0]), seen, atol=1e-6)
        own_seen, own_rewards, *_ = single.step(dict(zip(scenario.car_names, actions[0], strict=True)))
        assert_allclose(list(own_seen.values()), seen[0], atol=1e-6)
        assert_allclose(list(own_rewards.values()), rewards[0])
        broken += infos["failed_to_yield"].sum()
    assert broken


def test_a_long_headway_counts_and_so_does_passing_through_a_car_within_a_step():
    env = gfne_env.parallel_env("highway", cars=13, headway=1.5, traffic={"spacing": 200})
    start = np.array([(200.0 * (12 - k), 0, 30, 0) for k in range(13)])
    start[1, 0], start[5], start[6] = start[0, 0] - 45, (1400, 0, 0, 0), (1394, 0, 40, 0)
    env.reset(options={"start": start})
    infos = env.step(dict.fromkeys(env.agents, (0, 0)))[4]
    assert infos["car_1"]["violation"] > 0 and not infos["car_1"]["collided"]
    env = gfne_env.parallel_env("highway", cars=13)
    env.reset(options={"start": start})
    infos = env.step(dict.fromkeys(env.agents, (0, 0)))[4]
    assert [car for car, info in infos.items() if info["collided"]] == ["car_5", "car_6"]


def test_meta_actions_and_crash_charges_are_those_of_few_cars():
    scenario = load_scenario(SCENARIOS["jam"], end_on_collision=True)
    envs = [gfne_env.parallel_env(s, action="meta") for s in (scenario, as_if_few(scenario))]
    generator = np.random.default_rng(0)
    for env in envs:
        env.reset(seed=0)
    while envs[0].agents:
        actions = dict(zip(scenario.car_names, generator.integers(5, size=18), strict=True))
        (_, many, _, _, infos), (_, few, *_) = (env.step(actions) for env in envs)
        assert many == pytest.approx(few)
    assert infos["car_0"]["crash_charge"] > 0


@pytest.mark.parametrize("name", SCENARIOS)
def test_any_one_observation_gives_the_whole_state(name):
    env = gfne_env.parallel_env(SCENARIOS[name])
    env.reset(seed=0)
    observations, *_ = env.step(dict.fromkeys(env.agents, (0.5, 0.5)))
    for car, seen in observations.items():
        assert env.observation_space(car).contains(seen)
        assert_allclose(observer_for(env.scenario).decode({car: seen}).vector(), env.state(), atol=1e-4)


def test_sensor_noise_has_its_size_and_is_the_same_in_a_batch():
    scenario = SCENARIOS["free"]
    clean, noisy = (
        gfne_env.BatchedFreewayEnv(scenario, 40, observation="nearest:1", sensor_noise=noise).reset(seed=0)[0]
        for noise in (0, (0, 0, 0.5, 0))
    )
    errors = noisy - clean
    assert errors[..., 14].std() * 8 == pytest.approx(0.5, rel=0.1) and not np.delete(errors, 14, -1).any()
    env = gfne_env.parallel_env(scenario, observation="nearest:1", sensor_noise=(0, 0, 0.5, 0))
    assert_array_equal(list(env.reset(seed=7)[0].values()), noisy[7])


@pytest.mark.parametrize("seed", range(5))
def test_the_search_for_neighbours_misses_none(seed):
    generator = np.random.default_rng(seed)
    x, y = generator.exponential(30, (3, 60)).round(), generator.normal(0, 10, (3, 60))
    by_count, by_reach = nearest_cars(x, y, np.arange(60), 3), nearest_cars(x, y, np.arange(60), 0, 5.0)
    for b, i in np.ndindex(x.shape):
        assert set(np.argsort(np.hypot(x[b] - x[b, i], y[b] - y[b, i]))[1:4]) <= set(by_count[b, i]) - {i}
        assert set(np.flatnonzero(abs(x[b] - x[b, i]) <= 5)) - {i} <= set(by_reach[b, i]) - {i}


@pytest.mark.parametrize("seed", range(12))
def test_traffic_starts_clear_at_the_least_spacing_that_it_accepts(seed):
    generator = np.random.default_rng(seed)
    traffic = {
        "speed": (0, 20 * (seed % 2)),
        "desired_speed": (5, 9),
        "lorries": generator.choice([0, 0.3, 1]),
    }
    fields = {"cars": 40, "lanes": 2 + seed % 3 if seed else 1, "headway": generator.choice([0, 0.5])}
    fields["shape"] = str(generator.choice(["rounded", "fitted"]))
    with pytest.raises(ScenarioError, match="spacing must be at least") as refusal:
        load_scenario("highway", **fields, traffic=traffic | {"spacing": 0.1})
    least = float(str(refusal.value).split("at least ")[1].split()[0])
    for spacing in (least, 1.3 * least, 3 * least):
        scenario = load_scenario("highway", **fields, traffic=traffic | {"spacing": spacing})
        env = gfne_env.BatchedFreewayEnv(scenario, 20, observation="nearest:1")
        assert not env.reset(seed=seed)[1]["violation"].any()
        assert (scenario.duties == np.tri(40, k=-1)).all()
    lorries = sum(length == 16 for length, _ in scenario.sizes)
    assert lorries == pytest.approx(40 * traffic["lorries"], abs=1)
    desired = env.state()[:, 161:240:2]
    assert 5 <= desired.min() < desired.max() <= 9
    text = scenario_to_toml(scenario)
    assert scenario_from_toml(text) == scenario and "format_version = 4" in text


def test_a_standing_queue_is_as_dense_as_the_shapes_allow():
    scenario = load_scenario("highway", cars=30, shape="fitted", traffic={"spacing": 1.7, "speed": 0})
    (cars,) = play_episode(scenario, "constant-velocity").cars[:1]
    for lane in scenario.lanes:
        assert_allclose(-np.diff(cars[abs(cars[:, 1] - lane) < 1, 0]) - 4.5, [0.6] * 9, atol=0.2)


def test_listed_cars_are_checked_for_overlap_however_far_apart_in_the_list():
    cars = [Car(x=30.0 * k, y=2, speed=1, desired_speed=1, goal_lane=0, length=4.5) for k in range(50)]
    lorry = Car(x=-12, y=2, speed=1, desired_speed=1, goal_lane=0, length=18)
    with pytest.raises(ScenarioError, match=r"cars\[0\] and cars\[50\] overlap"):
        Scenario(cars=[*cars, lorry])


@pytest.mark.parametrize("opponents", ["idm", {"gfqne-net": 1, "idm-pushy": 1, "ramming": 1, "random": 1}])
def test_one_car_among_many_makes_few_observations_in_either_form(opponents, monkeypatch):
    made, observe = [], ManyCarsObserver.observe_seats
    monkeypatch.setattr(
        ManyCarsObserver, "observe_seats", lambda *given: made.append(len(given[2])) or observe(*given)
    )
    settings = {
        "scenario": "highway",
        "cars": 80,
        "car": "car_9",
        "opponents": opponents,
        "observation": "nearest",
    }
    one, vector = (
        gymnasium.make("gfne/SingleCar-v0", **settings),
        gymnasium.make_vec("gfne/SingleCar-v0", 2, **settings),
    )
    one.reset(seed=1), vector.reset(seed=0)
    for _ in range(3):
        made.clear()
        seen, reward, *_ = one.step(np.zeros(2))
        all_seen, rewards, *_ = vector.step(np.zeros((2, 2)))
        assert_allclose(all_seen[1], seen, atol=1e-4)
        assert rewards[1] == pytest.approx(reward, rel=1e-4) and sum(made) < 25
    assert_array_equal(copy.deepcopy(one).step(np.zeros(2))[0], one.step(np.zeros(2))[0])


def test_an_episode_keeps_no_observations_and_gives_them_all(tmp_path):
    scenario = load_scenario("highway", cars=40, horizon=12, traffic={"spacing": 8})
    play_episode(scenario, "lane-keeping", 5).save(tmp_path / "many.npz")
    episode, env = Episode.load(tmp_path / "many.npz"), gfne_env.parallel_env(scenario)
    assert "observations" not in np.load(tmp_path / "many.npz")
    seen = [
        env.reset(seed=5)[0],
        *(env.step(dict(zip(env.agents, a, strict=True)))[0] for a in episode.actions),
    ]
    whole = np.array([list(each.values()) for each in seen])
    for key in (
        np.s_[:, 3, -1, :-1, ::-2, [4, 2, 4], ...],
        np.s_[(2, 7), (..., 0), ([1, 2], [9, 3]), (slice(3), 5, 2)],
    ):
        for each in key:
            assert_array_equal(episode.observations[each], whole[each])

    after, before = (each.transpose(1, 2, 0) for each in (episode.cars[1:], episode.cars[:-1]))
    pairs = {(i, j): contact(scenario, i, j, before, after, np)[0] for j in range(40) for i in range(j)}
    expected = {(int(touching.argmax()) + 1, pair) for pair, touching in pairs.items() if np.any(touching)}
    assert {each[:2] for each in episode.collisions} == expected != set()
    distances = np.linalg.norm(episode.cars[:, None, :, :2] - episode.cars[:, :, None, :2], axis=-1)
    assert_allclose(closest_approaches(episode.cars), (distances + 1e9 * np.eye(40)).min(axis=(0, 1)))


@pytest.mark.parametrize("name", ["free", "jam"])
def test_the_guard_and_idm_decide_as_if_they_saw_every_car(name):
    scenario = load_scenario(SCENARIOS[name], cars=60)
    episode, twin = play_episode(scenario, "idm-pushy"), as_if_few(scenario)
    cars, controls = (
        episode.cars[1:].transpose(1, 2, 0),
        random_actions(scenario).transpose(1, 2, 0) * [[4], [0.15]],
    )
    guarded = kept_safe(scenario, cars, np.arange(8), controls)
    assert_allclose(guarded, kept_safe(twin, cars, np.arange(8), controls))
    assert (guarded != controls).any()

    state = observer_for(scenario).decode({"car_0": episode.observations[5, 0]})
    near, far = (
        np.clip([make_policy("idm-pushy", s).control(state, car) for car in range(60)], -4, 4)
        for s in (scenario, twin)
    )
    assert_allclose(near, far, atol=0.05)
    compiled = make_policy("idm-pushy", scenario).act_in_seats(episode.observations[5:6], range(60))
    assert_allclose(compiled[0], episode.actions[5], atol=1e-9)


def test_the_imitation_drives_many_cars_apart():
    episode = play_episode(load_scenario("highway", cars=40), "gfqne-net")
    assert not episode.collisions and episode.infos["in_goal_lane"][-1].mean() > 0.9


def test_the_picture_follows_a_car_and_takes_plans_with_holes():
    def orange_columns(follow):
        env = gfne_env.parallel_env("highway", "rgb_array", cars=200, follow=follow)
        env.reset(seed=0)
        plan = np.full((5, 800), np.nan)
        plan[:3, 400:404] = env.state()[400:404]
        env.show_plan(plan)
        frame = env.render()
        assert frame.shape[0] < 350
        return np.nonzero((frame[28:228] == (255, 140, 66)).all(axis=-1))[1]

    for follow in (None, "car_0", "car_199"):
        columns = orange_columns(follow)
        assert 350 < columns.min() < columns.max() - 25 < 400
    with pytest.raises(ScenarioError, match=r"follow: there is no car 'car_200'.*\.\.\., car_199"):
        orange_columns("car_200")
