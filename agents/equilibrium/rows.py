"""All the cars' inequalities side by side, in the game's order, and their values along a path."""

import math
from collections.abc import Collection
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from gfne_env.arrays import Floats
from gfne_env.compiler.expressions.rowwise import Rowwise
from gfne_env.freeway import Scenario
from gfne_env.freeway.physics.model import CAR_SIZE, TOLERANCE
from gfne_env.freeway.physics.state import GOAL_SIZE, State
from gfne_env.freeway.planning import constraints
from gfne_env.freeway.planning.game import LIMIT_ROWS
from gfne_env.solver import Margins


class Levels(NamedTuple):
    """The levels at which constraints hold. Minus infinity drops one."""

    inequality: Floats  # (stages, rows)
    final: Floats  # (N,) of the distance from the goal lane, where that is an equality


class RowTable:
    """Each car has its constraints on the state, and then its limits on the controls.

    At the last stage the sides of its goal take the place of the first limits.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, count = scenario, len(scenario.cars)
        self.rows = [constraints.rows_of(scenario, car) for car in range(count)]
        widths = [len(own) + LIMIT_ROWS for own in self.rows]
        self.columns = [slice(*ends) for ends in pairwise(accumulate(widths, initial=0))]
        self.owner = np.repeat(np.arange(count), widths)
        self.is_limit = np.concatenate([np.arange(width) >= width - LIMIT_ROWS for width in widths])
        self.shapes = (count, CAR_SIZE), (count, GOAL_SIZE + scenario.draws_politeness)  # of cars and goals

    def values(self, state: State, path: Floats, stages: int | None = None) -> Floats:
        """(stages, rows) along the joint states `path`, or its first `stages`. Limits count as kept."""
        count = min(len(path), stages or len(path))
        return self._values(count, path[:count], state.goals.ravel(), np.arange(count) == len(path) - 1)

    def violation(
        self, state: State, path: Floats, cars: Collection[int], stages: int | None = None
    ) -> float:
        """By how much those cars break their constraints along a path, or in its first `stages`."""
        values = self.values(state, path, stages)
        broken = values < -TOLERANCE
        by_car = np.bincount(self.owner[broken.nonzero()[1]], -values[broken], len(self.rows)).tolist()
        ends = not self.scenario.goal_tolerance and len(values) == len(path)
        for car, error in enumerate(final_errors(state, path).tolist() if ends else ()):
            by_car[car] += abs(error) if abs(error) > TOLERANCE else 0.0
        return float(sum(by_car[car] for car in cars))

    def zero_levels(self, stages: int) -> Levels:
        return Levels(np.zeros((stages, len(self.owner))), np.zeros(len(self.rows)))

    def margins(self, levels: Levels) -> Margins:
        """The same, as the solver takes it."""
        inequality = [levels.inequality[:, own] for own in self.columns]
        if self.scenario.goal_tolerance:
            return Margins(inequality=inequality)
        equality = np.zeros((len(self.rows), len(levels.inequality), 1))
        equality[:, -1, 0] = levels.final
        return Margins(inequality=inequality, equality=list(equality))

    def levels(self, margins: Margins) -> Levels:
        """From those of a solution."""
        assert margins.inequality is not None and margins.equality is not None
        final = [math.fsum(np.asarray(own)[-1]) for own in margins.equality]
        return Levels(np.hstack(margins.inequality), np.array(final))

    @cached_property
    def _values(self) -> Rowwise:
        def at_stage(cars: Any, goals: Any, last: Any) -> list[Any]:
            values = []
            for car, goal in enumerate(goals):
                running, final = (
                    constraints.values_of(self.scenario, car, cars, goal, np, end) for end in (False, True)
                )
                final += constraints.goal_values(self.scenario, cars[car], goal)
                padded = (each + [1.0] * (len(running) + LIMIT_ROWS - len(each)) for each in (final, running))
                values += [np.where(last, *pair) for pair in zip(*padded, strict=True)]
            return values

        return Rowwise(at_stage, *self.shapes, ())


row_table = lru_cache(maxsize=16)(RowTable)


def final_errors(state: State, path: Floats) -> Floats:
    return path[-1, 1::CAR_SIZE] - state.goals[:, 0]
