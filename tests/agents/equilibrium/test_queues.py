"""The agents in slow and close traffic."""

from dataclasses import replace

import numpy as np
import pytest
from queues import queue

from gfne_env import Car, load_scenario
from gfne_env.agents import make_policy, play_episode, start_state
from gfne_env.agents.equilibrium.queueing import is_a_race, slow_to_leaders
from gfne_env.agents.equilibrium.subgame import Plan, Subgame
from gfne_env.freeway.planning.figures import HURRY, ROOM_SIZE, STRAYS

SHORT = queue(followers=2, place=1.3, ramp=22)


def merge(scenario, agent, others, seed=0):
    return play_episode(scenario, dict.fromkeys(scenario.car_names, others) | {"car_0": agent}, seed)


def got_in(episode):
    return episode.infos["in_goal_lane"][-1, 0] and not episode.infos["violation"][:, 0].any()


def cars_behind(episode):
    return int((episode.cars[-1, 1:, 0] < episode.cars[-1, 0, 0]).sum())


@pytest.mark.parametrize("agent", ["gfqne", "adaptive"])
def test_where_nobody_makes_room_it_waits_for_the_end_of_the_queue(agent):
    episode = merge(SHORT, agent, "constant-velocity")
    assert got_in(episode) and cars_behind(episode) == 0 and "fallback" not in episode.outcomes[:, 0]
    assert not got_in(merge(SHORT, "lane-keeping", "constant-velocity"))


@pytest.mark.parametrize("others", ["idm-timid", "mpc"])
def test_it_gets_in_among_other_drivers(others):
    assert got_in(merge(SHORT, "adaptive", others, seed=1))


def test_it_takes_a_gap_that_opens_while_it_waits():
    scenario = queue(followers=2, place=2.2, ramp=30)
    late = make_policy("constant-velocity", scenario)
    late.control = lambda state, car: (-state.cars[car, 2] if state.step >= 4 and car < 3 else 0.0, 0.0)
    episode = merge(scenario, "gfqne", late)
    assert got_in(episode) and cars_behind(episode) == 2


def test_a_standing_car_stays_when_the_one_behind_has_crept_too_close():
    rows = [(15, 4.3), (0, 0.0), (-6, 0.85)]
    cars = [Car(x=x, y=0, speed=v, desired_speed=v, goal_lane=1, length=4.6, politeness=1) for x, v in rows]
    episode = play_episode(load_scenario("highway", traffic=None, cars=cars, horizon=16))
    assert episode.outcomes[0, 0] == "infeasible" and not episode.collisions
    assert np.ptp(episode.plans[0, :, 4]) < 3 and np.ptp(episode.cars[:, 1, 0]) < 3


@pytest.mark.parametrize(
    ("gain", "between", "slows"), [(0.4, True, True), (0.4, False, False), (3.0, True, False)]
)
def test_a_follower_that_creeps_up_is_taken_to_leave_room_for_a_car_of_ours(gain, between, slows):
    scenario = queue(followers=1, spacing=14, place=0.5, leader=4.5)
    cars = np.array([[7, 0 if between else 3.7, 3, 0], [0, 0, 3 + gain, 0], [14.5, 0, 3, 0]])
    drivers = np.array([[0, 7, 1, 1], [0, 3 + gain, 1, 0], [0, 3, 1, 0]])
    slow_to_leaders(scenario, start_state(scenario, 0)._replace(cars=cars), range(3), drivers, {1, 2})
    assert (drivers[1, 1] < 3 + gain) == slows
    if slows:  # as its own best response to that desired speed shows
        alone = replace(
            scenario,
            lane_end=None,
            cars=[Car(x=0, y=0, speed=3 + gain, desired_speed=drivers[1, 1], goal_lane=0)],
        )
        gaps = 14.5 + 3 * 0.5 * np.arange(scenario.horizon + 1) - play_episode(alone).cars[:, 0, 0]
        assert gaps.min() > 2 * scenario.zones[0][1].along > gaps[0] - gain * 0.5 * scenario.horizon


def test_it_does_not_put_off_a_tight_gap_to_the_last_moment():
    episode = merge(queue(followers=2, place=0.5, spacing=12.6, ramp=40), "gfqne", "constant-velocity")
    assert got_in(episode) and np.abs(episode.cars[-8:, 0, 1]).max() < 1.85


@pytest.mark.parametrize(
    ("leads", "hurry", "races"),
    [((6, 2, 7), 1, True), ((6, 5.5, 7), 1, False), ((6, 0, -7), 1, False), ((6, 2, 7), 0, False)],
)
def test_a_race_is_to_end_ahead_of_a_stray_that_draws_level(leads, hurry, races):
    rooms, states = np.zeros((2, ROOM_SIZE)), np.zeros((3, 8))
    rooms[0, HURRY], rooms[1, STRAYS], states[:, 0] = hurry, 1, leads
    game = Subgame(SHORT, None, None, start_state(SHORT, 0), (0, 1), rooms=rooms)
    assert is_a_race(Plan(game, states, None, None, None, "converged", 0.0)) == races
