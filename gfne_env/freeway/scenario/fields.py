"""Checking and normalising the fields of a scenario."""

import difflib
import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

Range = tuple[float, float]
LARGEST = 1e6  # no quantity on a road is larger, and products of such numbers stay finite in float32


class ScenarioError(ValueError):
    """A scenario that cannot be used. The message names the field."""


class ScenarioWarning(UserWarning):
    """A scenario that can be used, but probably does not mean what it says."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """'Did you mean ...?' if a choice is close, and the list of choices."""
    choices = list(choices)
    close = difflib.get_close_matches(word, choices, n=1)
    return (f"Did you mean {close[0]!r}? " if close else "") + f"The choices are {', '.join(choices)}."


def number(value: Any, field: str, least: float = -LARGEST, most: float = LARGEST) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ScenarioError(f"{field} must be a number, got {value!r}")
    if not least <= value <= most:  # type: ignore[operator]
        raise ScenarioError(f"{field} must be from {least:g} to {most:g}, got {value!r}")
    return float(value)


def positive(value: Any, field: str, most: float = LARGEST) -> float:
    return number(value, field, 1 / LARGEST, most)


def whole(value: Any, field: str, least: int, most: int) -> int:
    if not math.isclose(number(value, field, least, most), round(value), rel_tol=0):
        raise ScenarioError(f"{field} must be a whole number, got {value!r}")
    return round(value)


def flag(value: Any, field: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ScenarioError(f"{field} must be true or false, got {value!r}")
    return bool(value)


def text(value: Any, field: str) -> str:
    if not isinstance(value, str):
        raise ScenarioError(f"{field} must be text, got {value!r}")
    return value


def items(value: Any) -> tuple[Any, ...]:
    """A list as a tuple, and anything else as a tuple of one."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def span(value: Any, field: str, least: float = -LARGEST) -> Range:
    """A number, or a range [low, high], as a range."""
    ends = [number(end, field, least) for end in items(value)]
    if len(ends) not in (1, 2) or ends[0] > ends[-1]:
        raise ScenarioError(f"{field} must be a number or a range [low, high], got {value!r}")
    return ends[0], ends[-1]


def car_names(value: Any, field: str) -> tuple[str, ...]:
    names = tuple(text(name, f"a car in {field}").strip().lower() for name in items(value))
    if len(set(names)) < len(names):
        raise ScenarioError(f"{field} names a car twice: {list(names)}")
    return names


def require(value: Any, kind: type, field: str) -> None:
    if not isinstance(value, kind):
        raise ScenarioError(f"{field} must be a {kind.__name__}, got {value!r}")


def choice(value: Any, field: str, choices: tuple[str, ...]) -> str:
    if (word := text(value, field).strip().lower()) not in choices:
        raise ScenarioError(f"{field} cannot be {value!r}. {suggestion(word, choices)}")
    return word


def settle(instance: Any, **values: Any) -> None:
    """Store checked values in a frozen dataclass."""
    for field, value in values.items():
        object.__setattr__(instance, field, value)
