"""Both agents beside other kinds of driver: what they believe, and that they keep clear and keep going."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gfne_env import Car, Limits, Scenario, Weights, load_scenario, parallel_env
from gfne_env.agents import (
    AdaptiveAgent,
    Episode,
    FreewaySolver,
    GFQNEAgent,
    make_policy,
    play_episode,
    start_state,
)
from gfne_env.agents.equilibrium.incentives import incentives
from gfne_env.agents.equilibrium.subgame import Subgame
from gfne_env.freeway.physics.steering import track
from gfne_env.freeway.planning.figures import form_of, stated_drivers
from gfne_env.freeway.planning.manoeuvres import same_order
from gfne_env.render.scene import Scene, to_array

AGENTS = ["gfqne", "adaptive"]


def among(scenario, agent, seat, others, seed=0):
    return play_episode(
        scenario, dict.fromkeys(load_scenario(scenario).car_names, others) | {seat: agent}, seed
    )


def ramp(politeness=1.0, desired_speed=26.5):
    car_1 = {"politeness": politeness, "desired_speed": desired_speed}
    return load_scenario("on-ramp", cars={"car_0": {"x": 20}, "car_1": car_1})


@pytest.mark.parametrize("name", ["lane-change", "on-ramp", "weave"])
def test_among_equilibrium_drivers_adaptive_plays_as_gfqne_does(name):
    episode, agent = among(name, "gfqne", "car_1", "gfqne"), AdaptiveAgent(name)
    assert_array_equal(play_episode(name, agent).states, episode.states)
    assert_allclose(among(name, agent, "car_1", "gfqne").states, episode.states, atol=1e-2)
    assert not agent.strays and set(agent.beliefs) == {"car_0", "car_2"}
    assert agent.beliefs["car_0"].reacts and agent.beliefs["car_0"].politeness == 1


def test_the_believed_game_with_the_stated_drivers_is_the_scenarios():
    freeway, start = FreewaySolver(ramp(1.5)), start_state(ramp(1.5), 0)
    guess = freeway.guess(start, next(freeway.orders(start)))
    parameters = {"goals": start.goals, "drivers": stated_drivers(start.goals)}
    believed = freeway.among_strays.solve(start.cars.ravel(), guess, parameters=parameters)
    assert believed.converged
    assert_allclose(believed.states, freeway.solve(start, guess).states, atol=1e-3)


@pytest.mark.parametrize(("column", "field"), [(1, "speed"), (2, "politeness")])
def test_incentives_are_near_what_another_solve_gives(column, field):
    freeway, start = FreewaySolver(ramp()), start_state(ramp(), 0)
    solution = freeway.solve(start, freeway.guess(start, next(freeway.orders(start))))
    (pull,) = incentives(
        Subgame(ramp(), form_of(ramp()), freeway.solver, start, (0, 1, 2)).plan_of(solution), [1]
    )
    goals = start.goals.copy()
    goals[1, column] += 0.1
    change = freeway.solve(start._replace(goals=goals), solution).controls[0, 2] - solution.controls[0, 2]
    assert 0.5 < getattr(pull, field) / (change / 0.1) < 2


def belief_about(politeness, desired_speed):
    """The agent sees the stated scenario, in an episode in which car_1 is another driver."""
    played, env = play_episode(ramp(politeness, desired_speed)), parallel_env(ramp())
    env.reset(seed=0)
    agent, stated = AdaptiveAgent(ramp()), env.state()
    for step, cars in enumerate(played.cars[:20]):
        seen, _ = env.reset(options={"state": [*cars.ravel(), *stated[12:-1], step]})
        agent.act({"car_0": seen["car_0"]})
    return agent.beliefs["car_1"]


def test_adaptive_learns_the_speed_of_a_driver_who_takes_the_other_order_of_passing():
    assert abs(belief_about(1.0, 30.0).desired_speed - 30.0) < 1


@pytest.mark.parametrize(
    ("politeness", "desired_speed"), [(3.0, 26.5), (0.2, 26.5), (1.0, 23.0), (2.0, 29.0), (0.5, 24.5)]
)
def test_adaptive_learns_the_wishes_that_an_equilibrium_driver_hides(politeness, desired_speed):
    belief = belief_about(politeness, desired_speed)
    assert belief.reacts and abs(belief.desired_speed - desired_speed) < 1
    assert abs(belief.politeness - politeness) < 0.3 + 0.2 * politeness


@pytest.mark.parametrize("name", AGENTS)
def test_a_lane_keeper_is_seen_not_to_react(name):
    agent = make_policy(name, ramp())
    episode = among(ramp(), agent, "car_0", "lane-keeping")
    assert not episode.beliefs[6:20, 1, 3].any() and np.isnan(episode.beliefs[:, 0]).all()
    assert_allclose(episode.beliefs[10, 1, 1], 26.5, atol=0.3)
    agent.reset()
    assert agent.beliefs == {} and agent.strays == []


def test_beliefs_are_stored_and_drawn(tmp_path):
    episode = among(ramp(), "adaptive", "car_0", "idm")
    episode.save(tmp_path / "episode.npz")
    track = Episode.load(tmp_path / "episode.npz").track()
    assert_array_equal(track.beliefs[5], episode.beliefs[5])
    with_tags = to_array(Scene(ramp()).draw(track, 5))
    track.beliefs = {}
    assert (with_tags != to_array(Scene(ramp()).draw(track, 5))).any() and play_episode(
        ramp()
    ).beliefs is None


class Shadow:
    """Holds its lane, and stays exactly abreast of car_0."""

    def __init__(self, scenario):
        self.policy = make_policy("constant-velocity", scenario)
        self.policy.control = lambda state, car: (
            2 * (state.cars[0, 2] - state.cars[1, 2]) + state.cars[0, 0] - state.cars[1, 0],
            track(scenario, state.cars[1], 0.0, 0.0)[1],
        )
        self.reset, self.act = self.policy.reset, self.policy.act


@pytest.mark.parametrize("name", AGENTS)
@pytest.mark.parametrize("yields", [True, False])
def test_it_misses_its_goal_lane_before_it_touches_a_car_whoever_had_to_yield(name, yields):
    def car(y, others):
        return Car(x=0, y=y, speed=25, desired_speed=25, goal_lane=0, length=4.5, yields_to=others)

    scenario = Scenario(
        cars=[car(3.7, ["car_1"] * yields), car(0, ["car_0"] * (not yields))],
        lanes=[0, 3.7],
        lane_width=3.7,
        horizon=8,
        road_edges=True,
        penalty="auto",
        weights=Weights(control=2, lane=2, speed=0.4, heading=2500, steering=2000),
        limits=Limits(acceleration=2, turn_rate=0.15),
    )
    episode = among(scenario, name, "car_0", Shadow(scenario))
    assert not episode.collisions and not episode.infos["in_goal_lane"][-1, 0]


@pytest.mark.parametrize("name", AGENTS)
@pytest.mark.parametrize("rival", ["lane-keeping", "idm", "mpc", "ppo-road", "constant-velocity"])
@pytest.mark.parametrize("preset", ["on-ramp", "weave"])
def test_it_touches_nobody_and_does_not_crawl(name, rival, preset):
    for seed, seat in enumerate([0, 1, 2, 1]):
        episode = among(preset, name, f"car_{seat}", rival, seed)
        assert not episode.infos["collided"][:, seat].any() and not episode.infos["violation"][:, seat].any()
        assert episode.cars[:, seat, 2].min() > 16


@pytest.mark.parametrize("seed", [0, 15])
def test_it_does_not_wait_for_a_learner_to_pass_and_then_steer_into_it(seed):
    episode = among("on-ramp", "ppo-road", "car_0", "gfqne", seed)
    assert not episode.collisions and episode.cars[:, 1, 2].min() > 16


@pytest.mark.parametrize(("seed", "seats"), [(5008, [0, 1]), (5016, [0])])
def test_it_is_not_lost_beside_lane_keepers(seed, seats):
    episode = play_episode(
        "on-ramp", {f"car_{i}": "gfqne" if i in seats else "lane-keeping" for i in range(3)}, seed
    )
    assert not episode.infos["violation"][:, seats].any()


def test_it_stops_expecting_a_change_of_lane_that_never_comes():
    scenario = load_scenario("weave", cars={"car_1": {"x": 40}})
    agent = GFQNEAgent(scenario)
    episode = among(scenario, agent, "car_2", "constant-velocity")
    assert_allclose(episode.beliefs[[1, 12], 1, 0], [0, 3.7], atol=1e-4)


def test_a_stray_that_the_agent_takes_over_is_driven_as_its_own():
    env, agent = parallel_env(ramp()), AdaptiveAgent(ramp())
    seen, _ = env.reset(seed=0)
    for _ in range(6):
        seen, *_ = env.step(dict.fromkeys(env.agents, (0.0, 0.0)) | agent.act({"car_0": seen["car_0"]}))
    assert "car_1" in agent.strays
    fresh = GFQNEAgent(ramp()).act(seen)["car_1"]
    assert_allclose(agent.act(seen)["car_1"], fresh, atol=1e-6)  # they read the goals from different float32s


def test_the_order_of_cars_that_never_share_a_lane_is_no_other_order():
    def path(other_x, other_y):
        return np.array([[0, 0, 25, 0, other_x, other_y, 25, 0]] * 3, float)

    scenario, pair = load_scenario("highway", cars=2), [(0, 1)]
    assert same_order(scenario, (0, 1), path(30, 3.7), path(-30, 3.7), pair)
    assert same_order(scenario, (0, 1), path(30, 0), path(60, 0), pair)
    assert not same_order(scenario, (0, 1), path(30, 0), path(-30, 0), pair)
    assert not same_order(scenario, (0, 1), path(30, 3.7), path(-30, 0), pair)


@pytest.mark.parametrize("rival", ["lane-keeping", "mpc"])
def test_a_slow_car_that_is_pressed_from_behind_always_has_a_plan(rival):
    for seed in range(8):
        assert "fallback" not in among("overtake", "gfqne", "car_1", rival, seed).outcomes[:, 1]
