"""The agent keeps its constraints: whatever the penalty, under noise, and beside cars that stray."""

import warnings

import numpy as np
import pytest
from drawn_scenarios import draw_scenario
from numpy.testing import assert_allclose

from gfne_env import Car, Limits, Scenario, ScenarioWarning, Weights, load_scenario, parallel_env
from gfne_env.agents import GFQNEAgent, play_episode

ROAD = {
    "lanes": (-1.85, 1.85),
    "lane_width": 3.7,
    "road_edges": True,
    "weights": Weights(heading=20),
    "limits": Limits(acceleration=3, turn_rate=0.3, min_speed=0, max_speed=40),
}
FAST = Scenario(
    horizon=40,
    time_step=0.25,
    cars=[
        Car(x=(-2, 2), y=1.85, speed=(27, 29), desired_speed=30, goal_lane=0),
        Car(x=(-30, -20), y=-1.85, speed=(31, 33), desired_speed=33, goal_lane=0),
        Car(x=(40, 50), y=1.85, speed=24, desired_speed=24, goal_lane=1),
    ],
    **ROAD,
)


def test_play_does_not_depend_on_the_penalty_and_a_low_one_is_warned_of():
    with pytest.warns(ScenarioWarning, match="below its equilibrium's largest multiplier"):
        cheap = play_episode(load_scenario(FAST, penalty=1))
    with warnings.catch_warnings(action="error"):
        fitting = play_episode(load_scenario(FAST, penalty="auto"))
    assert_allclose(cheap.states, fitting.states)
    assert cheap.outcomes[0, 0] == "converged" and not cheap.infos["violation"].any()


def test_it_does_not_plan_to_hop_over_a_car_between_steps():
    cars = [
        Car(x=0, y=1.85, speed=32, desired_speed=32, goal_lane=1),
        Car(x=66, y=1.85, speed=8, desired_speed=8, goal_lane=1),
    ]
    scenario = Scenario(horizon=16, cars=cars, penalty="auto", **ROAD)
    hopping = play_episode(scenario, "constant-velocity")
    assert np.abs(np.diff(hopping.cars[..., 0])).min() > 3.3 and hopping.infos["collided"].any()
    assert not play_episode(scenario).infos["violation"].any()


@pytest.mark.parametrize("noise", [0.02, 0.1])
@pytest.mark.parametrize("name", ["lane-change", "overtake", "merge", "weave"])
def test_self_play_with_noise_does_not_collide(name, noise):
    scenario = load_scenario(name, action_noise=noise)
    assert not any(play_episode(scenario, "gfqne", seed).infos["collided"].any() for seed in range(3))


def test_the_margin_is_four_sigmas_of_the_noise_and_none_without():
    def least_planned_distance(noise):
        env = parallel_env("paper", action_noise=noise)
        agent = GFQNEAgent(env.scenario)
        agent.act(env.reset(seed=0)[0])
        assert agent.outcome == "converged" and (agent.solution.margins is None) == (noise == 0)
        return np.hypot(*(agent.plan[:, :2] - agent.plan[:, 4:6]).T).min()

    # Two steps on, a unit of acceleration has moved each of the two cars by the time step squared.
    sigma = 0.1 * 0.5**2 * np.sqrt(2)
    assert_allclose(
        [least_planned_distance(0), least_planned_distance(0.1)], [3.3, 3.3 + 4 * sigma], atol=1e-3
    )


@pytest.mark.parametrize("rival", ["idm", "mpc", "lane-keeping"])
def test_it_is_not_at_fault_beside_a_rival(rival):
    for seed in range(4):
        drivers = {f"car_{i}": rival if i == seed else "gfqne" for i in range(4)}
        assert not np.delete(play_episode("merge", drivers, seed).infos["failed_to_yield"], seed, 1).any()


def test_a_car_that_is_off_the_road_elsewhere_does_not_make_our_step_infeasible():
    env, agent = parallel_env("lane-change"), GFQNEAgent("lane-change")
    observations, infos = env.reset(options={"start": [0, 2, 1.5, 0, -10, -2, 2, 0, 60, 9, 1, 0.5]}, seed=0)
    while env.agents:
        ours = agent.act({car: observations[car] for car in ("car_0", "car_1")})
        observations, *_, infos = env.step(ours | {"car_2": [0, 0]})
        assert infos["car_2"]["violation"] > 5 and not infos["car_1"]["violation"]
    assert agent.outcomes == {"converged": 40}


def test_an_order_that_cannot_be_kept_is_left_for_one_that_can():
    cars = [
        Car(x=-12, y=0, speed=2, desired_speed=2, goal_lane=0),
        Car(x=0, y=0, speed=1, desired_speed=1, goal_lane=0),
    ]
    one_lane = Scenario(cars=cars, lanes=[0], horizon=30, road_edges=True, weights=Weights(heading=20))
    episode = play_episode(one_lane, GFQNEAgent(one_lane, order=["car_0", "car_1"]))
    assert (episode.outcomes == "converged").all() and not episode.infos["violation"].any()


def test_where_no_car_can_keep_its_constraint_alone_they_cooperate_and_say_so():
    cars = [
        Car(x=0, y=0, speed=30, desired_speed=30, goal_lane=0, yields_to=["car_1", "car_2"]),
        Car(x=8, y=0, speed=30, desired_speed=10, goal_lane=0, yields_to=[]),
        Car(x=-8, y=0, speed=30, desired_speed=30, goal_lane=0, yields_to=[]),
    ]
    squeeze = Scenario(cars=cars, horizon=10, penalty="auto", **ROAD | {"lanes": [0]})
    episode = play_episode(squeeze)
    assert episode.outcomes[0, 0] == "cooperative" and not episode.infos["failed_to_yield"].any()


@pytest.mark.filterwarnings("ignore::gfne_env.ScenarioWarning")
@pytest.mark.parametrize("seed", range(500, 508))
def test_drawn_scenarios_are_played_without_a_collision(seed):
    assert not play_episode(draw_scenario(seed)).infos["collided"].any()


@pytest.mark.parametrize(("name", "hostile"), [("on-ramp", "ramming"), ("weave", "random")])
@pytest.mark.parametrize("seed", [0, 1])
def test_cars_so_far_apart_that_their_costs_underflow_raise_nothing(name, hostile, seed):
    drivers = dict.fromkeys(load_scenario(name).car_names, "gfqne") | {f"car_{seed}": hostile}
    assert np.isfinite(play_episode(name, drivers, seed).actions).all()


@pytest.mark.parametrize("seed", [21, 28, 44])
def test_a_solved_plan_is_trusted_beside_a_shaky_driver(seed):
    """The shield's full braking would surprise our own car behind."""
    env, agent, shaky = parallel_env("merge"), GFQNEAgent("merge"), GFQNEAgent("merge")
    observations, _ = env.reset(seed=seed)
    seat, generator = env.agents[seed % 4], np.random.default_rng([seed, 2])
    while env.agents:
        action = generator.normal(shaky.act({seat: observations.pop(seat)})[seat], 0.1)
        observations, _, _, _, infos = env.step(agent.act(observations) | {seat: action})
        assert not any(info["failed_to_yield"] for car, info in infos.items() if car != seat)
    assert not agent.outcomes["evasive"]
