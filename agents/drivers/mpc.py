"""Model-predictive control that takes the other cars for obstacles at constant velocity."""

from collections import Counter
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from gfne_env.arrays import Floats
from gfne_env.freeway.physics import model
from gfne_env.freeway.physics.model import CAR_SIZE, CONTROL_SIZE
from gfne_env.freeway.physics.state import State
from gfne_env.freeway.planning import game
from gfne_env.freeway.planning.car_problem import CarProblem
from gfne_env.freeway.planning.figures import Figures, Form, form_of, parameter_vector
from gfne_env.freeway.planning.manoeuvres import likely_manoeuvres, manoeuvre_step
from gfne_env.freeway.planning.neighbours import Course, neighbourhoods
from gfne_env.freeway.scenario.files import ScenarioLike
from gfne_env.games import Game, Player
from gfne_env.games.checks import whole_number
from gfne_env.solver import Guess, Solution, Solver, Status

from ..policies.interface import Actions, Observations, StatePolicy, state_to_plan_from

_MANOEUVRES = 3
_NEIGHBOURS = 6  # the most obstacles, among more than 12 cars
_OUTCOMES = ("converged", "infeasible", "unfinished")  # from the best


class MPCPolicy(StatePolicy):
    """Each car minimises its own cost under its own constraints, as if the others would never react.

    It plans to the end of the episode, and again at every step. Among more than 12 cars it heeds the six that
    matter most. `outcome` tells how the last solves ended,
    by the worst of "converged", "infeasible" and "unfinished", and `outcomes` counts that since `reset`.

    Args:
        scenario: a preset's name, the path of a TOML file, or a Scenario.
        max_iterations: the most LQ solves from one guess.
    """

    name = "mpc"
    reports_plans = True

    def __init__(self, scenario: ScenarioLike, max_iterations: int = 100) -> None:
        super().__init__(scenario)
        scenario = self.scenario
        self._size = _NEIGHBOURS + 1 if scenario.has_many_cars else len(scenario.cars)
        self._solver = Solver(
            _own_problem(form_of(scenario, self._size)).replace(
                horizon=scenario.horizon, trust_region=[*game.trust_region(scenario), 1.0]
            ),
            max_iterations=whole_number(max_iterations, "max_iterations"),
            **game.solver_options(scenario),
        )
        manoeuvre_step(form_of(scenario, 1))  # traced now, and not in the first step
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        """Forget the last episode. There is no use for `seed`."""
        self.outcome: str | None = None
        self.outcomes: Counter[str] = Counter()
        self.plan: Floats | None = None
        self._solutions: dict[int, Solution] = {}

    def act(self, observations: Observations) -> Actions:
        """An action for each car in `observations`, from a solve of its own."""
        if not observations:
            return {}
        state = state_to_plan_from(self.scenario, observations)
        actions, plan = super().act(observations), self._coasting(state, state.cars)
        solutions = {car: self._solutions[car] for car in map(self.scenario.index, observations)}
        for car, solution in solutions.items():
            plan[car] = solution.states[:, :CAR_SIZE].T
        self.plan = plan.reshape(-1, plan.shape[-1]).T
        self.outcome = _OUTCOMES[max(map(_grade, solutions.values()))]
        self.outcomes[self.outcome] += 1
        return actions

    def control(self, state: State, car: int) -> tuple[float, float]:
        """The first control of the best plan for car number `car` from a `state`."""
        last, attempts, cars = self._solutions.get(car), [], self._cars_heeded(state, car)
        if last is not None and last.first_stage == state.step - 1:
            attempts.append(self._solve(state, cars, last, "auto"))
        if not attempts or not attempts[0].converged:
            given = dict(zip(cars[1:], self._coasting(state, state.cars[cars[1:]]), strict=True))
            steps, count = self.scenario.horizon - state.step, 1 if attempts else _MANOEUVRES
            for manoeuvre in likely_manoeuvres(self.scenario, state, steps, count, cars=cars, given=given):
                states = np.column_stack([manoeuvre.states[:, :CAR_SIZE], state.step + np.arange(steps + 1)])
                guess = Guess(states=states, controls=manoeuvre.controls[:, :CONTROL_SIZE])
                attempts.append(self._solve(state, cars, guess, "smoothed"))
        best = self._solutions[car] = min(attempts, key=_rank)
        return best.controls[0, 0], best.controls[0, 1]

    def _cars_heeded(self, state: State, car: int) -> list[int]:
        """Itself first. The problem has a fixed size, so the nearest cars fill any places that are left."""
        if not self.scenario.has_many_cars:
            return [car, *(other for other in range(self._size) if other != car)]
        courses = {}
        if (last := self._solutions.get(car)) and last.first_stage == state.step - 1:
            courses[car] = Course([], last.states[:, 1].min(), last.states[:, 1].max())
        ((chosen, _),) = neighbourhoods(self.scenario, state, [car], _NEIGHBOURS, courses)
        nearest = np.argsort(np.abs(state.cars[:, 0] - state.cars[car, 0]))[: 2 * self._size].tolist()
        return [car, *sorted(list(dict.fromkeys([car, *chosen, *nearest]))[1 : self._size])]

    def _solve(self, state: State, cars: list[int], guess: Any, method: str) -> Solution:
        figures = parameter_vector(self.scenario, cars, state.goals[cars])
        parameters = np.concatenate([figures, state.cars[cars].ravel(), [state.step]])
        start = [*state.cars[cars[0]], state.step]
        return self._solver.solve(start, guess, parameters=parameters, first_stage=state.step, method=method)

    def _coasting(self, state: State, cars: Floats) -> Floats:
        """(cars, 4, stages)."""
        seconds = np.arange(self.scenario.horizon - state.step + 1) * self.scenario.time_step
        return np.stack(model.advance(cars.T[..., None], (0.0, 0.0), seconds, np), axis=1)


