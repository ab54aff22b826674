"""Finding a scenario's equilibria from a state, by trying orders of passing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from typing import Any

import numpy as np

from gfne_env.freeway import Scenario, load_scenario
from gfne_env.freeway.physics.model import CAR_SIZE
from gfne_env.freeway.physics.state import State, StateSpace
from gfne_env.freeway.planning.figures import form_of
from gfne_env.freeway.planning.game import LIMIT_ROWS
from gfne_env.freeway.planning.guesses import Order, lane_keeping_guess, passing_orders
from gfne_env.freeway.planning.manoeuvres import likely_manoeuvres
from gfne_env.freeway.scenario import FEW_CARS
from gfne_env.freeway.scenario.files import ScenarioLike
from gfne_env.solver import Guess, Solution, Solver

from .choice import Budget, Choice
from .subgame import Subgame, freeway_solver, from_afar, team_solver

_LIKELY_MANOEUVRES = 4
_SAME = 1e-3  # trajectories closer than this in every state are one equilibrium


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """One of a scenario's equilibria.

    Attributes:
        order: the cars from front to back at the end.
        solution: the converged solve.
    """

    order: tuple[str, ...]
    solution: Solution


class FreewaySolver:
    """A scenario's game as `game`, and a Solver for it that takes the state of an episode.

    The scenario's weights, sizes, duties, politeness and road are the game's parameters, so `fit_parameters`
    can fit them.

    Args:
        scenario: a Scenario, of at most 12 cars.
        look_ahead: plan at most this many steps, ending in the goal lanes. None is the whole horizon.
        options: the solver's.
    """

    def __init__(self, scenario: Scenario, look_ahead: int | None = None, **options: Any) -> None:
        if scenario.has_many_cars:
            raise ValueError(
                f"the whole game can be solved for up to {FEW_CARS} cars, and {scenario.name!r} has "
                f"{len(scenario.cars)}. The agent gfqne drives any number, by local games."
            )
        self.scenario = scenario
        self._options = options
        self.solver = freeway_solver(scenario, form_of(scenario), look_ahead, options)
        self.game = self.solver.game
        self.from_afar = from_afar(self.solver)

    def stages(self, state: State) -> int:
        """How many steps a plan from `state` has."""
        return min(self.scenario.horizon - state.step, self.game.horizon)

    def solve(self, state: State, guess: Any, **limits: Any) -> Solution:
        """Solve from `state` and any `guess` that Solver takes. `limits` are options for this solve."""
        return self._solve(self.solver, state, guess, limits)

    @cached_property
    def among_strays(self) -> Solver:
        """A Solver for the game in which the drivers' wishes, and whether they react, are parameters too."""
        form = form_of(self.scenario, len(self.scenario.cars))
        return freeway_solver(self.scenario, form, self.game.horizon, self._options)

    def solve_together(self, state: State, guess: Any, **limits: Any) -> Solution:
        """The plan of least total cost, and no equilibrium. `state`, `guess` and `limits` are `solve`'s."""
        return self._solve(self._team, state, guess, limits)

    @cached_property
    def _team(self) -> Solver:
        return team_solver(self.scenario, self.game.horizon)

    def _solve(self, solver: Solver, state: State, guess: Any, limits: dict[str, Any]) -> Solution:
        first_stage = self.game.horizon - self.stages(state)
        parameters = {"goals": state.goals}
        return solver.solve(
            state.cars.ravel(), guess, parameters=parameters, first_stage=first_stage, **limits
        )

    def guess(self, state: State, order: Order) -> Guess:
        """Cars that head from `state` for their goal lanes, at speeds that bring about an `order`."""
        states, controls = lane_keeping_guess(
            self.scenario, state.cars, state.goals, self.stages(state), order
        )
        return Guess(states=states, controls=controls)

    def orders(self, state: State, wanted: Sequence[str] = ()) -> Iterator[Order]:
        """The orders of passing from `state`, the most natural first, as tuples of car numbers.

        Each keeps the cars named in `wanted` in that sequence, from front to back.
        """
        fixed = [self.scenario.index(car, "order") for car in wanted]
        return passing_orders(self.scenario, state.cars, state.goals, self.stages(state), fixed)

    def final_order(self, solution: Solution) -> tuple[str, ...]:
        """The cars from front to back at the end of a `solution`."""
        front_to_back = np.argsort(-solution.states[-1, ::CAR_SIZE], kind="stable")
        return tuple(self.scenario.car_names[car] for car in front_to_back)


