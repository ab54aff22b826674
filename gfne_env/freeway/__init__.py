"""The freeway game: scenarios, the car model, observations and starting guesses."""

from .observing.meta_actions import MetaAction, meta_to_action
from .observing.views import NearestCars, NearestMotions, OccupancyGrid
from .physics.blame import Collision, collisions
from .physics.model import advance, clearance, cost_parts
from .scenario import Scenario
from .scenario.fields import ScenarioError, ScenarioWarning
from .scenario.files import PRESETS, load_scenario, scenario_from_toml, scenario_to_toml
from .scenario.parts import Car, LaneEnd, Limits, Weights
from .scenario.traffic import Traffic

__all__ = [
    "PRESETS",
    "Car",
    "Collision",
    "LaneEnd",
    "Limits",
    "MetaAction",
    "NearestCars",
    "NearestMotions",
    "OccupancyGrid",
    "Scenario",
    "ScenarioError",
    "ScenarioWarning",
    "Traffic",
    "Weights",
    "advance",
    "clearance",
    "collisions",
    "cost_parts",
    "load_scenario",
    "meta_to_action",
    "scenario_from_toml",
    "scenario_to_toml",
]
