"""Public games and control problems, restated. Each function's docstring names its source."""

from . import contact, control, economics, motion
from .problem import PROBLEMS

__all__ = ["PROBLEMS", "contact", "control", "economics", "motion"]
