"""A freeway game for multi-agent learning, and a solver for constrained feedback games.

Environments and scenarios are here; drivers are in `gfne_env.agents`, games in `gfne_env.games`, and the
solver in `gfne_env.solver`.
"""

import gymnasium
import pettingzoo

from . import moved
from .envs import BatchedFreewayEnv, DiscreteActions, FreewayEnv, aec_env
from .freeway import (
    Car,
    LaneEnd,
    Limits,
    MetaAction,
    NearestCars,
    OccupancyGrid,
    Scenario,
    ScenarioError,
    ScenarioWarning,
    Traffic,
    Weights,
    load_scenario,
)

__version__ = "0.1.0"
moved.keep_importable(__name__, moved.HOMES)

parallel_env = FreewayEnv
env = aec_env

if hasattr(pettingzoo, "register"):  # PettingZoo 1.26 has no registry
    pettingzoo.register("parallel", "gfne/freeway-v0", "gfne_env:parallel_env")
    pettingzoo.register("aec", "gfne/freeway-v0", "gfne_env:env")
gymnasium.register(
    "gfne/SingleCar-v0",
    entry_point="gfne_env.agents:SingleCarEnv",
    vector_entry_point="gfne_env.agents:SingleCarVectorEnv",
)

__all__ = [
    "BatchedFreewayEnv",
    "Car",
    "DiscreteActions",
    "FreewayEnv",
    "LaneEnd",
    "Limits",
    "MetaAction",
    "NearestCars",
    "OccupancyGrid",
    "Scenario",
    "ScenarioError",
    "ScenarioWarning",
    "Traffic",
    "Weights",
    "env",
    "load_scenario",
    "parallel_env",
]
