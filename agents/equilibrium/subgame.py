"""The game of one step, and the plans that solving it gives."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import combinations, compress
from typing import Any

import numpy as np

from gfne_env.arrays import Floats
from gfne_env.compiler.expressions.rowwise import Rowwise
from gfne_env.freeway import Scenario
from gfne_env.freeway.physics import model
from gfne_env.freeway.physics.model import CAR_SIZE, CONTROL_SIZE, TOLERANCE
from gfne_env.freeway.physics.state import State
from gfne_env.freeway.physics.steering import clip
from gfne_env.freeway.planning.car_problem import CarProblem
from gfne_env.freeway.planning.figures import HURRY, LEFT, REACTS, STRAYS, Form, parameter_vector, rowwise
from gfne_env.freeway.planning.game import freeway_game, solver_options
from gfne_env.solver import Guess, Solution, Solver, Status

from .margins import doomed_levels, margins_for, noise_levels
from .outcomes import CONVERGED, COOPERATIVE, FALLBACK, INFEASIBLE, SMOOTHED, UNFINISHED

DECIDED = 2  # stages whose positions no control can change
_NEARLY = 0.05  # m or m/s
_EXACT_DYNAMICS = 1e-6


def freeway_solver(scenario: Scenario, form: Form, look_ahead: int | None, options: dict[str, Any]) -> Solver:
    game = freeway_game(scenario, min(look_ahead or scenario.horizon, scenario.horizon), form=form)
    # The guess picks the equilibrium, and one of the paper's is a saddle.
    return Solver(game, **solver_options(scenario) | {"accept_saddles": True} | options)


def team_solver(scenario: Scenario, horizon: int) -> Solver:
    """For the plan of least total cost."""
    return Solver(
        freeway_game(scenario, horizon, together=True), method="smoothed", **solver_options(scenario)
    )


def from_afar(solver: Solver) -> dict[str, Any]:
    """The options for a simple manoeuvre, which is too far from a solution for the active set."""
    return {"method": "smoothed"} if solver.options.method == "auto" else {}


@dataclass(frozen=True, eq=False)
class Subgame:
    """The game among some `cars` from a `state`. `drivers` and `rooms` are None if nobody is a stray."""

    scenario: Scenario
    form: Form
    solver: Solver
    state: State
    cars: tuple[int, ...]
    drivers: Floats | None = None
    rooms: Floats | None = None
    ends_in_lane: bool = True

    @cached_property
    def parameters(self) -> Floats:
        return parameter_vector(
            self.scenario,
            self.cars,
            self._of_cars(self.state.goals),
            self.drivers,
            self.rooms,
            self.ends_in_lane,
        )

    @cached_property
    def start(self) -> Floats:
        return self._of_cars(self.state.cars).ravel()

    @property
    def stages(self) -> int:
        return min(self.scenario.horizon - self.state.step, self.solver.game.horizon)

    @property
    def is_whole(self) -> bool:
        return len(self.cars) == len(self.scenario.cars)

    @property
    def is_as_stated(self) -> bool:
        """Whether it is the scenario's own game, with no beliefs, rooms or changed levels."""
        return (
            self.is_whole
            and self.rooms is None
            and not self.scenario.action_noise
            and self._concessions is None
        )

    @property
    def strays(self) -> list[int]:
        return [] if self.rooms is None else list(compress(self.cars, self.rooms[:, STRAYS].tolist()))

    @property
    def hurried(self) -> list[int]:
        return [] if self.rooms is None else list(compress(self.cars, self.rooms[:, HURRY].tolist()))

    @property
    def heedless(self) -> list[int]:
        return [] if self.drivers is None else list(compress(self.cars, self.drivers[:, REACTS] == 0))

    @cached_property
    def is_doomed(self) -> bool:
        """Whether some constraint is broken before any control can tell."""
        cars = self.start.reshape(-1, CAR_SIZE).T
        path = np.array(
            [self.start, np.ravel(model.advance(cars, (0.0, 0.0), self.scenario.time_step, np), "F")]
        )
        return bool(stage_violations(self.form)(DECIDED, path, (0, self.stages == 1), self.parameters).any())

    @cached_property
    def believed_state(self) -> State:
        """With the goals that the drivers are taken to have."""
        if self.drivers is None:
            return self.state
        goals = self.state.goals.copy()
        goals[list(self.cars)] = self.drivers[:, : goals.shape[1]]
        return self.state._replace(goals=goals)

    def corridor_of(self, car: int) -> tuple[float, float]:
        """The least and greatest y that cars outside the game leave it."""
        left, right = self.scenario.y_range_for(self.scenario.sizes[car][1])
        from_left, from_right = (0.0, 0.0) if self.rooms is None else self.rooms[self.cars.index(car), LEFT:]
        return left + from_left if from_left else -math.inf, right - from_right if from_right else math.inf

    def solve(self, guess: Any, path: Floats | None, **options: Any) -> "Plan":
        """`path` has the guess's joint states. It is needed only for the margins that noise asks for."""
        margins, numbers, noise = None, np.arange(self.stages + 1), self.scenario.action_noise
        if self.form.everyone:
            changes = [] if self._concessions is None else [self._concessions]
            if noise:
                changes.append(
                    noise_levels(self.form)(len(numbers), path, numbers, self.stages, noise, self.parameters)
                )
            margins = margins_for(self.form, self.parameters, self.stages, changes)
        solution = self.solver.solve(
            self.start,
            guess,
            parameters=self.parameters,
            first_stage=self.solver.game.horizon - self.stages,
            margins=margins,
            **options,
        )
        return self.plan_of(solution)

    def violations(self, path: Floats) -> Floats:
        """(stages, cars): by how much each breaks the constraints in force, times their priorities."""
        is_last = np.arange(len(path)) == len(path) - 1
        return stage_violations(self.form)(len(path), path, is_last, self.parameters)

    def followed(self, plan: "Plan", steps: int) -> "Plan":
        """What becomes of the same cars' plan, `steps` old, if they follow its policies from here."""
        known = min(len(plan.controls) - steps, self.stages)
        parts = [array[steps : steps + known] for array in (plan.states, plan.controls, plan.gains)]
        if known < self.stages:  # they coast beyond its end
            parts = [
                np.concatenate([part, np.zeros((self.stages - known, *part.shape[1:]))]) for part in parts
            ]
        planned, controls, gains = parts
        states, controls = policy_step(self.form).scan(
            self.stages, self.start, planned, controls, gains.reshape(self.stages, -1), self.parameters
        )
        broken = float(self.violations(states).sum())
        outcome = COOPERATIVE if plan.outcome == COOPERATIVE else UNFINISHED
        return Plan(self, states.copy(), controls.copy(), gains, plan.solution, outcome, broken)

    @cached_property
    def _concessions(self) -> Floats | None:
        """The levels of the separations that the start has broken, if there are any."""
        has_slack = self.form.has_sizes or self.form.has_headway  # to enter a plain circle is to collide
        if not (self.form.everyone and has_slack and self._has_close_pair()):
            return None
        levels = doomed_levels(self.form)
        if not levels(DECIDED, self.start, np.arange(DECIDED), self.parameters).any():
            return None
        return levels(self.stages + 1, self.start, np.arange(self.stages + 1), self.parameters)

    def plan_of(self, solution: Solution) -> "Plan":
        plan = Plan(self, solution.states, solution.controls, solution.gains, solution, CONVERGED, 0.0)
        if solution.converged and self._concessions is None:
            return plan
        residuals, status = solution.residuals, solution.status
        is_solved = solution.finished and status in (Status.CONVERGED, Status.SMOOTHED, Status.INFEASIBLE)
        has_moved = is_solved or solution.iterations > 1
        if not (has_moved and np.isfinite(residuals.merit)) or status is Status.NON_FINITE:
            return replace(plan, outcome=FALLBACK, broken=math.inf)
        if not is_solved and residuals.dynamics > _EXACT_DYNAMICS:  # judge what would really happen
            plan = self.followed(plan, 0)
        violations = self.violations(plan.states)
        broken = float(violations.sum())
        if is_solved and broken:
            return replace(plan, outcome=INFEASIBLE, broken=broken if status is Status.INFEASIBLE else 0.0)
        if is_solved and status is not Status.INFEASIBLE:
            return replace(plan, outcome=status.value)
        # An iterate may break what the start has doomed, and what the solver had to give up, but little else.
        if (
            max(residuals.dynamics, residuals.violation) > _NEARLY
            and violations[DECIDED:].max(initial=0.0) > _NEARLY
        ):
            return replace(plan, outcome=FALLBACK, broken=math.inf)
        return replace(plan, outcome=UNFINISHED, broken=broken)

    def _has_close_pair(self) -> bool:
        """A quick test along the road alone, which most starts fail."""
        scenario, cars = self.scenario, zip(self.cars, self.start.reshape(-1, CAR_SIZE).tolist(), strict=True)
        for (i, (x, _, speed, _)), (j, (other_x, _, other_speed, _)) in combinations(cars, 2):
            reach = scenario.zones[i][j].reach(max(abs(speed), abs(other_speed)))
            if abs(x - other_x) < 2 * reach + scenario.time_step * abs(speed - other_speed):
                return True
        return False

    def _of_cars(self, array: Floats) -> Floats:
        return array if self.is_whole else array.take(self.cars, axis=0)