def choose(freeway: FreewaySolver, state: State, order: Sequence[str]) -> Solution:
    """The solution with that order of passing or, given none, the one that the agent would choose."""
    scenario = freeway.scenario
    game = Subgame(scenario, form_of(scenario), freeway.solver, state, tuple(range(len(scenario.cars))))
    choice = Choice(game, Budget(freeway.solver.options.max_iterations, None))
    if order:
        choice.follow_order([scenario.index(car) for car in order], share=1.0)
    else:
        choice.start((), binding=False)
    assert choice.best is not None
    return choice.best.solution


def penalty_warning(scenario: Scenario, solution: Solution) -> str | None:
    """Says so if an equilibrium's constraints cost more to keep than the reward charges for breaking them."""
    inequality, equality = solution.multipliers.inequality, solution.multipliers.equality
    multipliers = [
        *(each[:-1, :-LIMIT_ROWS] for each in inequality),
        *(each[-1] for each in (*inequality, *equality)),
    ]
    largest = max(np.abs(each).max(initial=0.0) for each in multipliers)
    if not solution.converged or largest <= scenario.penalty:
        return None
    return (
        f"The penalty of {scenario.name!r}, {scenario.penalty:g}, is below its equilibrium's largest "
        f'multiplier, {largest:.3g}, so breaking a constraint can pay. Raise it, or set penalty = "auto".'
    )


def start_state(scenario: Scenario, seed: int) -> State:
    """Where an episode of `scenario` with this `seed` starts.

    Returns:
        A named tuple of `cars` (N, 4), `goals` (N, 2) and `step`.
    """
    return StateSpace(scenario).draw(np.random.default_rng(seed))


def find_equilibria(
    scenario: ScenarioLike, seed: int = 0, *, max_orders: int = 24, variants: bool = True, **options: Any
) -> list[Equilibrium]:
    """The distinct equilibria that the solver finds from a scenario's start. There may be others.

    Args:
        scenario: a preset's name, the path of a TOML file, or a Scenario.
        seed: the start is that of `env.reset(seed=seed)`.
        max_orders: how many orders of passing to try, the most natural first. Up to four likely
            manoeuvres are tried as well.
        variants: also search around each equilibrium for those that touch at other stages.
        options: the solver's.
    """
    loaded = load_scenario(scenario)
    freeway, state = FreewaySolver(loaded, **options), start_state(loaded, seed)
    found: list[Solution] = []

    def is_new(solution: Solution) -> bool:
        return solution.converged and all(np.abs(solution.states - s.states).max() > _SAME for s in found)

    ordered: Iterator[tuple[Guess, dict[str, Any]]] = (
        (freeway.guess(state, order), {}) for order in freeway.orders(state)
    )
    manoeuvres = likely_manoeuvres(loaded, state, loaded.horizon, min(max_orders, _LIKELY_MANOEUVRES))
    likely = (
        (Guess(states=manoeuvre.states, controls=manoeuvre.controls), freeway.from_afar)
        for manoeuvre in manoeuvres
    )
    for guess, how in chain(islice(ordered, max_orders), likely):
        solution = freeway.solve(state, guess, **how)
        if is_new(solution):
            found.append(solution)
            found.extend(filter(is_new, freeway.solver.variants(solution) if variants else ()))
    return [Equilibrium(freeway.final_order(solution), solution) for solution in found]
