"""A scenario's `lanes`: their centres, or how many there are."""

import warnings
from numbers import Integral
from typing import Any

from . import fields as check
from .fields import ScenarioWarning
from .parts import MAX_LANES


def is_count(lanes: Any) -> bool:
    return isinstance(lanes, Integral) and not isinstance(lanes, bool) and int(lanes) >= 1


def lane_centres(lanes: Any, width: float, first: float | None = None) -> tuple[float, ...]:
    """The y of each lane. Counted lanes lie either side of 0, unless the y of the `first` is given."""
    if is_count(lanes):
        count = check.whole(lanes, "lanes", 1, MAX_LANES)
        first = -width * (count - 1) / 2 if first is None else first
        return tuple(round(first + k * width, 12) + 0.0 for k in range(count))  # 5.55, not 5.550000000000001
    centres = tuple(check.number(y, "lanes") for y in check.items(lanes))
    if isinstance(lanes, int | float) and centres[0].is_integer():
        warn_of_one_lane(lanes, "Only an integer of 1 or more is a number of lanes.")
    return centres


def warn_of_one_lane(y: float, reason: str) -> None:
    message = (
        f"lanes = {y} is read as one lane at y = {y:g}. {reason} To say where lanes are, list them: [{y}]."
    )
    warnings.warn(message, ScenarioWarning, stacklevel=5)
