"""IDM at low speed, judged by the environment's own constraints."""

from pathlib import Path

import numpy as np
import pytest

from gfne_env import Car, load_scenario, parallel_env
from gfne_env.agents import IDMPolicy, make_policy, play_episode

QUEUE = load_scenario(Path(__file__).with_name("queue.toml"))
SHAPES = pytest.mark.parametrize("shape", ["rounded", "fitted"])


@SHAPES
@pytest.mark.parametrize("others", ["idm", "idm-timid", "idm-pushy"])
def test_it_joins_the_queue_and_nobody_breaks_a_constraint(shape, others):
    scenario = load_scenario(QUEUE, shape=shape)
    for seed in range(2):
        episode = play_episode(scenario, dict.fromkeys(scenario.car_names, others) | {"car_0": "idm"}, seed)
        assert not episode.infos["violation"].any() and not episode.collisions


def beside_a_queue(shape, gap_at, gap, speed):
    """The episode of a car at x = 25 beside cars that react to nothing, and leave one gap between centres."""
    xs = [gap_at + side * (gap / 2 + 7.5 * k) for side in (-1, 1) for k in range(12)]
    names = [f"car_{k + 1}" for k in range(len(xs))]
    me = Car(x=25, y=3.7, speed=2, desired_speed=7, goal_lane=0, length=4.5, yields_to=names)
    cars = [me, *(Car(x=x, y=0, speed=speed, desired_speed=speed, goal_lane=0) for x in xs)]
    scenario = load_scenario(QUEUE, cars=cars, shape=shape)
    return play_episode(scenario, dict.fromkeys(names, "constant-velocity") | {"car_0": "idm"})


@SHAPES
@pytest.mark.parametrize(("gap_at", "gap", "speed"), [(5, 15, 3), (33, 15, 1.5), (42, 25, 0)])
def test_it_finds_the_one_gap_behind_it_or_ahead(shape, gap_at, gap, speed):
    episode = beside_a_queue(shape, gap_at, gap, speed)
    last = episode.cars[-1, :, 0]
    assert not episode.infos["violation"][:, 0].any() and last[1] < last[0] < last[13]


@SHAPES
def test_with_no_gap_it_waits_on_the_ramp(shape):
    episode = beside_a_queue(shape, 15, 9.5, 3)
    assert not episode.infos["violation"][:-1, 0].any() and episode.cars[:, 0, 1].min() > 3.6


@SHAPES
def test_it_keeps_its_separation_from_a_lorry_that_stops_dead(shape):
    scenario = load_scenario(QUEUE, shape=shape, horizon=40)

    class StopsLate:
        def reset(self, seed=None):
            self.step = 0

        def act(self, observations):
            self.step += 1
            return {"car_6": [-1.0 if 26 < self.step < 30 else 0.0, 0.0]}

    episode = play_episode(scenario, dict.fromkeys(scenario.car_names, "idm") | {"car_6": StopsLate()})
    assert not episode.infos["violation"][:, 5].any() and not episode.collisions
    assert episode.cars[-1, 6, 0] - episode.cars[-1, 5, 0] < scenario.zones[5][6].along + 0.5


@pytest.mark.parametrize(("shape", "spacing", "lorries"), [("rounded", 2, 0), ("fitted", 2.1, 0.2)])
def test_a_standing_jam_dissolves_with_every_separation_kept(shape, spacing, lorries):
    traffic = {"spacing": spacing, "lorries": lorries, "speed": 0, "desired_speed": (2, 8)}
    scenario = load_scenario("highway", cars=24, horizon=60, shape=shape, traffic=traffic)
    episode = play_episode(scenario, "idm", 3)
    assert not episode.infos["violation"][:-1].any()
    assert (episode.cars[-1, :, 0] - episode.cars[0, :, 0]).min() > 10


def test_two_cars_side_by_side_swap_lanes_at_an_exit():
    cars = [
        Car(x=x, y=3.7 * lane, speed=6, desired_speed=8, goal_lane=1 - lane, length=4.5)
        for lane, x in enumerate((25, 28))
    ]
    episode = play_episode(load_scenario(QUEUE, cars=cars, horizon=50, lane_end={"exit": True}), "idm")
    assert not episode.infos["violation"].any()


def test_the_tasks_traffic_does_without_the_rules_for_queues_and_the_guard_at_the_end():
    env, traffic = parallel_env("on-ramp-task"), make_policy("task-traffic", "on-ramp-task")
    env.reset(seed=0)
    plain = IDMPolicy(env.scenario, queue_speed=0)
    for name, car, other, step, released in [
        ("idm", (0, 0, 1, 0), (5.5, 0, 0, 0), 0, plain),
        ("gfqne-net", (0, 0, 25, 0), (70, 0, 0, 0), 29, None),
    ]:
        state = env.state()
        state[:12], state[-1] = [*other, *car, 900, 0, 25, 0], step
        state[1] += 0.2
        state[5] += 0.5
        seen = {"car_1": env.reset(options={"state": state})[0]["car_1"]}
        next(seed for seed in range(200) if traffic.reset(seed) or traffic.drivers["car_1"] == name)
        action = traffic.act(seen)["car_1"]
        assert not np.allclose(action, make_policy(name, env.scenario).act(seen)["car_1"])
        assert released is None or (action == released.act(seen)["car_1"]).all()
