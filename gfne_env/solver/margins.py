"""Tightening, loosening or dropping a game's constraints for one solve."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..games import Game
from ..games.checks import all_true
from ..games.symbolic.layout import EQUALITY, INEQUALITY


@dataclass(frozen=True, kw_only=True, eq=False)
class Margins:
    """The levels at which constraints hold, in place of 0. Minus infinity drops a constraint.

    Each field has an entry for each player, which broadcasts to the shape of its `Multipliers`: a row for
    each stage of the solve. A shared constraint takes the level of the first player who lists it.

    Attributes:
        inequality: the least values. None is 0 for all.
        equality: the values. None is 0 for all.
    """

    inequality: Sequence[ArrayLike] | None = None
    equality: Sequence[ArrayLike] | None = None


def levels_by_row(margins: Margins, game: Game, first_stage: int) -> Floats:
    """(stages + 1, R), checked."""
    if not isinstance(margins, Margins):
        raise ValueError(f"margins must be a Margins, got {type(margins).__name__}")
    levels, names = np.zeros((game.horizon + 1 - first_stage, game.derivatives.sizes[0])), game.player_names
    for field, kind in (("inequality", INEQUALITY), ("equality", EQUALITY)):
        if (given := getattr(margins, field)) is None:
            continue
        if not hasattr(given, "__len__") or len(given) != len(names):
            raise ValueError(f"margins.{field} must have an entry for each of the {len(names)} players")
        for player, values in enumerate(given):
            own = game.derivatives.rows(player, kind)
            try:
                levels[:, own] = values
            except (TypeError, ValueError):
                shape = levels[:, own].shape
                raise ValueError(
                    f"margins.{field} of {names[player]} must be numbers that broadcast to {shape}"
                ) from None
    if not all_true(levels < np.inf):
        raise ValueError("margins must be finite, or minus infinity to drop a constraint")
    return levels
