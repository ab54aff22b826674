"""A scenario as a Game for the solver."""

import inspect
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from ...games import Game, Player
from ..physics import model
from ..physics.model import CAR_SIZE, CONTROL_SIZE
from ..scenario import Scenario
from . import constraints
from .car_problem import CarProblem
from .figures import Figures, Form, form_of, parameter_vector, usual_goals

START_TOLERANCE = model.TOLERANCE / 10  # well above the rounding of observations, well below a collision
_LIMIT_NAMES = ["braking limit", "acceleration limit", "left turn limit", "right turn limit"]
_GOAL_NAMES = ["left side of the goal", "right side of the goal"]
LIMIT_ROWS = len(_LIMIT_NAMES)


@lru_cache(maxsize=64)
def freeway_game(
    scenario: Scenario, horizon: int | None = None, together: bool = False, form: Form | None = None
) -> Game:
    """The scenario's game. figures.py lists its parameters, whose defaults are the scenario's.

    If the cars drive `together`, one player has all their controls, costs and constraints. With the `form`
    for a number of cars, the game serves any so many of them, strays included.
    """
    form = form or form_of(scenario)
    players = range(form.cars)
    vector = parameter_vector(scenario, players, usual_goals(scenario)[players])
    return _traced(form, together).replace(
        horizon=horizon or scenario.horizon,
        parameters=form.by_name(vector),
        trust_region=trust_region(scenario) * form.cars,
    )


@lru_cache(maxsize=32)
def _traced(form: Form, together: bool) -> Game:
    def each(joint: Any) -> Any:
        return joint.reshape(form.cars, -1)

    def player(name: str, team: range) -> Player:
        def of_team(part: Callable[..., Any], arguments: str, join: Any = list) -> Callable[..., Any]:
            return of_figures(
                form,
                arguments,
                lambda figures, *given: join(
                    part(CarProblem(figures, car), *map(each, given)) for car in team
                ),
            )

        return Player(
            name=name,
            control_size=len(team) * CONTROL_SIZE,
            cost=of_team(CarProblem.cost, "xu", sum),
            inequalities=of_team(CarProblem.inequalities, "xu"),
            terminal_inequalities=of_team(CarProblem.terminal_inequalities, "x"),
            terminal_equalities=of_team(CarProblem.terminal_equalities, "x"),
        )

    def dynamics(figures: Figures, x: Any, u: Any) -> list[Any]:
        return [model.advance(*pair, figures.time_step, np) for pair in zip(each(x), each(u), strict=True)]

    alone = [player(f"car_{car}", range(car, car + 1)) for car in range(form.cars)]
    return Game(
        state_size=form.cars * CAR_SIZE,
        horizon=1,
        dynamics=of_figures(form, "xu", dynamics),
        players=[player("the cars", range(form.cars))] if together and form.cars > 1 else alone,
        parameters=form.by_name(np.ones(form.size)),
    )


def of_figures(form: Form, arguments: str, function: Callable[..., Any]) -> Callable[..., Any]:
    """A Game's function of the one-letter `arguments`, which hands `function` the Figures before them."""

    def called(*given: Any, **parameters: Any) -> Any:
        return function(Figures(form, parameters), *given)

    names = [*arguments, *form.shapes]  # a Game passes only the parameters that a function names
    signature = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in names]
    vars(called)["__signature__"] = inspect.Signature(signature)
    return called


def solver_options(scenario: Scenario) -> dict[str, Any]:
    """Metres and seconds suit the solver, and the costs have no kinks, so no step pays to test that."""
    return {
        "violation_price": keeping_price(scenario),
        "start_tolerance": START_TOLERANCE,
        "rescale": False,
        "check_smoothness": False,
    }


def keeping_price(scenario: Scenario) -> float:
    """The solver's `violation_price`: far above what keeping a constraint can cost, whatever the penalty."""
    return 30 * scenario.fitting_penalty


def trust_region(scenario: Scenario) -> list[float]:
    """For one car: about the size of a separation, or of the comfort gap."""
    zones = scenario._distinct_zones
    along = max(min(zone.reach(scenario.speed_range[0]) for zone in zones), scenario.comfort_gap / 4)
    return [along, min(zone.across for zone in zones) / 2, 1e3, 0.4]


def inequality_names(scenario: Scenario, car: int, terminal: bool = False) -> list[str]:
    """What each of a car's inequality constraints is, in the order of the scenario's own game."""
    return constraints.row_names(scenario, car) + (_GOAL_NAMES if terminal else _LIMIT_NAMES)
