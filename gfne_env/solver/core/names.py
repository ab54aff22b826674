"""From the solver's rows back to each player's constraints, as it listed them."""

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats
from ...games import Game
from ...games.symbolic.layout import EQUALITY, INEQUALITY
from ..solution import Constraint


class RowNames:
    """A position is stage * R + row. It holds nothing of any one solve."""

    def __init__(self, game: Game) -> None:
        self._layout = layout = game.derivatives.layout(game.runs)
        self._count, players = len(layout.row_owner), range(len(game.control_sizes))
        self._shares = bool((layout.leader != np.arange(self._count)).any())
        self._rows = {
            kind: [game.derivatives.rows(i, kind) for i in players] for kind in (EQUALITY, INEQUALITY)
        }
        self._constraints: dict[int, Constraint] = {}

    def constraint(self, position: int) -> Constraint:
        if position not in self._constraints:
            layout, (stage, row) = self._layout, divmod(position, self._count)
            player, kind = int(layout.row_owner[row]), int(layout.kind[stage, layout.leader[stage, row]])
            index = row - self._rows[kind][player].start
            name = "equality" if kind == EQUALITY else "inequality"
            self._constraints[position] = Constraint(stage, player, index, name)  # type: ignore[arg-type]
        return self._constraints[position]

    def row(self, constraint: Constraint) -> int:
        kind = EQUALITY if constraint.kind == "equality" else INEQUALITY
        return self._rows[kind][constraint.player].start + constraint.index

    def listed(self, positions: NDArray[np.int64]) -> tuple[Constraint, ...]:
        """The constraints at those rising positions. A shared one comes for each player who lists it."""
        if self._shares:
            marked = np.zeros(self._layout.kind.shape, bool)
            marked.flat[positions] = True
            positions = np.flatnonzero(np.take_along_axis(marked, self._layout.leader, 1))
        return tuple(map(self.constraint, positions.tolist()))

    def inequalities(self, chosen: NDArray[np.bool_]) -> tuple[Constraint, ...]:
        """Those among the rows that are `chosen` in the last stages."""
        first = len(self._layout.kind) - len(chosen)
        return self.listed(
            first * self._count + np.flatnonzero(chosen & (self._layout.kind[first:] == INEQUALITY))
        )

    def by_player(self, values: Floats, kind: int) -> tuple[Floats, ...]:
        """Each player's columns for that kind of constraint."""
        return tuple(values[:, rows] for rows in self._rows[kind])

    def listed_multipliers(self, multipliers: Floats) -> Floats:
        """From those of the last stages, each player's on each of its rows, as it wrote the row."""
        if not self._shares:
            return multipliers
        k, layout = -len(multipliers), self._layout
        felt = layout.members[layout.group[k:], layout.row_owner]
        return np.take_along_axis(multipliers, layout.leader[k:], 1) / layout.ratio[k:] * felt
