"""The room that the agent leaves for noise, and for cars that do not keep to the plan."""

import math
from collections.abc import Collection, Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from gfne_env.arrays import Floats
from gfne_env.compiler.expressions.rowwise import Rowwise
from gfne_env.freeway import Scenario
from gfne_env.freeway.physics import model
from gfne_env.freeway.physics.model import TOLERANCE
from gfne_env.freeway.physics.state import State
from gfne_env.freeway.physics.steering import clip
from gfne_env.freeway.planning import constraints
from gfne_env.freeway.planning.believed_game import ROOM_SIZE
from gfne_env.freeway.planning.game import LIMIT_ROWS, START_TOLERANCE

from .rows import Levels, RowTable, row_table

_SIGMAS = 4.0  # of the noise, that a margin covers
_UNEXPLAINED = 5.0  # sigmas, beyond which a car's action was not the plan's
_ROUNDING = 1e-3  # of the limits; agents that see the state from different cars differ by less
_REPEATS = 2.0  # times what a car was seen to stray by, that its room covers
_FELT_BEYOND = 1.25  # the cost of a room is rounded off, and so reaches that much further
_LEAST_STRAY = 0.05  # of the limits, expected of any car that has strayed at all
_HALF_LIFE = 3.0  # s, of the memory of it
_REACTION = 1.0  # s for which a car may stray before the answer to it tells, or at least three steps
_EFFORT = 0.4  # the share of the limits that regaining a margin may take
_SIDE_ROOM = 0.8  # the share of the room between two lanes, or within one, that a margin may take


class Wariness:
    """What one episode has shown of the other cars, and the room that follows from it.

    Attributes:
        strays: for each car that has left the plan, by how much of the limits on its two controls.
        braking: for each of those, the share of the limit by which it has lately braked against the plan.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.strays: dict[int, list[float]] = {}
        self.braking: dict[int, float] = {}
        self._moves: dict[int, list[float]] = {}  # as `strays`, but for moves that it made and not left out

    @property
    def is_needed(self) -> bool:
        return bool(self.strays or self.scenario.action_noise)

    def watch(self, path: Floats, cars: Floats, steps: int, others: Collection[int]) -> None:
        """Compare the `others` with the joint states `path` of a plan that was made that many steps ago."""
        scenario, seconds = self.scenario, max(steps, 1) * self.scenario.time_step
        references = path[[steps, 0]].reshape(2, *cars.shape)
        changes = (cars - references)[..., 2:] / (seconds * np.array(scenario.limits.controls))
        fading = 0.5 ** (seconds / _HALF_LIFE)

        def remembered(memory: dict[int, list[float]], car: int, shares: Iterable[float]) -> list[float]:
            pairs = zip(memory.get(car, (0.0, 0.0)), shares, strict=True)
            return [max(old * fading, new, _LEAST_STRAY) for old, new in pairs]

        off_plan, controls = changes.tolist()
        for car in others:
            shares = [abs(share) for share in off_plan[car]]
            if car in self.strays or max(shares) > _UNEXPLAINED * scenario.action_noise + _ROUNDING:
                self.strays[car] = remembered(self.strays, car, shares)
                self._moves[car] = remembered(self._moves, car, map(min, shares, map(abs, controls[car])))
                slowing = min(shares[0], -controls[car][0])
                self.braking[car] = max(self.braking.get(car, 0.0) * fading, slowing)

    def rooms(self, state: State, heedless: Collection[int]) -> Floats:
        """For the believed game: how far off each stray may be before anyone can answer.

        One that is `heedless` is no longer expected to make the moves that it left out.
        """
        scenario, rooms = self.scenario, np.zeros((len(state.cars), ROOM_SIZE))
        unanswered = max(round(_REACTION / scenario.time_step), 3)
        for car in self.strays:
            strayed = (self._moves if car in heedless else self.strays)[car]
            shares = [min(_REPEATS * share, 1.0) for share in strayed]
            x, y, speed = _drift(scenario, state.cars[car].tolist(), shares, unanswered)
            along, across = x + scenario.headway * speed, min(y, _side_room(scenario, car, car))
            rooms[car] = along / _FELT_BEYOND, across / _FELT_BEYOND, 1.0
        return rooms

    def levels(self, table: RowTable, state: State, path: Floats) -> Levels:
        """The margins for noise, in a plan near the joint states `path`. Strays keep none."""
        levels = table.zero_levels(stages := len(path))
        if self.scenario.action_noise:
            levels.inequality[:] = _stage_levels(self.scenario, table.everyone)(
                stages, path, state.goals.ravel(), np.arange(stages), stages - 1
            )
        for car in self.strays:  # nothing says that it will end in its lane, and it may be unable to
            levels.inequality[:, own := table.columns[car]] = 0.0
            levels.final[car] = levels.inequality[-1, own.stop - LIMIT_ROWS : own.stop] = -math.inf
        return levels


@lru_cache(maxsize=16)
def _stage_levels(scenario: Scenario, everyone: bool) -> Rowwise:
    table = row_table(scenario, everyone)

    def at_stage(cars: Any, goals: Any, stage: Any, last_stage: Any) -> list[Any]:
        doubts, levels = [_doubt(scenario, i, car, stage) for i, car in enumerate(cars)], []
        for i, (car, goal, doubt) in enumerate(zip(cars, goals, doubts, strict=True)):
            regained, own = _drift(scenario, car, (_EFFORT, _EFFORT), stage)[:2], []
            for j in constraints.kept_clear_of(scenario, i, everyone):
                both = [np.hypot(*pair) for pair in zip(doubt, doubts[j], strict=True)]
                own += _from_car(scenario, i, j, cars, both, regained)
            own += _from_road(scenario, car, goal, doubt, regained)
            own = [
                level * (stage < last_stage) if row.between_steps else level
                for level, row in zip(own, table.rows[i], strict=True)
            ]
            room = np.minimum(doubt[1], _SIDE_ROOM * scenario.goal_tolerance)
            sides = [
                clip(value + regained[1], 0.0, room) * (stage >= last_stage)
                for value in constraints.goal_values(scenario, car, goal)
            ]
            keeps = stage >= 2  # the first two stages are decided
            levels += [keeps * level for level in (*own, *sides)] + [0.0] * (LIMIT_ROWS - len(sides))
        return levels

    return Rowwise(at_stage, *table.shapes, (), ())


def _doubt(scenario: Scenario, i: int, car: Any, stage: Any) -> list[Any]:
    """How far the noise may put a car's x, y and speed off before it can answer."""
    x, y, speed = _drift(scenario, car, [_SIGMAS * scenario.action_noise] * 2, np.minimum(stage, 2))
    if scenario.has_sizes:  # turning swings its ends out
        y *= 1 + scenario.sizes[i][0] / 2 / np.maximum(np.fabs(car[2]) * scenario.time_step, 1.0)
    return [x + scenario.headway * speed, y, speed]