@dataclass(frozen=True, eq=False)
class Plan:
    """For the cars of a `game`, from its step on. `broken` sums their violations, unless all were doomed."""

    game: Subgame
    states: Floats
    controls: Floats
    gains: Floats
    solution: Solution
    outcome: str
    broken: float

    @property
    def is_safe(self) -> bool:
        return not self.broken

    @property
    def is_solution(self) -> bool:
        """Whether it is what the solver returned, and not a rollout of policies."""
        return self.states is self.solution.states

    @property
    def is_sound(self) -> bool:
        """Whether it is solved, exactly or smoothed, and keeps every constraint."""
        return self.is_safe and self.outcome in (CONVERGED, SMOOTHED)

    def states_of(self, car: int) -> Floats:
        """(stages + 1, 4)."""
        place = self.game.cars.index(car)
        return self.states[:, CAR_SIZE * place : CAR_SIZE * (place + 1)]

    def controls_of(self, car: int) -> Floats:
        """(stages, 2)."""
        place = self.game.cars.index(car)
        return self.controls[:, CONTROL_SIZE * place : CONTROL_SIZE * (place + 1)]

    def as_guess(self) -> Guess:
        return Guess(states=self.states, controls=self.controls)


@lru_cache(maxsize=64)
def stage_violations(form: Form) -> Rowwise:
    def at_stage(figures: Any, cars: Any, is_last: Any) -> list[Any]:
        def total(rows: list[Any]) -> Any:
            return sum(-row.in_force * row.priority * row.value * (row.value < -TOLERANCE) for row in rows)

        by_car = []
        for car in range(form.cars):
            problem = CarProblem(figures, car)
            goal = problem.goal_rows(cars)
            if not form.has_goal_tolerance:
                goal = [row._replace(value=-np.fabs(row.value)) for row in goal]
            running, last = total(problem.state_rows(cars)), total(problem.state_rows(cars, last=True) + goal)
            by_car.append(np.where(is_last, last, running))
        return by_car

    return rowwise(form, at_stage, (form.cars, CAR_SIZE), ())


@lru_cache(maxsize=64)
def policy_step(form: Form) -> Rowwise:
    def step(figures: Any, state: Any, planned: Any, controls: Any, gains: Any) -> Any:
        wanted = (controls + gains @ (state - planned)).reshape(form.cars, -1)
        limits = figures.limits.controls
        played = [[clip(u, -most, most) for u, most in zip(own, limits, strict=True)] for own in wanted]
        pairs = zip(state.reshape(form.cars, -1), played, strict=True)
        return [model.advance(*pair, figures.time_step, np) for pair in pairs], played

    n, m = form.cars * CAR_SIZE, form.cars * CONTROL_SIZE
    return rowwise(form, step, (n,), (n,), (m,), (m, n), carries=True)
