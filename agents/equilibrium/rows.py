"""All the cars' inequalities side by side, in the game's order, and their values along a path."""

import math
from collections.abc import Collection
from copy import copy
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from gfne_env.arrays import Floats
from gfne_env.compiler.expressions.rowwise import Rowwise
from gfne_env.freeway import Scenario
from gfne_env.freeway.physics.model import CAR_SIZE, TOLERANCE
from gfne_env.freeway.physics.state import GOAL_SIZE, State
from gfne_env.freeway.planning import constraints
from gfne_env.freeway.planning.believed_game import priorities
from gfne_env.freeway.planning.game import LIMIT_ROWS
from gfne_env.solver import Margins


class Levels(NamedTuple):
    """The levels at which constraints hold. Minus infinity drops one."""

    inequality: Floats  # (stages, rows)
    final: Floats  # (N,) of the distance from the goal lane, where that is an equality


class RowTable:
    """Each car has its constraints on the state, and then its limits on the controls.

    At the last stage the sides of its goal take the place of the first limits. With rows for
    `everyone`, as the believed game has them, those that are not their owner's duty have `lapsed`.
    """

    def __init__(self, scenario: Scenario, everyone: bool) -> None:
        self.scenario, self.everyone, count = scenario, everyone, len(scenario.cars)
        self.rows = [constraints.rows_of(scenario, car, everyone) for car in range(count)]
        widths = [len(own) + LIMIT_ROWS for own in self.rows]
        self.columns = [slice(*ends) for ends in pairwise(accumulate(widths, initial=0))]
        self.owner = np.repeat(np.arange(count), widths)
        self.is_limit = np.concatenate([np.arange(width) >= width - LIMIT_ROWS for width in widths])
        self.shapes = (count, CAR_SIZE), (count, GOAL_SIZE + scenario.draws_politeness)  # of cars and goals
        others = [each for own in self.rows for each in [row.other for row in own] + [None] * LIMIT_ROWS]
        self._pairs = list(zip(self.owner.tolist(), others, strict=True))
        factors = (
            np.concatenate([[*priorities(scenario, car), *[1.0] * LIMIT_ROWS] for car in range(count)])
            if everyone
            else 1.0
        )
        self.priorities = np.broadcast_to(factors, len(others))
        self.lapsed = np.zeros(len(self.owner), bool)

    def with_duties(self, strays: Collection[int], heedless: Collection[int]) -> "RowTable":
        """A stray that is `heedless` keeps clear of nobody, and every car that is no stray keeps clear of it.

        How close two strays come cannot be foreseen, and their contacts would only slow the solve.
        """
        table, yields = copy(self), self.scenario.yields

        def is_duty(i: int, j: int) -> bool:
            if i in strays:
                return i not in heedless and j not in strays and j in yields[i]
            return j in yields[i] or j in heedless

        table.lapsed = np.array([j is not None and not is_duty(i, j) for i, j in self._pairs])
        return table

    def values(self, state: State, path: Floats, stages: int | None = None) -> Floats:
        """(stages, rows) along joint states, or their first `stages`. Limits and lapsed rows are 1."""
        count = min(len(path), stages or len(path))
        is_last = np.arange(count) == len(path) - 1
        values = _row_values(self.scenario, self.everyone)(count, path[:count], state.goals.ravel(), is_last)
        values[:, self.lapsed] = 1.0
        return values

    def violation(
        self, state: State, path: Floats, cars: Collection[int], stages: int | None = None
    ) -> float:
        """By how much those cars break their constraints along a path, or in its first `stages`."""
        values = self.values(state, path, stages)
        broken = values < -TOLERANCE
        rows = broken.nonzero()[1]
        by_car = np.bincount(
            self.owner[rows], -values[broken] * self.priorities[rows], len(self.rows)
        ).tolist()
        ends = not self.scenario.goal_tolerance and len(values) == len(path)
        for car, error in enumerate(final_errors(state, path).tolist() if ends else ()):
            by_car[car] += abs(error) if abs(error) > TOLERANCE else 0.0
        return float(sum(by_car[car] for car in cars))

    def zero_levels(self, stages: int) -> Levels:
        return Levels(np.zeros((stages, len(self.owner))), np.zeros(len(self.rows)))

    def margins(self, levels: Levels) -> Margins:
        """The same, as the solver takes it."""
        kept = np.where(self.lapsed, -math.inf, levels.inequality * self.priorities)
        inequality = [kept[:, own] for own in self.columns]
        if self.scenario.goal_tolerance:
            return Margins(inequality=inequality)
        equality = np.zeros((len(self.rows), len(levels.inequality), 1))
        equality[:, -1, 0] = levels.final
        return Margins(inequality=inequality, equality=list(equality))

    def levels(self, margins: Margins) -> Levels:
        """From those of a solution."""
        assert margins.inequality is not None and margins.equality is not None
        final = [math.fsum(np.asarray(own)[-1]) for own in margins.equality]
        return Levels(np.hstack(margins.inequality) / self.priorities, np.array(final))


@lru_cache(maxsize=32)
def _row_values(scenario: Scenario, everyone: bool) -> Rowwise:
    def at_stage(cars: Any, goals: Any, last: Any) -> list[Any]:
        values = []
        for car, goal in enumerate(goals):
            running, final = (
                constraints.values_of(scenario, car, cars, goal, np, end, everyone) for end in (False, True)
            )
            final += constraints.goal_values(scenario, cars[car], goal)
            padded = (each + [1.0] * (len(running) + LIMIT_ROWS - len(each)) for each in (final, running))
            values += [np.where(last, *pair) for pair in zip(*padded, strict=True)]
        return values

    return Rowwise(at_stage, *row_table(scenario, everyone).shapes, ())


row_table = lru_cache(maxsize=32)(RowTable)


def final_errors(state: State, path: Floats) -> Floats:
    return path[-1, 1::CAR_SIZE] - state.goals[:, 0]
