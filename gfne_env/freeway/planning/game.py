"""A scenario as a Game for the solver."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...games import Game, Player
from ..physics import model
from ..physics.model import CAR_SIZE, CONTROL_SIZE, Values
from ..scenario import Scenario
from . import constraints

Function = Callable[..., Any]

START_TOLERANCE = model.TOLERANCE / 10  # well above the rounding of observations, well below a collision
_LIMIT_NAMES = ["braking limit", "acceleration limit", "left turn limit", "right turn limit"]
_GOAL_NAMES = ["left side of the goal", "right side of the goal"]
LIMIT_ROWS = len(_LIMIT_NAMES)


class CarProblem(NamedTuple):
    """One car's cost and inequalities, given all the cars' states, controls and goals."""

    scenario: Scenario
    car: int
    everyone: bool = False  # whether it has rows for all the other cars, and not only those that it yields to

    def cost(self, cars: Values, controls: Values, goals: Values) -> Any:
        return sum(model.cost_parts(self.scenario, cars, controls, goals)[self.car])

    def running(self, cars: Values, controls: Values, goals: Values) -> list[Any]:
        limits = self.scenario.limits
        own = zip(controls[self.car], limits.controls, strict=True)
        bounds = ((most + control, most - control) for control, most in own)
        return [
            *constraints.values_of(
                self.scenario, self.car, cars, goals[self.car], np, everyone=self.everyone
            ),
            *bounds,
        ]

    def terminal(self, cars: Values, goals: Values) -> list[Any]:
        values = constraints.values_of(
            self.scenario, self.car, cars, goals[self.car], np, last=True, everyone=self.everyone
        )
        return values + constraints.goal_values(self.scenario, cars[self.car], goals[self.car])

    def player(
        self, cost: Function, running: Function, terminal: Function, off_lane: Function, cars: int = 1
    ) -> Player:
        return Player(
            name=self.scenario.car_names[self.car] if cars == 1 else "the cars",
            control_size=cars * CONTROL_SIZE,
            cost=cost,
            inequalities=running,
            terminal_inequalities=terminal,
            terminal_equalities=None if self.scenario.goal_tolerance else off_lane,
        )


@lru_cache(maxsize=16)
def freeway_game(scenario: Scenario, horizon: int | None = None, together: bool = False) -> Game:
    """The scenario's game, traced once. Its parameter `goals` is that of a State.

    If the cars drive `together`, one player has all their controls, costs and constraints.
    """
    count = len(scenario.cars)

    def each(joint: Any) -> Any:
        return joint.reshape(count, -1)

    def player(team: list[CarProblem]) -> Player:
        return team[0].player(
            cost=lambda x, u, goals: sum(own.cost(each(x), each(u), goals) for own in team),
            running=lambda x, u, goals: [own.running(each(x), each(u), goals) for own in team],
            terminal=lambda x, goals: [own.terminal(each(x), goals) for own in team],
            off_lane=lambda x, goals: [model.lane_error(each(x)[own.car], goals[own.car]) for own in team],
            cars=len(team),
        )

    problems = [CarProblem(scenario, i) for i in range(count)]
    players = [player(problems)] if together else [player([own]) for own in problems]
    return game_of(scenario, horizon, players, goals=usual_goals(scenario))


def game_of(scenario: Scenario, horizon: int | None, players: list[Player], **parameters: Any) -> Game:
    count = len(scenario.cars)

    def dynamics(x: Any, u: Any) -> list[Any]:
        pairs = zip(x.reshape(count, -1), u.reshape(count, -1), strict=True)
        return [model.advance(*pair, scenario.time_step, np) for pair in pairs]

    return Game(
        state_size=count * CAR_SIZE,
        horizon=horizon or scenario.horizon,
        dynamics=dynamics,
        players=players,
        parameters=parameters,
        trust_region=trust_region(scenario) * count,
    )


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


def usual_goals(scenario: Scenario) -> list[list[float]]:
    goals = [
        [scenario.lanes[car.goal_lanes[0]], sum(car.ranges[4]) / 2, float(np.mean(car.politeness or 1.0))]
        for car in scenario.cars
    ]
    return [goal[: 2 + scenario.draws_politeness] for goal in goals]


def trust_region(scenario: Scenario) -> list[float]:
    """For one car: about the size of a separation, or of the comfort gap."""
    zones = [zone for row in scenario.zones for zone in row]
    along = max(min(zone.reach(scenario.speed_range[0]) for zone in zones), scenario.comfort_gap / 4)
    return [along, min(zone.across for zone in zones) / 2, 1e3, 0.4]


def inequality_names(scenario: Scenario, car: int, terminal: bool = False) -> list[str]:
    """What each of a car's inequality constraints is, in the game's order."""
    names = [row.name for row in constraints.rows_of(scenario, car)]
    return names + (_GOAL_NAMES if terminal else _LIMIT_NAMES)
