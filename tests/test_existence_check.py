"""The benchmarks' check of whether a scenario has a feasible equilibrium."""

from dataclasses import replace

import numpy as np
import pytest
from existence import EXISTS, LOCAL_AT_BEST, NEEDS_ROOM, NONE, OPEN, existence
from reachable_sets import INTERVAL_MATH, Interval, cannot_avoid, reachable_boxes

from gfne_env import Car, Limits, Scenario, load_scenario
from gfne_env.freeway import advance, clearance


def closing_in(gap, **leader):
    """On one narrow lane, a car at 3 m/s comes up behind one at 1 m/s.

    Braking at 1 m/s^2 in steps of 0.5 s, it gains (2 + 1.5 + 1 + 0.5) / 2 = 2.5 m, so it needs 5.8 m.
    """
    cars = [
        Car(x=gap, y=0, speed=1, desired_speed=1, goal_lane=0, **leader),
        Car(x=0, y=0, speed=3, desired_speed=3, goal_lane=0),
    ]
    limits = Limits(turn_rate=0.01, min_speed=0)
    return Scenario(cars=cars, lanes=[0], lane_width=0.4, road_edges=True, horizon=10, limits=limits)


@pytest.mark.parametrize(
    ("scenario", "expected"),
    [
        (closing_in(5.75), (NONE, 1)),
        (closing_in(5.75, polite_to={"car_1": 1}), (NEEDS_ROOM, 1)),
        (closing_in(5.8), (OPEN, None)),
        (closing_in(13.4), (EXISTS, None)),  # it gains 10 m without braking
        (closing_in(13.2), (OPEN, None)),
    ],
)
def test_the_verdict_turns_where_the_braking_distance_says(scenario, expected):
    assert existence(scenario) == expected


def test_the_verdict_is_weaker_if_the_car_in_the_way_may_react():
    scenario = closing_in(5.75)
    far_ahead = Car(x=50, y=0, speed=1, desired_speed=1, goal_lane=0)
    assert existence(replace(scenario, cars=[*scenario.cars, far_ahead])) == (LOCAL_AT_BEST, 1)
    polite = replace(far_ahead, polite_to={"car_1": 1})
    assert existence(replace(scenario, cars=[*scenario.cars, polite])) == (NEEDS_ROOM, 1)


def test_a_car_that_can_swerve_is_not_said_to_be_trapped():
    narrow = closing_in(5.75)
    wide = replace(narrow, lane_width=16, limits=Limits(min_speed=0))
    paths = {0: np.array([[5.75 + step / 2, 0, 1, 0] for step in range(11)])}
    assert cannot_avoid(narrow, 1, [0, 0, 3, 0], paths)
    assert not cannot_avoid(wide, 1, [0, 0, 3, 0], paths)


def truck_beside_a_car():
    cars = [
        Car(x=3, y=0, speed=2, desired_speed=2, goal_lane=1, length=4.5),
        Car(x=0, y=4, speed=2, desired_speed=2, goal_lane=0, length=12, width=2.5),
    ]
    return Scenario(cars=cars, lanes=[0, 4], headway=0.3)


def test_intervals_hold_the_clearance_of_every_state_within_them():
    scenario, generator = truck_beside_a_car(), np.random.default_rng(0)
    low = generator.uniform(-7, 7, (4, 2000))
    high = low + generator.exponential(1, low.shape)
    other = np.array([1.0, -2.0, 1.5, 0.3])
    bounds = clearance(scenario, list(map(Interval, low, high)), other, INTERVAL_MATH, (1, 0))
    values = clearance(
        scenario, generator.uniform(low, high, (50, *low.shape)).swapaxes(0, 1), other, np, (1, 0)
    )
    assert (bounds.low <= values).all() and (values <= bounds.high).all()


def test_the_boxes_cover_every_path_that_keeps_clear():
    scenario, generator, start = truck_beside_a_car(), np.random.default_rng(0), [0, 6.5, 2, 0]
    path = np.array([[3 + step, 0.2 * step, 2, 0.1] for step in range(6)])
    states = np.tile(np.c_[start], 3000)
    for step, (low, high) in enumerate(reachable_boxes(scenario, 1, start, {0: path}, 5, cells=6), 1):
        controls = generator.uniform(-2, 2, (2, states.shape[1])).clip(-1, 1)  # half are at a limit
        states = np.array(advance(states, controls, scenario.time_step, np))
        states = states[:, clearance(scenario, states, path[step], np, (1, 0)) >= 0]
        points = states.T[..., None]
        assert ((low - 1e-9 <= points) & (points <= high + 1e-9)).all(axis=1).any(axis=1).all()
    assert 50 < states.shape[1] < 2500  # some paths are lost, and some are left


def test_a_scenario_that_draws_its_start_is_refused():
    with pytest.raises(ValueError, match="one fixed start"):
        existence(load_scenario("lane-change"))