@lru_cache(maxsize=32)
def _own_problem(form: Form) -> Game:
    """Of the first car, whose state has the step's number too. The others are as `seen` at step `now`."""

    def of_car(part: Callable[..., Any], has_controls: bool) -> Callable[..., Any]:
        def called(x: Any, u: Any, figures: Any, seen: Any, now: Any) -> Any:
            known = Figures(form._replace(everyone=False), form.by_name(figures))  # it knows of no strays
            seconds = (x[CAR_SIZE] - now) * known.time_step
            cars = [x[:CAR_SIZE], *(model.advance(other, (0.0, 0.0), seconds, np) for other in seen[1:])]
            controls = [u, *[(0.0, 0.0)] * (form.cars - 1)]
            return (
                part(CarProblem(known, 0), cars, controls)
                if has_controls
                else part(CarProblem(known, 0), cars)
            )

        return called if has_controls else lambda x, figures, seen, now: called(x, None, figures, seen, now)

    def dynamics(x: Any, u: Any, figures: Any) -> Any:
        return [model.advance(x[:CAR_SIZE], u, form.by_name(figures)["time_step"], np), x[CAR_SIZE] + 1]

    player = Player(
        control_size=CONTROL_SIZE,
        cost=of_car(CarProblem.cost, True),
        inequalities=of_car(CarProblem.inequalities, True),
        terminal_inequalities=of_car(CarProblem.terminal_inequalities, False),
        terminal_equalities=of_car(CarProblem.terminal_equalities, False),
    )
    parameters: dict[str, Any] = {
        "figures": np.ones(form.size),
        "seen": np.zeros((form.cars, CAR_SIZE)),
        "now": 0.0,
    }
    return Game(
        state_size=CAR_SIZE + 1, horizon=1, dynamics=dynamics, players=[player], parameters=parameters
    )


def _grade(solution: Solution) -> int:
    return 0 if solution.converged else 1 if solution.finished and solution.status is Status.INFEASIBLE else 2


def _rank(solution: Solution) -> tuple[float, int, float]:
    residuals = solution.residuals
    broken = max(residuals.dynamics, residuals.violation, residuals.given_up)
    return round(broken, 3), _grade(solution), float(solution.costs[0])
