"""One car's cost and constraints, in a game whose figures are parameters.

With the stated drivers and no strays this is the scenario's own game. A driver who does not react feels
neither the others' nearness nor their costs, and keeps no constraint: the others take over its duties.
"""

from functools import cache
from typing import Any, NamedTuple

import casadi
import numpy as np

from ..physics import model
from ..physics.model import CAR_SIZE, Values
from ..scenario.shapes import Zone
from .constraints import zone_values
from .figures import ACROSS, ALONG, HURRY, LEFT, POLITENESS, REACTS, RIGHT, STRAYS, Figures

_ROUNDING, _LEAST_ROUNDING = 1 / 5, 1 / 60  # of a room's width and of a zone's, over which its price sets in


class Row(NamedTuple):
    """A constraint, whose value must be 0 or above."""

    value: Any
    in_force: Any = 1.0  # or 0
    priority: Any = 1.0

    def ranked(self) -> Any:
        """As the solver sees it."""
        return self.in_force * self.priority * self.value + (1 - self.in_force)


def pair_rows(figures: Figures, i: int, j: int, hops: bool, car: Values, other: Values) -> list[Any]:
    """The values of the rows that keep cars i and j apart."""
    zone = figures.zone(i, j)
    numbers = [*car, *other, *figures.sizes[i], *figures.sizes[j], zone.along, zone.across, zone.headway]
    numbers.append(figures.time_step)
    if not any(isinstance(number, casadi.SX) for number in numbers):
        return zone_values(zone, figures.time_step, hops, car, other, np)
    traced = _traced_pair(zone.sizes is not None, zone.is_fitted, zone.has_headway, hops)
    return casadi.vertsplit(traced(casadi.vertcat(*numbers)))


@cache
def _traced_pair(has_sizes: bool, is_fitted: bool, has_headway: bool, hops: bool) -> casadi.Function:
    """A game has hundreds of these rows, and CasADi copies one far faster than Python traces it."""
    given = casadi.SX.sym("given", 16)
    *states, length, width, other_length, other_width, along, across, headway, step = casadi.vertsplit(given)
    sizes = ((length, width), (other_length, other_width)) if has_sizes else None
    zone = Zone(along, across, headway if has_headway else 0.0, sizes, is_fitted)
    values = zone_values(zone, step, hops, states[:CAR_SIZE], states[CAR_SIZE:], np)
    return casadi.Function("pair", [given], [casadi.vertcat(*values)])


