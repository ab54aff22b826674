"""Comparing drivers with equilibrium play."""

from .comparison import Comparison
from .run import compare

__all__ = ["Comparison", "compare"]