def _drift(scenario: Scenario, car: Any, shares: Any, steps: Any) -> list[Any]:
    """What those shares of the limits change of x, y and speed, when held for that many steps."""
    step = scenario.time_step
    push, turn = (share * most for share, most in zip(shares, scenario.limits.controls, strict=True))
    lever = step * step * steps * (steps - 1) / 2
    return [push * lever, turn * np.fabs(car[2]) * lever, push * step * np.maximum(steps - 1, 0)]


def _side_room(scenario: Scenario, i: int, j: int) -> float:
    """The most that two cars leave each other across the road, so that the next lane stays usable."""
    return max(_SIDE_ROOM * (scenario.lane_width - scenario.zones[i][j].across), scenario.lane_width / 10)


def _from_car(scenario: Scenario, i: int, j: int, cars: Any, doubt: Any, regained: Any) -> list[Any]:
    """What the pair's rows lose if the other car is that much nearer, as far as it can be regained."""
    nearer = doubt[0], np.minimum(doubt[1], _side_room(scenario, i, j))
    nearest, furthest = list(cars[j]), list(cars[j])
    for axis in range(2):
        offset = cars[j][axis] - cars[i][axis]
        nearest[axis] -= np.sign(offset) * np.minimum(nearer[axis], np.fabs(offset))
        furthest[axis] += np.sign(offset) * regained[axis]
    values = (
        constraints.pair_values(scenario, i, j, cars[i], other, np) for other in (cars[j], nearest, furthest)
    )
    return [np.maximum(np.minimum(now - worst, best), 0.0) for now, worst, best in zip(*values, strict=True)]


def _from_road(scenario: Scenario, car: Any, goal: Any, doubt: Any, regained: Any) -> list[Any]:
    sideways = np.minimum(doubt[1], _SIDE_ROOM * scenario.lane_width / 4)
    return [
        clip(value + regained[1], 0.0, sideways) if "edge" in name else clip(value, 0.0, doubt[2])
        for name, value in model.road_margins(scenario, car, np, goal[0]).items()
    ]


def eased(
    table: RowTable, levels: Levels, values: Floats, errors: Floats | None, excused: Collection[int]
) -> Levels | None:
    """Levels that a plan could keep whose first stages have these `values`, or None if no easing helps.

    A margin that was out of reach is halved from what was reached. A constraint that an `excused` car breaks
    is dropped. `errors` are the cars' final distances from their goal lanes, if those stages reach the end.
    """
    short = values < levels.inequality[: len(values)] - START_TOLERANCE / table.priorities
    if errors is None and not short.any():
        return None
    inequality, final = levels.inequality.copy(), levels.final.copy()
    reached, broken = inequality[: len(values)], values < -TOLERANCE
    lower = np.where(broken, 0.0, np.where(values < 0, -TOLERANCE, values / 2))
    np.minimum(reached, lower, out=reached, where=short)
    dropped = np.logical_and((short & broken).any(axis=0), [car in excused for car in table.owner.tolist()])
    inequality[-1, dropped] = inequality[:, dropped & ~table.is_limit] = -math.inf
    for car, error in enumerate(() if errors is None or table.scenario.goal_tolerance else errors.tolist()):
        if final[car] == 0 and abs(error) > TOLERANCE / 10 and (car in excused or abs(error) <= TOLERANCE):
            final[car] = -math.inf if car in excused else error
    changed = (inequality != levels.inequality).any() or (final != levels.final).any()
    return Levels(inequality, final) if changed else None
