"""A traced game: runs of consecutive stages that share their functions."""

from typing import NamedTuple

import casadi


class StageRun(NamedTuple):
    """Stages `start` to `stop - 1`. The terminal stage is a run of its own, whose next state is zero.

    `function` maps (x, u, parameters) to the next state, all costs, then each player's equalities and
    each player's inequalities.
    """

    start: int
    stop: int
    function: casadi.Function

    @classmethod
    def of(
        cls,
        start: int,
        stop: int,
        inputs: list[casadi.SX],
        next_state: casadi.SX,
        costs: list[casadi.SX],
        equalities: list[casadi.SX],
        inequalities: list[casadi.SX],
    ) -> "StageRun":
        outputs = [next_state, casadi.vertcat(*costs), *equalities, *inequalities]
        return cls(start, stop, casadi.Function("stage", inputs, outputs))

    def same_functions(self, other: "StageRun") -> bool:
        return bool(self.function.serialize() == other.function.serialize())

    def evaluate(self, x: casadi.SX, u: casadi.SX, parameters: casadi.SX) -> "StageValues":
        next_state, costs, *constraints = self.function.call([x, u, parameters])
        players = costs.numel()
        return StageValues(next_state, costs, constraints[:players], constraints[players:])


class StageValues(NamedTuple):
    next_state: casadi.SX
    costs: casadi.SX
    equalities: list[casadi.SX]
    inequalities: list[casadi.SX]
