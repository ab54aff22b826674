"""What a scenario is, and how it is written in a file."""

from .definition import AUTO as AUTO
from .definition import FEW_CARS as FEW_CARS
from .definition import MAX_CARS as MAX_CARS
from .definition import MAX_STEPS as MAX_STEPS
from .definition import AutoPenalty as AutoPenalty
from .definition import Scenario as Scenario
