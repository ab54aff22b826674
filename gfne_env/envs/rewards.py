"""Rewards of order 1, for trainers that cannot take the true costs' range."""

from typing import Any

import numpy as np

from ..freeway import Scenario
from ..freeway.scenario.fields import choice

COST, BOUNDED = "cost", "bounded"
COLLISION_REWARD = -1.0


def is_bounded(reward: str) -> bool:
    return choice(reward, "reward", (COST, BOUNDED)) == BOUNDED


def poor_step_cost(scenario: Scenario) -> float:
    """Of a step at half pedal, a lane from the goal, and the scenario's whole range off the desired speed."""
    weights, (slowest, fastest) = scenario.weights, scenario.speed_range
    return (
        weights.lane * scenario.lane_width**2
        + weights.speed * (fastest - slowest) ** 2
        + weights.control * (scenario.limits.acceleration / 2) ** 2
    )


def bounded_reward(scenario: Scenario, true_cost: Any, collided: Any) -> Any:
    """It falls in a line from 1 to a half at a poor step, so that sensible episodes rank as by their costs.

    Beyond that it falls towards 0, and never below: an episode that ends early can only lose.
    """
    share = true_cost / poor_step_cost(scenario)
    return np.where(collided, COLLISION_REWARD, 1 / (2 * np.maximum(share, 1)) + np.maximum(1 - share, 0) / 2)


def with_costs(infos: dict[str, Any], true_cost: Any) -> dict[str, Any]:
    """One car's infos or a batch's, with what the bounded reward stands for, and the safety `cost`."""
    return infos | {"true_cost": true_cost, "cost": 1.0 * (infos["collided"] | (infos["violation"] > 0))}
