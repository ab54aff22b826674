"""A plan for all the cars, judged by the scenario's own constraints."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from gfne_env.arrays import Floats
from gfne_env.compiler.expressions.rowwise import Rowwise
from gfne_env.freeway import Scenario
from gfne_env.freeway.physics import model
from gfne_env.freeway.physics.model import CAR_SIZE, CONTROL_SIZE
from gfne_env.freeway.physics.state import State
from gfne_env.freeway.physics.steering import clip
from gfne_env.solver import Solution, Status

from .rows import RowTable

CONVERGED, SMOOTHED, INFEASIBLE = "converged", "smoothed", "infeasible"
UNFINISHED, COOPERATIVE, FALLBACK, EVASIVE = "unfinished", "cooperative", "fallback", "evasive"

_USABLE_RESIDUAL = 0.05  # m or m/s; a plan whose dynamics or constraints are further off is not acted on
_EXACT_DYNAMICS = 1e-6
_GRADES = (CONVERGED, SMOOTHED, INFEASIBLE, UNFINISHED, COOPERATIVE, FALLBACK)
_TIE, _AS_BROKEN = 1e-3, 0.1  # costs and violations within these shares are equal, so that agents agree


@dataclass(frozen=True, eq=False)
class Plan:
    """From the present step on. `broken` sums the violations of the cars that it was judged for."""

    states: Floats
    controls: Floats
    gains: Floats
    solution: Solution
    outcome: str
    broken: float

    @property
    def cost(self) -> float:
        return float(self.solution.costs.sum())

    @property
    def is_safe(self) -> bool:
        return self.outcome != FALLBACK and not self.broken

    def beats(self, other: "Plan") -> bool:
        """Usable, then safe, then exact, then a minimum for every car, and then cheap in total."""
        if (self.outcome == FALLBACK) != (other.outcome == FALLBACK):
            return other.outcome == FALLBACK
        if not math.isclose(self.broken, other.broken, rel_tol=_AS_BROKEN):
            return self.broken < other.broken
        mine, theirs = ((_GRADES.index(p.outcome), not all(p.solution.second_order)) for p in (self, other))
        return mine < theirs if mine != theirs else self.cost < (1 - _TIE) * other.cost


def plan_of(rows: RowTable, state: State, solution: Solution, judged: Collection[int]) -> Plan:
    outcome, broken, residuals = CONVERGED, 0.0, solution.residuals
    if not solution.converged:
        usable = max(residuals.dynamics, residuals.violation) <= _USABLE_RESIDUAL and np.isfinite(
            residuals.merit
        )
        finished = solution.finished and solution.status in (Status.SMOOTHED, Status.INFEASIBLE)
        broken = rows.violation(state, solution.states, judged) if usable else math.inf
        if not usable or not (finished or solution.iterations > 1) or solution.status is Status.NON_FINITE:
            outcome = FALLBACK
        elif solution.status is Status.SMOOTHED:
            outcome = SMOOTHED
        else:
            outcome = INFEASIBLE if finished and broken else UNFINISHED
    plan = Plan(solution.states, solution.controls, solution.gains, solution, outcome, broken)
    if outcome == UNFINISHED and residuals.dynamics > _EXACT_DYNAMICS:  # judge what would really happen
        return carried(rows, plan, 0, state, len(plan.controls), judged)
    return plan


def carried(
    rows: RowTable, plan: Plan, steps: int, state: State, length: int, judged: Collection[int]
) -> Plan:
    """A plan `steps` old, played on from `state`: by its policies or, if that is safer, by its controls."""
    ways = []
    for reacts in (True, False):
        source = plan if reacts else replace(plan, gains=0 * plan.gains)
        path = followed(rows.scenario, source, steps, state.cars, length)
        outcome = COOPERATIVE if plan.outcome == COOPERATIVE else UNFINISHED
        ways.append(Plan(*path, plan.solution, outcome, rows.violation(state, path[0], judged)))
        if not ways[-1].broken:
            break
    return min(ways, key=lambda way: way.broken)


def followed(
    scenario: Scenario, plan: Plan, steps: int, cars: Floats, length: int
) -> tuple[Floats, Floats, Floats]:
    """States, controls and gains for `length` steps, if `cars` follow the policies of a plan `steps` old."""
    known = min(len(plan.controls) - steps, length)
    parts = [array[steps : steps + known] for array in (plan.states, plan.controls, plan.gains)]
    if known < length:  # they coast beyond its end
        parts = [np.concatenate([part, np.zeros((length - known, *part.shape[1:]))]) for part in parts]
    planned, controls, gains = parts
    states, controls = _policy_step(scenario).scan(
        length, cars.ravel(), planned, controls, gains.reshape(length, -1)
    )
    return states.copy(), controls.copy(), gains


@lru_cache(maxsize=16)
def _policy_step(scenario: Scenario) -> Rowwise:
    count = len(scenario.cars)

    def step(state: Any, planned: Any, controls: Any, gains: Any) -> Any:
        wanted = (controls + gains @ (state - planned)).reshape(count, -1)
        played = [
            [clip(u, -most, most) for u, most in zip(own, scenario.limits.controls, strict=True)]
            for own in wanted
        ]
        pairs = zip(state.reshape(count, -1), played, strict=True)
        return [model.advance(*pair, scenario.time_step, np) for pair in pairs], played

    n, m = count * CAR_SIZE, count * CONTROL_SIZE
    return Rowwise(step, (n,), (n,), (m,), (m, n), carries=True)


def coasted(scenario: Scenario, cars: Floats) -> list[float]:
    """The joint state a step later."""
    return [
        value for car in cars.tolist() for value in model.advance(car, (0.0, 0.0), scenario.time_step, math)
    ]
