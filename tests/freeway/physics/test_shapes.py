"""Sizes, headways and collisions between steps, against bodies that are sampled point by point."""

import math

import numpy as np
import pytest

from gfne_env import BatchedFreewayEnv, Car, Scenario, ScenarioError, parallel_env
from gfne_env.freeway import clearance, scenario_from_toml, scenario_to_toml

CAR, TRUCK = {"length": 4.5, "width": 1.8}, {"length": 16, "width": 2.5}


def pair(first=None, second=None, **fields):
    usual = {"y": 2, "speed": 20, "desired_speed": 20, "goal_lane": 1}
    return Scenario(cars=[Car(x=0, **usual, **first or {}), Car(x=99, **usual, **second or {})], **fields)


def step_from(scenario, start):
    env = parallel_env(scenario)
    env.reset(options=None if start is None else {"start": start})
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


@pytest.mark.parametrize("shape", ["rounded", "fitted"])
@pytest.mark.parametrize("turn", [0.05, 3.0])
def test_cars_that_keep_the_separation_do_not_overlap(turn, shape):
    scenario = pair(CAR, TRUCK, shape=shape)
    kept = [cars for cars in random_poses(0, 600, turn) if clearance(scenario, *cars, math, (0, 1)) >= 0]
    assert 50 < len(kept) < 550 and not any(bodies_overlap(scenario.sizes, cars) for cars in kept)


@pytest.mark.parametrize("shape", ["rounded", "fitted"])
def test_a_collision_is_an_overlap_at_some_moment_of_the_step(shape):
    scenario, hits = pair(CAR, TRUCK, shape=shape), 0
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


def standing(x, y, length, width):
    return Car(x=x, y=y, speed=0, desired_speed=0, goal_lane=0, length=length, width=width)


@pytest.mark.parametrize(
    "cars",
    [
        [standing(0.7, 0.68, 7.2, 2.6), standing(0, 3.4, 4.4, 1.65)],
        [standing(12.25, 0, 16, 2.5), standing(0, 0, 4.5, 1.8)],
        [standing(0, 0, 16, 2.55), standing(0, 3.4, 16, 2.55)],
    ],
    ids=["a lorry beside a car", "a car 2 m behind a lorry", "two lorries in their lanes"],
)
def test_the_fitted_shape_lets_real_bodies_stand_close(cars):
    with pytest.raises(ScenarioError, match='shape = "fitted"'):
        Scenario(cars=cars, lanes=[0, 3.4], lane_width=3.4)
    scenario = Scenario(cars=cars, lanes=[0, 3.4], lane_width=3.4, shape="fitted")
    assert not any(info["violation"] for info in step_from(scenario, None).values())
    text = scenario_to_toml(scenario)
    assert text.startswith("format_version = 4") and scenario_from_toml(text) == scenario


def test_the_fitted_shape_needs_sizes():
    with pytest.raises(ScenarioError, match="is for cars with sizes"):
        pair(shape="fitted")


@pytest.mark.parametrize(("width", "beyond"), [(1.7, 0.0), (2.5, 0.35)])
def test_the_edge_for_bodies_is_broken_by_as_much_as_a_side_is_off_the_road(width, beyond):
    road = {"lanes": [0, 3.7], "lane_width": 3.7, "road_edges": True}
    with pytest.raises(ScenarioError, match='edge = "body"'):
        Scenario(cars=[standing(0, 4.65, 4.4, 1.7)], **road)
    Scenario(cars=[standing(0, 4.65, 4.4, 1.7)], edge="body", **road)
    scenario = Scenario(cars=[standing(0, 0, 4.4, width)], edge="body", **road)
    for y in (4.65, -0.95):
        assert step_from(scenario, [0, y, 0, 0])["car_0"]["violation"] == pytest.approx(beyond)
