"""Sizes, headways and collisions between steps, against bodies that are sampled point by point."""

import math

import numpy as np
import pytest

from gfne_env import BatchedFreewayEnv, Car, Scenario, ScenarioError, parallel_env
from gfne_env.freeway import clearance

CAR, TRUCK = {"length": 4.5, "width": 1.8}, {"length": 16, "width": 2.5}


def pair(first=None, second=None, **fields):
    usual = {"y": 2, "speed": 20, "desired_speed": 20, "goal_lane": 1}
    return Scenario(cars=[Car(x=0, **usual, **first or {}), Car(x=99, **usual, **second or {})], **fields)


def step_from(scenario, start):
    env = parallel_env(scenario)
    env.reset(options={"start": start})
    return env.step(dict.fromkeys(env.agents, (0, 0)))[-1]


def bodies_overlap(sizes, cars, slack=0.0):
    """Whether a point on either outline is inside the other box, once that has grown by `slack`."""
    side = np.linspace(-1, 1, 81)
    outline = np.concatenate([side + 1j, side - 1j, 1 + 1j * side, -1 + 1j * side]) / 2
    for (length, width), (other_length, other_width), a, b in ((*sizes, *cars), (*sizes[::-1], *cars[::-1])):
        points = (outline.real * length + 1j * outline.imag * width) * np.exp(1j * a[3]) + a[0] + 1j * a[1]
        local = (points - b[0] - 1j * b[1]) * np.exp(-1j * b[3])
        if ((abs(local.real) < other_length / 2 + slack) & (abs(local.imag) < other_width / 2 + slack)).any():
            return True
    return False


def random_poses(seed, count, turn):
    low, high = [[0, 0, 0, -turn], [-16, -6, 0, -turn]], [[0, 0, 30, turn], [16, 6, 30, turn]]
    return np.random.default_rng(seed).uniform(low, high, (count, 2, 4))


@pytest.mark.parametrize("turn", [0.05, 3.0])
def test_cars_that_keep_the_separation_do_not_overlap(turn):
    scenario = pair(CAR, TRUCK)
    kept = [cars for cars in random_poses(0, 600, turn) if clearance(scenario, *cars, math, (0, 1)) >= 0]
    assert 50 < len(kept) < 550 and not any(bodies_overlap(scenario.sizes, cars) for cars in kept)


def test_a_collision_is_an_overlap_at_some_moment_of_the_step():
    scenario, hits = pair(CAR, TRUCK), 0
    for cars in random_poses(1, 150, 0.3):
        velocity = cars[:, 2:3] * np.column_stack([np.cos(cars[:, 3]), np.sin(cars[:, 3]), [0, 0], [0, 0]])
        moments = [cars + seconds * velocity for seconds in np.linspace(0, 0.5, 60)]
        surely, perhaps = (
            any(bodies_overlap(scenario.sizes, m, slack) for m in moments) for slack in (-0.01, 0.2)
        )
        infos = step_from(scenario, cars)["car_0"]
        assert surely <= infos["collided"] <= perhaps and infos["collided"] <= (infos["violation"] > 0)
        hits += surely
    assert 30 < hits < 120


def test_a_truck_and_a_car_fit_side_by_side_and_a_headway_is_the_rear_cars():
    assert clearance(pair(CAR, TRUCK), (0, 0, 30, 0), (0, 3.7, 30, 0), math, (0, 1)) > 0.5
    for sizes in ({}, CAR):
        scenario = pair(sizes, sizes, headway=1.0)
        at_rest = scenario.zones[0][1].along
        for ahead, behind in ((10, 30), (30, 10)):
            rear, front = (0, 0, behind, 0), (at_rest + behind, 0, ahead, 0)
            assert clearance(scenario, rear, front, math) == pytest.approx(0, abs=1e-3)
            assert clearance(scenario, front, rear, math) == pytest.approx(0, abs=1e-3)
        infos = step_from(scenario, [0, 2, 20, 0, 15, 2, 20, 0])["car_0"]
        assert infos["violation"] > 0 and not infos["collided"]


@pytest.mark.parametrize(("offset", "collided"), [(0, True), (1.2, True), (2.5, False), (3.2, False)])
def test_passing_through_between_steps_collides_and_cutting_the_circle_does_not(offset, collided):
    infos = step_from(pair(), [0, 2, 30, 0, 5, 2 + offset, 10, 0])
    assert infos["car_0"]["failed_to_yield"] is infos["car_1"]["collided"] is collided
    assert infos["car_0"]["violation"] == pytest.approx((3.3 - offset) * collided, abs=1e-5)


def test_the_batch_sees_the_same_passing_through():
    cars = [
        Car(x=(0, 4), y=(0, 3), speed=30, desired_speed=30, goal_lane=1),
        Car(x=9, y=2, speed=2, desired_speed=2, goal_lane=1),
    ]
    batch, single = BatchedFreewayEnv(Scenario(cars=cars), 40), parallel_env(Scenario(cars=cars))
    batch.reset(seed=0)
    infos = batch.step(np.zeros((40, 2, 2)))[-1]
    assert 0 < infos["collided"][:, 0].sum() < 40
    for b in range(40):
        single.reset(seed=b)
        told = single.step(dict.fromkeys(single.agents, (0, 0)))[-1]["car_0"]
        assert (told["collided"], told["violation"]) == pytest.approx(
            (infos["collided"][b, 0], infos["violation"][b, 0])
        )


def test_settings_that_would_be_ignored_or_misread_are_refused():
    with pytest.raises(ScenarioError, match="separation is for cars without sizes"):
        pair(CAR, separation=5)
    with pytest.raises(ScenarioError, match="shapes and headway need more"):
        pair(CAR, headway=5)
    with pytest.raises(ValueError, match="`pair`"):
        clearance(pair(CAR, TRUCK), (0, 0, 0, 0), (9, 0, 0, 0), math)
