"""The equilibrium agent.

A step has four parts. Whom it plays with: all the cars or, in large traffic, for each of its cars the few
that matter (planning/neighbours.py). What it believes of them: the stated drivers, but for those who have
left its plans (beliefs.py). Which plan: the last one carried on or, if that fails or a belief has changed,
the best of the likely orders of passing (planner.py and choice.py). One check of safety: shield.py.
"""

import time
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gfne_env.arrays import Floats
from gfne_env.freeway import ScenarioWarning, load_scenario
from gfne_env.freeway.physics.model import CAR_SIZE, CONTROL_SIZE
from gfne_env.freeway.physics.state import State
from gfne_env.freeway.planning.figures import stated_drivers
from gfne_env.freeway.planning.neighbours import Course, Neighbourhood, neighbourhoods
from gfne_env.freeway.scenario import FEW_CARS
from gfne_env.freeway.scenario.files import ScenarioLike
from gfne_env.games.checks import whole_number
from gfne_env.solver import Options, Solution
from gfne_env.solver.threads import on_threads, thread_count

from ..drivers.idm import IDMPolicy
from ..policies.interface import Actions, Observations, state_to_plan_from, to_action
from .beliefs import Belief
from .drivers import Driver, FittedDriver
from .games import Games
from .outcomes import BEST_FIRST, CONVERGED, COOPERATIVE, EVASIVE, FALLBACK
from .planner import Planner
from .search import penalty_warning
from .shield import evasive_control, guarded_controls, threats_to
from .subgame import Plan

_NEIGHBOURS, _WINDOW = 3, 6.0  # the most other cars in a local game, and its seconds
# Python runs on one thread at a time. It is a quarter of a step with six cars, and over half with three.
_USEFUL_THREADS, _CARS_FOR_THREADS = 4, 5
_ROUNDING = 1e-5

Controls = dict[int, Sequence[float]]