class CarProblem(NamedTuple):
    """`cars` and `controls` are always everyone's."""

    figures: Any  # Figures, which the car model takes for a Scenario
    car: int

    def cost(self, cars: Values, controls: Values) -> Any:
        cost = self.driving_cost(cars, controls)
        if self.figures.form.everyone:
            cost += self._cost_of_intruding(cars) + self._cost_of_waiting(cars)
        return cost

    def driving_cost(self, cars: Values, controls: Values) -> Any:
        """The scenario's stage cost, for the driver that it is taken to be."""
        figures, car = self
        driver = figures.drivers[car]
        alone = sum(model.own_cost_parts(figures.car_weights[car], cars[car], controls[car], driver))
        crowding, politeness = self.social_costs(cars, controls)
        return alone + driver[REACTS] * (crowding + driver[POLITENESS] * politeness)

    def social_costs(self, cars: Values, controls: Values) -> tuple[Any, Any]:
        """What it pays for being near those that it yields to, and for a unit of politeness.

        Politeness is to what the others really pay, whatever they are believed to want.
        """
        figures, politeness = self.figures, 0.0
        for other, weights in enumerate(figures.car_weights):
            if other != self.car:
                own = sum(model.own_cost_parts(weights, cars[other], controls[other], figures.goals[other]))
                own += CarProblem(figures, other)._crowding(cars)
                politeness += figures.regard[self.car, other] * own
        return self._crowding(cars), politeness

    def state_rows(self, cars: Values, last: bool = False) -> list[Row]:
        """For each other car, and then for the road. No step follows the `last`, so no car passes in it."""
        figures, car = self
        rows, (own, taken_over, of_road) = [], figures.priorities
        for other, hops in figures.form.pairs[car]:
            i, j = sorted((car, other))  # so that the two cars' rows are evaluated once
            keeps_clear = {a: CarProblem(figures, a)._keeps_clear_of(b) for a, b in ((i, j), (j, i))}
            for_either = keeps_clear[i] + keeps_clear[j]
            values = [self._switched(for_either, v) for v in pair_rows(figures, i, j, hops, cars[i], cars[j])]
            priority = taken_over + (own - taken_over) * figures.duties[car, other]
            separation, *passing = (Row(value, keeps_clear[car], priority) for value in values)
            rows += [separation, *([Row(1.0)] * len(passing) if last else passing)]
        driver = figures.drivers[car]
        road = model.road_margins(figures, cars[car], np, driver[0], figures.sizes[car][1])
        if figures.form.everyone and figures.road_edges:
            road["left edge"] -= figures.rooms[car][LEFT]
            road["right edge"] -= figures.rooms[car][RIGHT]
        return rows + [Row(value, driver[REACTS], of_road) for value in road.values()]

    def goal_rows(self, cars: Values) -> list[Row]:
        """At the end: the goal's two sides or, with no tolerance, one row that is an equality."""
        figures, car = self
        error, tolerance = model.lane_error(cars[car], figures.drivers[car]), figures.goal_tolerance
        values = [tolerance + error, tolerance - error] if figures.form.has_goal_tolerance else [error]
        is_held_to_it = 1 - figures.rooms[car][STRAYS]  # nothing says that a stray will end in its lane
        return [Row(value, figures.ends_in_lane * is_held_to_it, figures.priorities[-1]) for value in values]

    def inequalities(self, cars: Values, controls: Values) -> list[Any]:
        own = zip(controls[self.car], self.figures.limits.controls, strict=True)
        limits = [(most + control, most - control) for control, most in own]
        return [*map(Row.ranked, self.state_rows(cars)), *limits]

    def terminal_inequalities(self, cars: Values) -> list[Any]:
        sides = self.goal_rows(cars) if self.figures.form.has_goal_tolerance else []
        return [row.ranked() for row in self.state_rows(cars, last=True) + sides]

    def terminal_equalities(self, cars: Values) -> list[Any]:
        rows = [] if self.figures.form.has_goal_tolerance else self.goal_rows(cars)
        return [row.in_force * row.priority * row.value for row in rows]

    def _crowding(self, cars: Values) -> Any:
        figures, car = self
        total = 0.0
        for other, _ in figures.form.pairs[car] if figures.form.has_comfort_gap else ():
            i, j = sorted((car, other))
            closeness = model.closeness(figures, i, j, cars[i], cars[j])
            total += figures.duties[car, other] * self._switched(
                figures.duties[i, j] + figures.duties[j, i], closeness
            )
        return figures.car_weights[car].gap * total

    def _keeps_clear_of(self, other: int) -> Any:
        """1 or 0. How close two strays come cannot be foreseen, and would only slow the solve."""
        figures, car = self
        duty, strays = figures.duties[car, other], [figures.rooms[each][STRAYS] for each in (car, other)]
        taken_over = (1 - duty) * (1 - figures.drivers[other][REACTS])
        return figures.drivers[car][REACTS] * (duty + taken_over) * (1 - strays[0] * strays[1])

    def _cost_of_intruding(self, cars: Values) -> Any:
        """On the rooms of the cars that it keeps clear of. As a cost, it never makes a plan infeasible."""
        figures, car = self
        depth = 0.0
        for other, _ in figures.form.pairs[car]:
            zone, room = figures.zone(car, other), figures.rooms[other]
            width = _ROUNDING * room[ACROSS] + _LEAST_ROUNDING * zone.across
            inside = -zone.clearance_with(room[ALONG], room[ACROSS], cars[car], cars[other], np)
            weight = self._keeps_clear_of(other) * (room[ALONG] > 0)
            depth += weight * self._switched(weight, width * np.log1p(np.exp(inside / width)))
        return figures.room_price * depth

    def _cost_of_waiting(self, cars: Values) -> Any:
        """Without it, a plan would put off a tight gap to its last steps, when the gap may have closed."""
        figures, car = self
        lanes = model.lane_error(cars[car], figures.drivers[car]) / figures.lane_width
        return figures.room_price * figures.rooms[car][HURRY] * lanes * lanes

    def _switched(self, weight: Any, term: Any) -> Any:
        """A term that counts only where its weight is not zero. The solver then skips its derivatives."""
        return np.where(weight != 0, term, 0.0) if self.figures.form.everyone else term
