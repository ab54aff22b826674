"""Merges into a crawling queue, in which no gap is long enough until a follower opens it."""

import math

import numpy as np

from gfne_env import Car, LaneEnd, Limits, Scenario, Weights

LANE, TIME_STEP = 3.7, 0.5
SPARE_SECONDS = 5.0  # after the queue's end has passed the merging car's start, so that a way in always opens
STAYS_IN_LANE = Weights(control=4, lane=200, speed=0.4, heading=1000, steering=800, gap=20)


def queue(
    followers=5, spacing=8.5, speed=3.0, desired=7.0, leader=18.0, place=3.35, ramp=27.0, shape="rounded"
):
    """car_0 starts `place` spacings ahead of the last car, and `ramp` metres before its lane's end."""
    names = [f"car_{k}" for k in range(1, followers + 2)]
    start, body = place * spacing, {"goal_lane": 0, "width": 1.8}
    merger = Car(
        x=(start - 3, start + 3),
        y=LANE,
        speed=(speed - 1, speed + 1),
        desired_speed=desired,
        length=4.5,
        yields_to=names,
        **body,
    )
    body |= {"y": 0, "speed": speed, "weights": STAYS_IN_LANE}
    behind = [
        Car(
            x=(k * spacing - 0.4, k * spacing + 0.4),
            desired_speed=desired,
            length=4.5,
            yields_to=names[k + 1 : k + 3],
            polite_to={"car_0": 1.0},
            politeness=(0.0, 1.5),
            **body,
        )
        for k in range(followers)
    ]
    first = Car(
        x=followers * spacing + 0.6 * (leader - 4.5), desired_speed=speed, length=leader, yields_to=[], **body
    )
    return Scenario(
        name="queue",
        cars=[merger, *behind, first],
        lanes=[0, LANE],
        lane_width=LANE,
        horizon=max(math.ceil(((start + 3) / speed + SPARE_SECONDS) / TIME_STEP), 24),
        time_step=TIME_STEP,
        road_edges=True,
        comfort_gap=8,
        goal_tolerance=0.9,
        penalty="auto",
        collision_penalty="auto",
        crash_charge="auto",
        observation_units="auto",
        shape=shape,
        weights=Weights(control=4, lane=1, speed=0.4, heading=30, steering=30, gap=20),
        limits=Limits(acceleration=2, turn_rate=0.4, min_speed=0, max_speed=desired + 2),
        lane_end=LaneEnd(lane=1, x=start + ramp, length=12),
    )


def drawn_queue(seed):
    """A variation: in the number, sizes, shape, spacing and speeds of the cars, and in the ramp."""
    draw = np.random.default_rng([seed, 29])
    shape, followers = str(draw.choice(["rounded", "fitted"])), int(draw.integers(3, 7))
    speed = draw.uniform(2.0, 5.0)
    return queue(
        followers=followers,
        spacing=draw.uniform(7.5, 10.0) - (shape == "fitted"),
        speed=speed,
        desired=speed + draw.uniform(1.0, 5.0),
        leader=float(draw.choice([4.5, 12.0, 18.0])),
        place=draw.uniform(0.4, 0.8) * followers,
        ramp=draw.uniform(20.0, 40.0),
        shape=shape,
    )
