"""Building a game's dynamics: from continuous time, and from each player's own."""

import inspect
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from ..compiler.expressions.columns import as_column, entries
from .checks import positive_number, whole_number
from .symbolic.tracing import Function

_Rate = Callable[[Any], Any]


def euler(rates: Function, time_step: float, substeps: int = 1) -> Function:
    """Dynamics that take Euler steps of dx/dt = rates(x, u), with the controls held.

    Args:
        rates: `(x, u) -> dx/dt`. It may ask by name for parameters, and for `t`, which stays the stage.
        time_step: the time from one stage to the next.
        substeps: how many steps to divide that into.

    Returns:
        A function for `Game(dynamics=...)`.
    """
    return _discretise(lambda rate, x, h: x + h * rate(x), rates, time_step, substeps)


def rk4(rates: Function, time_step: float, substeps: int = 1) -> Function:
    """Dynamics that take classical Runge-Kutta steps of dx/dt = rates(x, u), with the controls held.

    Args:
        rates: `(x, u) -> dx/dt`. It may ask by name for parameters, and for `t`, which stays the stage.
        time_step: the time from one stage to the next.
        substeps: how many steps to divide that into.

    Returns:
        A function for `Game(dynamics=...)`.
    """

    def step(rate: _Rate, x: Any, h: float) -> Any:
        k1 = rate(x)
        k2 = rate(x + h / 2 * k1)
        k3 = rate(x + h / 2 * k2)
        return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + rate(x + h * k3))

    return _discretise(step, rates, time_step, substeps)


def stack(parts: Sequence[tuple[Function, int, int]]) -> Function:
    """Joint dynamics, or joint rates, of systems that move independently.

    Args:
        parts: for each system in the order of the state, `(function, state size, control size)`. A function
            sees only its own states and controls, and may ask by name for parameters and `t`.

    Returns:
        A function of the joint `(x, u)`.
    """
    if not parts or not all(isinstance(part, tuple | list) and len(part) == 3 for part in parts):
        raise ValueError(f"parts must be a list of (function, state size, control size), got {parts!r}")
    wanted = [_extras(part[0], f"the function of part {k}") for k, part in enumerate(parts)]
    x_ends = [0, *accumulate(whole_number(part[1], "a state size") for part in parts)]
    u_ends = [0, *accumulate(whole_number(part[2], "a control size", least=0) for part in parts)]

    def joint(x: Any, u: Any, **given: Any) -> list[Any]:
        x, u = np.asarray(x), np.asarray(u)
        if (len(x), len(u)) != (x_ends[-1], u_ends[-1]):
            raise ValueError(
                f"the stacked parts have {x_ends[-1]} states and {u_ends[-1]} controls, and the game has "
                f"{len(x)} and {len(u)}"
            )
        values = []
        for k, (function, size, _) in enumerate(parts):
            own = {name: value for name, value in given.items() if name in wanted[k]}
            value = function(x[x_ends[k] : x_ends[k + 1]], u[u_ends[k] : u_ends[k + 1]], **own)
            values += list(_like(x, value, size, f"part {k}"))
        return values

    return _asking_for(joint, {name: extra for each in wanted for name, extra in each.items()})


def _discretise(
    step: Callable[[_Rate, Any, float], Any], rates: Function, time_step: float, substeps: int
) -> Function:
    positive_number(time_step, "time_step")
    whole_number(substeps, "substeps")

    def dynamics(x: Any, u: Any, **given: Any) -> Any:
        x, u = np.asarray(x), np.asarray(u)

        def rate(state: Any) -> Any:
            return _like(x, rates(state.copy(), u.copy(), **given), len(x), "rates")

        for _ in range(substeps):
            x = step(rate, x, time_step / substeps)
        return x

    return _asking_for(dynamics, _extras(rates, "rates"))


def _like(x: Any, value: Any, size: int, label: str) -> Any:
    """A nested result as a flat array: of symbols while a game is traced, and of numbers if `x` is."""
    column = as_column(value)
    if column.numel() != size:
        raise ValueError(f"{label} must return {size} values, got {column.numel()}")
    array = entries(column, (size,))
    return array if x.dtype.kind == "O" else array.astype(float)


def _extras(function: Function, label: str) -> dict[str, inspect.Parameter]:
    """What a function takes after (x, u)."""
    if not callable(function):
        raise ValueError(f"{label} must be a function of (x, u), got {function!r}")
    later = list(inspect.signature(function).parameters.values())[2:]
    named = (p for p in later if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY))
    return {p.name: p.replace(kind=p.KEYWORD_ONLY) for p in named}


def _asking_for(function: Function, extras: dict[str, inspect.Parameter]) -> Function:
    leading = list(inspect.signature(function).parameters.values())[:2]
    function.__signature__ = inspect.Signature([*leading, *extras.values()])  # type: ignore[attr-defined]
    return function
