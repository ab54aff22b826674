"""Who wants what, and who must respect what."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .symbolic.constraint_rows import KINDS
from .symbolic.tracing import Function

Bounds = tuple[ArrayLike | None, ArrayLike | None]


@dataclass(frozen=True, kw_only=True)
class _Constraints:
    equalities: Function | None = None
    inequalities: Function | None = None
    terminal_equalities: Function | None = None
    terminal_inequalities: Function | None = None
    state_equalities: Function | None = None
    state_inequalities: Function | None = None
    state_bounds: Bounds | None = None


@dataclass(frozen=True, kw_only=True)
class Player(_Constraints):
    """One player's controls, cost and constraints.

    Stage functions take `(x, u)`, the state and the joint control of all players in order. Terminal and
    state functions take `(x)`. Any of them may go on to ask, by name, for the stage `t` (an ordinary int) and
    for the game's parameters. Equalities hold at 0 and inequalities at 0 or above; a constraint function
    returns any number of values, or None at a stage that has none. It may return comparisons instead, such
    as `x[0] <= 1` or `x[:2] == goal`, each of which is of the kind that its operator says.

    At a stage, a player's constraints of one kind are numbered in this order: those of the stage or terminal
    function, the state function, the state bounds, the control bounds (each the lower ones first), and then
    the game's shared constraints. Comparisons that were listed under the other kind come last.

    Attributes:
        control_size: how many entries of `u` it chooses.
        cost: its cost at each stage from 0 to T - 1.
        terminal_cost: its cost at stage T.
        equalities: at stages 0 to T - 1.
        inequalities: likewise.
        terminal_equalities: at stage T.
        terminal_inequalities: likewise.
        state_equalities: at every stage from 0 to T.
        state_inequalities: likewise.
        state_bounds: (lower, upper) on the whole state, at every stage from 0 to T. Each side is a number or
            an array, in which None and infinity mean no bound.
        control_bounds: (lower, upper) on its own controls, likewise.
        name: for messages.
    """

    control_size: int
    cost: Function
    terminal_cost: Function | None = None
    control_bounds: Bounds | None = None
    name: str | None = None


@dataclass(frozen=True, kw_only=True)
class SharedConstraint(_Constraints):
    """Constraints that several players keep together, such as staying apart.

    Each has one multiplier, which acts on all of its players, so that a symmetric game has a symmetric
    answer. In open loop that is the variational equilibrium. Their costs must thus be in the same units: the
    player whose cost is multiplied by ten gives way less. Listing the same constraint under each Player has
    the same effect.

    Attributes:
        players: their numbers or names. None is all.
        equalities: as a Player's, at stages 0 to T - 1.
        inequalities: likewise.
        terminal_equalities: at stage T.
        terminal_inequalities: likewise.
        state_equalities: at every stage from 0 to T.
        state_inequalities: likewise.
        state_bounds: (lower, upper), at every stage from 0 to T.
    """

    players: Sequence[int | str] | None = None

    def owners(self, names: Sequence[str]) -> set[int]:
        """The numbers of its players, among those with these `names`."""
        if self.players is None:
            return set(range(len(names)))
        numbers: dict[Any, int] = {key: i for i, name in enumerate(names) for key in (i, name)}
        listed = isinstance(self.players, Sequence | np.ndarray) and not isinstance(self.players, str)
        if not listed or not len(self.players) or not all(player in numbers for player in self.players):
            raise ValueError(
                f"the players of a shared constraint must be a list of numbers below {len(names)} or of "
                f"names from {list(names)}, got {self.players!r}"
            )
        return {numbers[player] for player in self.players}


def parts_of(
    source: Player | SharedConstraint, name: str, kind: str, at_end: bool, n: int, own: slice
) -> Iterator[tuple[Function, str, tuple[str, ...]]]:
    """Its functions of one kind ("cost" or one of KINDS), each with a label and its leading arguments.

    `n` is the size of the state, and `own` the player's place in the joint control.
    """
    first = (f"terminal_{kind}", ("x",)) if at_end else (kind, ("x", "u"))
    for field, leading in (first, (f"state_{kind}", ("x",))):
        if (function := getattr(source, field, None)) is not None:
            yield function, f"{field} of {name}", leading
    if kind in KINDS and source.state_bounds is not None:
        label = f"state_bounds of {name}"
        yield _bound_functions(source.state_bounds, n, label)[kind], label, ("x",)
    if kind in KINDS and not at_end and isinstance(source, Player) and source.control_bounds is not None:
        label = f"control_bounds of {name}"
        keep = _bound_functions(source.control_bounds, source.control_size, label)[kind]
        yield lambda x, u: keep(u[own]), label, ("x", "u")


def _bound_functions(bounds: Any, size: int, label: str) -> dict[str, Function]:
    """By kind, a function from `size` values to the constraints that keep them within `bounds`."""
    try:
        lower, upper = (
            np.broadcast_to(np.where(np.equal(side, None), default, side).astype(float), size)  # type: ignore[call-overload]
            for side, default in zip(bounds, (-np.inf, np.inf), strict=True)
        )
    except (TypeError, ValueError):
        raise ValueError(
            f"{label} must be (lower, upper), each None, a number or {size} numbers, got {bounds!r}"
        ) from None
    if wrong := np.flatnonzero(~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)).tolist():
        raise ValueError(f"{label} leave no room at index {wrong[0]}: {lower[wrong[0]]} to {upper[wrong[0]]}")
    fixed = lower == upper
    above, below = np.isfinite(lower) & ~fixed, np.isfinite(upper) & ~fixed
    return {
        "equalities": lambda values: values[fixed] - lower[fixed],
        "inequalities": lambda values: [values[above] - lower[above], upper[below] - values[below]],
    }
