"""A scenario's game among strays: drivers who are not as it states them.

A driver is (goal y, desired speed, politeness, reacts). One that does not react, with 0 in place of 1, feels
neither the other cars' nearness nor their costs. Politeness is always to what the others really pay.

A room is (along, across, strays): the metres that the others leave a stray beyond their separation, and 1 for
a stray or else 0. It is a cost and no constraint, so that it can never make a plan infeasible.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from ...arrays import Floats
from ...games import Game, Player
from ..physics import model
from ..physics.model import Values
from ..scenario import Scenario
from .constraints import rows_of
from .game import CarProblem, game_of, usual_goals

LANE, SPEED, POLITENESS, REACTS = range(4)
ALONG, ACROSS, STRAYS = range(3)
DRIVER_SIZE, ROOM_SIZE = 4, 3
# A car leaves the road or misses its lane before it is hit, and is hit before it hits one that it yields to.
_OWN_DUTY, _ANOTHERS_DUTY = 32.0, 8.0
_ROOM_PRICE = 0.5  # of the fitting penalty, for a metre inside a room
_ROUNDING, _LEAST_ROUNDING = 1 / 5, 1 / 60  # of a room's width and of a zone's, over which that price sets in


def stated_drivers(goals: Floats) -> Floats:
    """(N, 4), for the `goals` of a State."""
    drivers = np.ones((len(goals), DRIVER_SIZE))
    drivers[:, : goals.shape[1]] = goals
    return drivers


def priorities(scenario: Scenario, car: int) -> list[float]:
    """Factors on a car's rows. The solver gives up a unit of any row at one price, so these rank them."""
    return [
        1.0 if row.other is None else _OWN_DUTY if row.other in scenario.yields[car] else _ANOTHERS_DUTY
        for row in rows_of(scenario, car, everyone=True)
    ]


def emergency_price(scenario: Scenario) -> float:
    """The solver's `violation_price` for this game, before the priorities.

    A stray can leave no way to keep every constraint. The solver learns that only when a multiplier has
    climbed to this price, so it is a tenth of the plain game's. At less, rooms outweigh the goal lane.
    """
    return 3 * scenario.fitting_penalty


def social_costs(
    scenario: Scenario, car: int, cars: Values, controls: Values, goals: Values
) -> tuple[Any, Any]:
    """What a car pays for being near those that it yields to, and for a unit of politeness."""

    def crowding(i: int) -> Any:
        near = scenario.yields[i] if scenario.comfort_gap else ()
        return scenario.car_weights[i].gap * sum(
            model.closeness(scenario, i, j, cars[i], cars[j]) for j in near
        )

    def own_cost(i: int) -> Any:
        return sum(model.own_cost_parts(scenario.car_weights[i], cars[i], controls[i], goals[i])) + crowding(
            i
        )

    return crowding(car), sum(weight * own_cost(other) for other, weight in scenario.politeness[car])


def believed_cost(
    scenario: Scenario, car: int, cars: Values, controls: Values, goals: Values, driver: Values
) -> Any:
    alone = sum(model.own_cost_parts(scenario.car_weights[car], cars[car], controls[car], driver))
    crowding, politeness = social_costs(scenario, car, cars, controls, goals)
    return alone + driver[REACTS] * (crowding + driver[POLITENESS] * politeness)


def _intrusion(scenario: Scenario, car: int, cars: Values, drivers: Values, rooms: Values) -> Any:
    """How far a car is inside the rooms of the strays that it must keep clear of, by softplus."""
    total = 0.0
    for j, (zone, room) in enumerate(zip(scenario.zones[car], rooms, strict=True)):
        if j != car:
            duty = 1.0 if j in scenario.yields[car] else 1 - drivers[j][REACTS]
            width = _ROUNDING * room[ACROSS] + _LEAST_ROUNDING * zone.across
            inside = -zone.clearance_with(room[ALONG], room[ACROSS], cars[car], cars[j], np)
            total += duty * room[STRAYS] * width * np.log1p(np.exp(inside / width))
    return total * (1 - rooms[car][STRAYS])


@lru_cache(maxsize=16)
def believed_game(scenario: Scenario, horizon: int | None = None) -> Game:
    """Its parameters are `goals`, as the State has them, `drivers` and `rooms`.

    Every car has rows for all the others. A solve's margins must drop those that are not its duty.
    """
    count = len(scenario.cars)

    def each(joint: Any) -> Any:
        return joint.reshape(count, -1)

    def player(car: int) -> Player:
        own, factors = CarProblem(scenario, car, everyone=True), priorities(scenario, car)

        def cost(x: Any, u: Any, goals: Any, drivers: Any, rooms: Any) -> Any:
            unease = (
                _ROOM_PRICE * scenario.fitting_penalty * _intrusion(scenario, car, each(x), drivers, rooms)
            )
            return believed_cost(scenario, car, each(x), each(u), goals, drivers[car]) + unease

        def ranked(rows: list[Any]) -> list[Any]:
            return [factor * row for factor, row in zip(factors, rows, strict=False)] + rows[len(factors) :]

        return own.player(
            cost=cost,
            running=lambda x, u, drivers: ranked(own.running(each(x), each(u), drivers)),
            terminal=lambda x, drivers: ranked(own.terminal(each(x), drivers)),
            off_lane=lambda x, drivers: model.lane_error(each(x)[car], drivers[car]),
        )

    goals, players = np.array(usual_goals(scenario)), list(map(player, range(count)))
    return game_of(
        scenario,
        horizon,
        players,
        goals=goals,
        drivers=stated_drivers(goals),
        rooms=np.zeros((count, ROOM_SIZE)),
    )