class GFQNEAgent:
    """Solves the game at every step, and plays the first controls.

    With up to 12 cars that is the whole game, over the remaining horizon. With more, each of its cars solves
    a local game among the few that matter to it, over a moving window.

    It assumes that the other cars play the same equilibrium. When they do not, it solves again from where
    they are, with room for what they may do next. A car that is evidently not making the game's move is taken
    to hold its speed and heed nobody, and our cars keep clear of it whoever had to yield. `outcome` tells
    what the last actions came from, and `outcomes` counts that for every game since `reset`:

        "converged"    an equilibrium, verified
        "smoothed"     a feasible solution of the smoothed conditions
        "infeasible"   no order of passing keeps the constraints, and this plan breaks them least
        "unfinished"   an approximation, the best iterate of a solve that ran out, or the last plan's policy
        "cooperative"  no equilibrium that keeps the constraints was found: the plan of least total cost
        "fallback"     no usable plan: the cars were driven by IDM
        "evasive"      the shield overrode the plan

    With local games, `outcome` is the worst of `outcome_by_car`, and `solution` is the first car's.

    Args:
        scenario: a preset's name, the path of a TOML file, or a Scenario.
        order: cars from front to back, which picks the equilibrium unless it is infeasible. The default is
            the scenario's `passing_order`, unless that has no exact solution. With neither, it is the
            equilibrium of least total cost. Unless `order` is given, the choice is made again when other
            cars are seen not to play it.
        look_ahead: plan this many steps, ending in the goal lanes. The default is the whole remaining
            horizon, or 6 s in local games.
        max_iterations: the most LQ solves for one game in one `act`, or ten times that in the first.
        time_limit: in seconds, for one `act`. With it, results depend on the speed of the machine.
        shield: where the plan's room may not be enough for a car that ours must keep clear of, override any
            action that would leave no way to avoid it should it brake or coast. In local games, hold every
            action to safe distances.
        neighbours: solve local games, with at most this many other cars in each. The default is the whole
            game for up to 12 cars, and 3 beyond.
        options: further options of the solver.
    """

    name = "gfqne"
    reports_plans = True
    _kind_of_driver = Driver

    def __init__(
        self,
        scenario: ScenarioLike,
        *,
        order: Sequence[str] | None = None,
        look_ahead: int | None = None,
        max_iterations: int = 100,
        time_limit: float | None = None,
        shield: bool = True,
        neighbours: int | None = None,
        **options: Any,
    ) -> None:
        self.scenario = load_scenario(scenario)
        self.order = None if order is None else self.scenario.checked_order(order)
        if look_ahead is not None:
            whole_number(look_ahead, "look_ahead", least=2)
        if neighbours is not None:
            whole_number(neighbours, "neighbours", most=FEW_CARS - 1)
        self.neighbours = _NEIGHBOURS if neighbours is None and self.scenario.has_many_cars else neighbours
        self._limits = Options(max_iterations=max_iterations, time_limit=time_limit)
        if self.neighbours is not None:
            look_ahead = look_ahead or max(round(_WINDOW / self.scenario.time_step), 2)
        self._games = Games(self.scenario, self.neighbours, look_ahead, options)
        self._fallback = IDMPolicy(self.scenario)
        self._shield, self._warned = shield, False
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        """Forget the last episode. The agent draws no random numbers, so it ignores `seed`."""
        vars(self).pop("solution", None)
        self.outcome: str | None = None
        self.outcome_by_car: dict[str, str] = {}
        self.outcomes: Counter[str] = Counter()
        self._planners: dict[int | None, Planner] = {}  # by the car whose game it is, or None for the whole
        self._plans: dict[int, Plan] = {}  # of the last step, by the cars that it drove
        self._goals: Floats | None = None

    @cached_property
    def solution(self) -> Solution | None:
        """The last step's solve."""
        if not self._plans:
            return None
        plan = next(iter(self._plans.values()))
        if not plan.game.is_as_stated:
            return plan.solution
        # Its margins only drop rows that the parameters have switched off, so it solves FreewaySolver's game.
        return replace(plan.solution, margins=None)

    @property
    def players(self) -> dict[str, tuple[str, ...]]:
        """For each car that it drove in the last step, the cars of its game, in the order of their states."""
        names = self.scenario.car_names
        return {names[car]: tuple(names[k] for k in plan.game.cars) for car, plan in self._plans.items()}

    @property
    def plan(self) -> Floats | None:
        """The joint states that the last usable plans foresee, for drawing. A car that is in none has NaN."""
        plans = {car: plan for car, plan in self._plans.items() if plan.outcome != FALLBACK}
        if not plans or self.neighbours is None:
            return next((plan.states for plan in plans.values()), None)
        sources = {car: plan for plan in plans.values() for car in plan.game.cars} | plans
        states = np.full((len(next(iter(plans.values())).states), len(self.scenario.cars), CAR_SIZE), np.nan)
        for car, plan in sources.items():
            states[:, car] = plan.states_of(car)
        return states.reshape(len(states), -1)

    @property
    def solved_stated_game(self) -> bool:
        """Whether the last plans solve the scenario's own game, to its end and with no beliefs or margins."""
        return bool(self._plans) and all(map(_is_of_stated_game, self._plans.values()))

    @property
    def beliefs(self) -> dict[str, Belief]:
        """For each car that it did not drive in the last step, what it took the driver to be."""
        if self._goals is None:
            return {}
        drivers = stated_drivers(self._goals)
        for planner in self._planners.values():
            for car, stray in planner.beliefs.strays.items():
                drivers[car] = stray.driver.row(planner.plan.game.state.cars[car, 2])  # type: ignore[union-attr]
        return {
            name: Belief(y, speed, politeness, bool(reacts))
            for car, (name, (y, speed, politeness, reacts)) in enumerate(
                zip(self.scenario.car_names, drivers.tolist(), strict=True)
            )
            if car not in self._plans
        }

    @property
    def strays(self) -> list[str]:
        """The cars of other drivers that have left its plans in this episode."""
        cars = {car for planner in self._planners.values() for car in planner.beliefs.strays}
        cars.difference_update(self._plans)
        return [self.scenario.car_names[car] for car in sorted(cars)]

    def act(self, observations: Observations) -> Actions:
        """An action for each car in `observations`, from one solve or, with local games, one each."""
        if not observations:
            return {}
        state = state_to_plan_from(self.scenario, observations)
        driven = {self.scenario.index(name): name for name in observations}
        self._plans = plans = self._plan(self._steadied(state), sorted(driven))
        controls: Controls = {
            car: self._fallback.control(state, car)
            if plan.outcome == FALLBACK
            else plan.controls_of(car)[0].tolist()
            for car, plan in plans.items()
        }
        evasions = self._evasions(state, controls) if self._shield else {}
        self._report({car: EVASIVE if car in evasions else plan.outcome for car, plan in plans.items()})
        controls |= evasions
        return {name: to_action(self.scenario, controls[car]) for car, name in driven.items()}

    @staticmethod
    def act_together(
        agents: Sequence["GFQNEAgent"],
        observations: NDArray[Any],
        driven: NDArray[np.bool_],
        threads: int | None = None,
    ) -> Floats:
        """One step of many environments, on threads. The actions do not depend on how many there are.

        Args:
            agents: one for each environment.
            observations: (B, N, size).
            driven: (B, N), the cars that each agent drives.
            threads: None is one for each core, up to four, but with under five cars only one.

        Returns:
            Actions (B, N, 2), which are zero for the other cars.
        """
        actions, flags = np.zeros((*driven.shape, CONTROL_SIZE)), driven.tolist()

        def act(_: int, b: int) -> None:
            seats = {car: k for k, car in enumerate(agents[b].scenario.car_names) if flags[b][k]}
            for car, action in agents[b].act({car: observations[b, k] for car, k in seats.items()}).items():
                actions[b, seats[car]] = action

        threads = thread_count(threads, _USEFUL_THREADS if driven.shape[1] >= _CARS_FOR_THREADS else 1)
        if len(set(map(id, agents))) < len(agents) or not all(agent._games.releases_gil for agent in agents):
            threads = 1
        # Steps that were hard last time go first, so that no thread is left with one at the end.
        hardest_first = sorted(range(len(agents)), key=lambda b: agents[b].outcome == CONVERGED)
        on_threads(act, hardest_first if threads > 1 else range(len(agents)), threads)
        return actions

    def _plan(self, state: State, driven: list[int]) -> dict[int, Plan]:
        """The plan that each of our cars is to follow."""
        seconds, everyone = self._limits.time_limit, set(range(len(state.cars)))
        deadline = None if seconds is None else time.perf_counter() + seconds
        if self.neighbours is None:
            whole, others = tuple(sorted(everyone)), everyone.difference(driven)
            plan = self._planner(None).step(self._games, state, whole, others, deadline)
            if state.step == 0 and not plan.game.strays:
                self._warn_once(plan.solution)
            return dict.fromkeys(driven, plan)
        # A car that was handed over is forgotten.
        self._planners = {car: self._planner(car) for car in driven}
        plans = {}
        for car, (near, corridor) in self._local_games(state, driven).items():
            cars = tuple(sorted([car, *near]))
            plans[car] = self._planners[car].step(
                self._games, state, cars, everyone - {car}, deadline, corridor
            )
        return plans

    def _planner(self, car: int | None) -> Planner:
        """Of that car's local game or, for None, of the whole game."""
        if car not in self._planners:
            solves = self._limits.max_iterations
            self._planners[car] = Planner(self.scenario, car, self._kind_of_driver, self.order, solves)
        return self._planners[car]

    def _local_games(self, state: State, driven: list[int]) -> dict[int, Neighbourhood]:
        assert self.neighbours is not None
        last = self._plans.items()
        courses = {car: Course(plan.game.cars) for car, plan in last if plan.game.state.step < state.step}
        found = neighbourhoods(self.scenario, state, driven, self.neighbours, courses, trusted=driven)
        return dict(zip(driven, found, strict=True))

    def _evasions(self, state: State, controls: Controls) -> Controls:
        if self.neighbours is not None:
            return guarded_controls(self.scenario, state, controls)
        evasions: Controls = {}
        # From front to back, since a car of ours that leaves the plan surprises those behind it.
        for car in sorted(controls, key=lambda car: -state.cars[car, 0]):
            threats = threats_to(car, self._plans[car], self._planners[None].beliefs.strays, evasions)
            if threats and (evasion := evasive_control(self.scenario, state, car, controls[car], threats)):
                evasions[car] = evasion
        return evasions

    def _report(self, by_car: dict[int, str]) -> None:
        vars(self).pop("solution", None)
        self.outcome = max(by_car.values(), key=BEST_FIRST.index)
        self.outcomes.update([self.outcome] if self.neighbours is None else by_car.values())
        self.outcome_by_car = {self.scenario.car_names[car]: outcome for car, outcome in by_car.items()}

    def _warn_once(self, solution: Solution) -> None:
        if not self._warned and (message := penalty_warning(self.scenario, solution)):
            self._warned = True
            warnings.warn(message, ScenarioWarning, stacklevel=4)

    def _steadied(self, state: State) -> State:
        """Goals do not change within an episode, but their rounding does, and would cost an iteration."""
        if self._goals is None or np.abs(self._goals - state.goals).max() >= _ROUNDING:
            self._goals = state.goals
        return state._replace(goals=self._goals)


def _is_of_stated_game(plan: Plan) -> bool:
    game = plan.game
    reaches_the_end = game.state.step + game.stages == game.scenario.horizon
    is_solved = plan.is_solution and plan.outcome not in (COOPERATIVE, FALLBACK)
    return reaches_the_end and game.is_as_stated and is_solved


class AdaptiveAgent(GFQNEAgent):
    """The equilibrium agent, learning whom it is driving with.

    For each car that leaves the plan, it estimates from this episode's observations the desired speed, the
    politeness and whether the driver reacts at all, and solves that game. `beliefs` has the estimates. While
    nobody leaves the plan, it plays exactly as GFQNEAgent does, and its arguments are the same: `scenario`,
    `order`, `look_ahead`, `max_iterations`, `time_limit`, `shield`, `neighbours` and the solver's `options`.
    """

    name = "adaptive"
    _kind_of_driver = FittedDriver
