"""What may change in a game after it is traced, and the checks on it."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..arrays import Floats
from .checks import finite_array, positive_number, real_array
from .memory import default_memory_limit

Shapes = Mapping[str, tuple[int, ...]]

_LEAST_WEIGHT = 1e-280  # of a discounted cost, so that it can still be multiplied without underflow
_TRACED = "Names and shapes are fixed when a game is traced: for others, use game.replace(parameters=...)."


class Parameters(dict[str, Floats]):
    """A game's default parameters. Values may change, but not names or shapes."""

    def __init__(self, values: Mapping[str, Floats]) -> None:
        super().__init__(values)
        self._shapes = {name: np.shape(value) for name, value in values.items()}

    def __reduce__(self) -> tuple[Any, ...]:
        return Parameters, (dict(self),)

    def __setitem__(self, name: str, value: Any) -> None:
        self.update({name: value})

    def update(self, *others: Any, **named: Any) -> None:
        given = dict(*others, **named)
        super().update({name: checked_parameter(name, value, self._shapes) for name, value in given.items()})

    def __ior__(self, other: Any) -> "Parameters":  # type: ignore[override,misc]
        self.update(other)
        return self


def checked_parameter(name: str, value: Any, shapes: Shapes) -> Floats:
    """`value` in the parameter's shape. It may be given flat, or with other axes of length one."""
    if name not in shapes:
        raise ValueError(f"unknown parameter {name!r}; the game has {list(shapes)}. {_TRACED}")
    array, shape = finite_array(value, f"parameter {name!r}"), shapes[name]
    if array.shape == shape:
        return _itself_or(array, value)
    lengths = [length for length in array.shape if length != 1]
    if lengths not in ([length for length in shape if length != 1], [math.prod(shape)]):
        raise ValueError(f"parameter {name!r} must have shape {shape}, got {array.shape}. {_TRACED}")
    return array.reshape(shape)


def checked_parameters(values: Any, shapes: Shapes) -> dict[str, Floats]:
    """All of a game's parameters, in the order in which they were traced."""
    if not isinstance(values, Mapping):
        raise ValueError(f"parameters must be a dict of names and values, got {values!r}")
    checked = {name: checked_parameter(name, value, shapes) for name, value in values.items()}
    if missing := [name for name in shapes if name not in checked]:
        raise ValueError(f"the game's parameters lack {missing[0]!r}. {_TRACED}")
    return {name: checked[name] for name in shapes}


def plain_vector(values: Mapping[str, Any], shapes: Shapes) -> Floats | None:
    """All parameters as one vector, or None unless each is a finite array of floats in its own shape.

    That is the usual case, and checking each by itself would be a good part of a short solve.
    """
    arrays = [values.get(name) for name in shapes]
    if len(values) != len(arrays):
        return None
    for array, shape in zip(arrays, shapes.values(), strict=True):
        if type(array) is not np.ndarray or array.shape != shape or array.dtype != np.float64:
            return None
    vector = np.concatenate([np.zeros(0), *arrays], axis=None)
    return vector if np.count_nonzero(np.isfinite(vector)) == len(vector) else None


def checked_trust_region(value: Any, state_size: int) -> Floats:
    if value is None:
        return np.full(state_size, np.inf)
    array = real_array(value, "trust_region", (state_size,))
    if not (array > 0).all():
        raise ValueError(f"trust_region must be positive, got {array}")
    return _itself_or(array, value)


def checked_discount(value: Any, horizon: int) -> float:
    discount = positive_number(value, "discount", most=1)
    if discount**horizon < _LEAST_WEIGHT:
        raise ValueError(
            f"discount ** horizon is below {_LEAST_WEIGHT:g}, where floating point ends. Shorten the "
            "horizon: the last stages cannot matter to the first."
        )
    return discount


def checked_memory_limit(value: Any) -> float:
    try:
        limit = default_memory_limit() if value is None else float(value)
    except (TypeError, ValueError):
        limit = math.nan
    if not limit >= 0:
        raise ValueError(f"memory_limit must be a number of bytes, or None, got {value!r}")
    return limit


def checked_names(value: Any, players: int) -> tuple[str, ...]:
    if not isinstance(value, Collection) or isinstance(value, str | set) or len(value) != players:
        raise ValueError(f"player_names must be a list of {players} names, got {value!r}")
    return tuple(value)


def _itself_or(copy: Floats, given: Any) -> Floats:
    """An array that a kernel can take is kept, so that its owner can go on changing it in place."""
    fits = type(given) is np.ndarray and given.dtype == np.float64 and given.flags.carray
    return given if fits else copy
