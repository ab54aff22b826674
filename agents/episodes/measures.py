"""How a car drove, in the terms of traffic studies."""

import numpy as np

from gfne_env.arrays import Floats
from gfne_env.envs.rewards import bounded_reward
from gfne_env.freeway import Scenario
from gfne_env.freeway.physics.blame import STANDSTILL, bumper_distance, speed_along
from gfne_env.freeway.physics.neighbours import nearest_cars

from .episode import Episode

HARD_BRAKING = 0.75  # of the limit, which at road speed makes the customary 3 m/s^2
_FARTHEST = 250.0  # m ahead, beyond which one of many cars is not counted as closing on another


def least_times_to_collision(scenario: Scenario, cars: Floats) -> Floats:
    """(N,): the least seconds in which a car would reach one in line ahead, if both kept their speeds."""
    speeds, numbers = speed_along(cars), np.arange(cars.shape[1])
    order, steps = cars[..., 0].argsort(axis=1), np.arange(len(cars))[:, None]
    least = np.full(len(numbers), np.inf)
    for apart in range(1, len(numbers)):  # places along the road
        i, j = order[:, :-apart], order[:, apart:]
        ahead, closing = cars[steps, j, 0] - cars[steps, i, 0], speeds[steps, i] - speeds[steps, j]
        if scenario.has_many_cars and not (ahead < _FARTHEST).any():
            break
        gap = np.maximum(ahead - bumper_distance(scenario, i, j, cars[steps, i], cars[steps, j]), 0.0)
        closes = (ahead > 0) & (closing > STANDSTILL) & np.isfinite(gap)
        closes &= (ahead < _FARTHEST) | (not scenario.has_many_cars)
        np.minimum.at(least, i[closes], gap[closes] / closing[closes])
    return least


def closest_approaches(cars: Floats) -> Floats:
    """(N,): the least distance from each car's centre to another's."""
    near = nearest_cars(cars[..., 0], cars[..., 1], np.arange(cars.shape[1]), 1)
    offsets = cars[np.arange(len(cars))[:, None, None], near, :2] - cars[:, :, None, :2]
    return np.linalg.norm(offsets, axis=-1).min(axis=(0, 2), initial=np.inf)


def hard_braking_steps(scenario: Scenario, cars: Floats) -> Floats:
    """(N,)."""
    slowing = -np.diff(np.abs(cars[..., 2]), axis=0) / scenario.time_step
    return (slowing > HARD_BRAKING * scenario.limits.acceleration).sum(axis=0)


def bounded_return(episode: Episode, seat: int) -> float:
    """What a ready-made task would have paid, which ends at the car's first collision."""
    collided, costs = episode.infos["collided"][:, seat], -episode.rewards[:, seat]
    rewards = bounded_reward(episode.scenario, costs - episode.infos["crash_charge"][:, seat], collided)
    return float(rewards[collided.cumsum() - collided == 0].sum())
