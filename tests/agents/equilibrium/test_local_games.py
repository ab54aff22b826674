"""The agent in traffic that is too large for one game."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gfne_env import Car, load_scenario, parallel_env
from gfne_env.agents import FreewaySolver, GFQNEAgent, play_episode, start_state
from gfne_env.agents.equilibrium.shield import guarded_controls
from gfne_env.freeway.planning.neighbours import Course, neighbourhoods

BUSY = load_scenario("highway", cars=14, horizon=20)


def road(*cars):
    """Each is x, y, speed and goal lane."""
    listed = [
        Car(x=x, y=y, speed=v, desired_speed=v, goal_lane=lane, length=4.5, politeness=1)
        for x, y, v, lane in cars
    ]
    return load_scenario("highway", traffic=None, cars=listed)


def neighbours(*arguments, **options):
    return [each.others for each in neighbourhoods(*arguments, **options)]


def test_the_neighbours_are_the_cars_that_it_could_meet_and_the_nearest_come_first():
    ahead, behind, beside, merging, far, stopped = range(1, 7)
    scenario = road(
        (0, 0, 30, 1),
        (30, 0, 30, 1),
        (-25, 0, 30, 1),
        (0, 3.7, 30, 2),
        (12, -3.7, 30, 1),
        (150, 0, 30, 1),
        (170, 0, 0, 1),
    )
    state = start_state(scenario, 0)
    assert neighbours(scenario, state, [0], 9, {}) == [[merging, ahead, behind, stopped]]
    assert neighbours(scenario, state, [0], 2, {}) == [[merging, ahead]]
    assert behind not in neighbours(scenario, state, [0], 9, {}, trusted=[behind])[0]
    (on_a_detour,) = neighbours(scenario, state, [0], 9, {0: Course([], 0.0, 3.0)})
    assert beside in on_a_detour and far not in on_a_detour


def test_a_car_that_is_left_out_bounds_the_corridor():
    scenario = road((0, 0, 30, 1), (5, 3.7, 30, 2), (300, -3.7, 30, 0))
    ((others, (least, greatest)),) = neighbourhoods(scenario, start_state(scenario, 0), [0], 3, {})
    assert not others and least == -np.inf and greatest == pytest.approx(3.7 - scenario.zones[0][1].across)


def test_no_plan_overtakes_through_cars_that_are_not_in_its_game():
    """Its one neighbour is the slow car ahead. Those beside it keep pace, in the lanes that seem empty."""
    beside = [(x, y, 30, lane) for y, lane in ((-3.7, 0), (3.7, 2)) for x in (-12, 0, 12)]
    scenario = road((60, 0, 16, 1), (0, 0.2, 30, 1), *beside)
    agent = GFQNEAgent(scenario, neighbours=1, shield=False)
    observations, _ = parallel_env(scenario).reset(seed=0)
    agent.act({"car_1": observations["car_1"]})
    assert agent.players["car_1"] == ("car_0", "car_1") and agent.outcome == "converged"
    assert np.abs(agent.plan[:, 5]).max() < 3.7 - scenario.zones[0][2].across + 1e-3


@pytest.mark.parametrize(
    ("other", "wanted", "brakes", "straightens"),
    [
        ((12, 0, 24, 1), (1.0, 0.0), True, False),
        ((60, 0, 30, 1), (1.0, 0.0), False, False),
        ((0, 3.0, 30, 2), (0.0, 0.15), False, True),
        ((0, 3.0, 30, 2), (0.0, -0.15), False, False),
    ],
)
def test_controls_are_held_to_safe_distances_from_any_car(other, wanted, brakes, straightens):
    scenario = road(other, (0, 0, 30, 1))
    changed = guarded_controls(scenario, start_state(scenario, 0), {1: wanted})
    push, turn = changed.get(1, wanted)
    assert (push < 0, turn != wanted[1], bool(changed)) == (brakes, straightens, brakes or straightens)


def test_local_games_are_solved_and_every_car_gets_to_its_lane():
    agent = GFQNEAgent(BUSY, neighbours=2)
    episode = play_episode(BUSY, agent)
    assert not episode.collisions and episode.infos["in_goal_lane"][-1].all()
    assert np.mean(episode.outcomes == "converged") > 0.97 and agent.outcomes.total() == 14 * 20
    assert not episode.stated_game.any()
    assert all(car in players and len(players) <= 3 for car, players in agent.players.items())
    assert_allclose(episode.plans[3, 1], episode.cars[4].ravel(), atol=1e-3)  # each car's own plan


@pytest.mark.parametrize("rival", ["idm", "lane-keeping"])
def test_it_causes_no_collision_among_other_drivers(rival):
    agent = GFQNEAgent(BUSY, neighbours=2)
    episode = play_episode(BUSY, {car: rival if k % 2 else agent for k, car in enumerate(BUSY.car_names)})
    assert not episode.at_fault[::2].any() and agent.strays


def test_with_every_car_near_and_the_whole_horizon_it_drives_as_in_the_whole_game():
    scenario = road((0, 3.7, 26, 1), (20, 0, 25, 1), (-20, 0, 27, 1))
    local = play_episode(scenario, GFQNEAgent(scenario, neighbours=2, look_ahead=30))
    whole = play_episode(scenario)
    assert local.returns.sum() == pytest.approx(whole.returns.sum(), rel=0.05)


def test_it_does_not_hop_over_a_standing_car_that_comes_into_its_game():
    scenario = road((0, 0, 33, 1), (260, 0, 0, 1), (260, 3.7, 0, 2), (260, -3.7, 0, 0))
    drivers = dict.fromkeys(scenario.car_names, "braking") | {"car_0": GFQNEAgent(scenario, neighbours=2)}
    assert not play_episode(scenario, drivers).collisions


def test_what_cannot_be_solved_whole_is_refused():
    with pytest.raises(ValueError, match="up to 12 cars, and 'highway' has 14"):
        FreewaySolver(BUSY)
    for bad in (0, 12, 2.5):
        with pytest.raises(ValueError, match="neighbours"):
            GFQNEAgent(BUSY, neighbours=bad)


def test_mpc_keeps_clear_of_the_cars_that_it_yields_to_among_many():
    env = parallel_env(BUSY)
    episode = play_episode(BUSY, dict.fromkeys(env.possible_agents, "lane-keeping") | {"car_13": "mpc"})
    assert not episode.infos["violation"][:, 13].any() and (episode.outcomes[:, 13] == "converged").all()
