"""What the single and the batched environment share."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike, DTypeLike

from ..arrays import Floats
from ..freeway import Scenario, load_scenario
from ..freeway.observing.observations import observer_for
from ..freeway.physics.model import CONTROL_SIZE
from ..freeway.scenario.definition import in_brief
from ..freeway.scenario.files import ScenarioLike


def resolve(scenario: ScenarioLike, end_on_collision: bool | None, fields: Mapping[str, Any]) -> Scenario:
    given = {} if end_on_collision is None else {"end_on_collision": end_on_collision}
    return load_scenario(scenario, **fields, **given)


def checked_limit(steps: Any, name: str) -> int | None:
    if steps is not None and (not isinstance(steps, int | np.integer) or steps < 1):
        raise ValueError(f"{name} must be None or a whole number of at least 1, got {steps!r}")
    return None if steps is None else int(steps)


def checked_seed(seed: Any, name: str) -> int | None:
    if seed is not None and (not isinstance(seed, int | np.integer) or seed < 0):
        raise ValueError(f"{name} must be None or a whole number of at least 0, got {seed!r}")
    return None if seed is None else int(seed)


def checked_render_mode(mode: str | None, modes: list[str]) -> str | None:
    if mode not in (None, *modes):
        raise ValueError(f"render_mode must be {' or '.join(map(repr, [None, *modes]))}, got {mode!r}")
    return mode


def checked_state_dtype(dtype: DTypeLike) -> type[np.floating[Any]]:
    with suppress(TypeError, ValueError):
        if np.dtype(dtype) in (np.float32, np.float64):
            return np.float32 if np.dtype(dtype) == np.float32 else np.float64
    raise ValueError(f"state_dtype must be 'float32' or 'float64', got {dtype!r}")


def observation_box(scenario: Scenario) -> Box:
    bound = observer_for(scenario).bound
    return Box(-bound, bound, dtype=np.float32)


def action_box() -> Box:
    return Box(-1.0, 1.0, (CONTROL_SIZE,), np.float32)


def require_cars(actions: Any, cars: tuple[str, ...]) -> None:
    """Raise unless `actions` has exactly these cars."""
    if not isinstance(actions, Mapping):
        raise ValueError(f"actions must be a dict with a key for each of {in_brief(cars)}, got {actions!r}")
    known = set(cars)
    for car in actions:
        if car not in known:
            raise ValueError(f"action for the unknown car {car!r}. The cars are {in_brief(cars)}.")
    for car in cars:
        if car not in actions:
            raise ValueError(f"the action of {car} is missing")


def checked_action(car: str, action: Any) -> list[float]:
    """[acceleration, turn rate] as finite floats."""
    try:
        array = np.asarray(action)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "fiu":
        raise ValueError(f"the action of {car} must be two numbers, got {action!r}")
    if array.shape != (CONTROL_SIZE,):
        raise ValueError(
            f"the action of {car} must have shape (2,): [acceleration, turn rate], got {array.shape}"
        )
    values = array.tolist()
    if not (math.isfinite(values[0]) and math.isfinite(values[1])):
        raise ValueError(f"the action of {car} contains NaN or infinity: {values}")
    return values


def checked_actions(actions: ArrayLike, shape: tuple[int, ...], cars: Sequence[str]) -> Floats:
    """A float64 copy of a batch of actions."""
    values = np.asarray(actions)
    if values.dtype.kind not in "fiu" or values.shape != shape:
        raise ValueError(
            f"actions must be numbers of shape {shape}, got {values.dtype} of shape {values.shape}"
        )
    if not np.isfinite(values).all():
        b, car, _ = np.argwhere(~np.isfinite(values.reshape(shape[0], len(cars), -1)))[0]
        raise ValueError(f"the action of {cars[car]} in environment {b} contains NaN or infinity")
    return values.astype(np.float64)
