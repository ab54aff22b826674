"""The compiled games that an agent plays, all of which are ready before its first step."""

from functools import cached_property
from typing import Any

from gfne_env.arrays import Floats
from gfne_env.freeway import Scenario
from gfne_env.freeway.physics.state import State
from gfne_env.freeway.planning.figures import Form, distinct_zones, form_of
from gfne_env.freeway.planning.manoeuvres import manoeuvre_step
from gfne_env.solver import Solver

from .incentives import cost_parts_step
from .margins import doomed_levels, noise_levels, rows_in_force
from .shield import escape_dangers
from .subgame import Subgame, freeway_solver, policy_step, stage_violations, team_solver


class Games:
    """A solver for the whole game or, with `neighbours`, for each size of local game.

    The rows for passing between steps are most of a game's derivatives, so a local game has them only where
    its cars differ so much in speed that they could matter.
    """

    def __init__(
        self, scenario: Scenario, neighbours: int | None, look_ahead: int | None, options: dict[str, Any]
    ) -> None:
        self.scenario, count = scenario, len(scenario.cars)
        self._hopping_speed = min(zone.along for zone in distinct_zones(scenario)) / scenario.time_step
        forms = {(count, hops): form_of(scenario, count) for hops in (False, True) if neighbours is None}
        for size in range(1, min(neighbours + 1, count) + 1) if neighbours else ():
            forms |= {(size, False): form_of(scenario, size, 0.0), (size, True): form_of(scenario, size)}
        solvers = {form: freeway_solver(scenario, form, look_ahead, options) for form in set(forms.values())}
        self._by_kind = {kind: (form, solvers[form]) for kind, form in forms.items()}
        for form in solvers:
            _trace_the_rest(scenario, form)

    @cached_property
    def team(self) -> Solver:
        """For the cars of the whole game together. Few scenarios need it, so it is traced when first read."""
        return team_solver(self.scenario, self._by_kind[len(self.scenario.cars), True][1].game.horizon)

    @property
    def releases_gil(self) -> bool:
        return all(solver.releases_gil for _, solver in self._by_kind.values())

    def among(
        self, state: State, cars: tuple[int, ...], drivers: Floats | None, rooms: Floats | None
    ) -> Subgame:
        speeds = [speed for car in cars for speed in (state.cars[car, 2], state.goals[car, 1])]
        form, solver = self._by_kind[len(cars), max(speeds) - min(speeds) > self._hopping_speed]
        # A local game's window moves on, and to end each in the goal lanes would be to rush every change.
        ends = len(cars) == len(state.cars) or state.step + solver.game.horizon >= self.scenario.horizon
        return Subgame(self.scenario, form, solver, state, cars, drivers, rooms, ends)


def _trace_the_rest(scenario: Scenario, form: Form) -> None:
    """The small functions that some step may need. Each is kept for its form."""
    for traced in (rows_in_force, doomed_levels, stage_violations, policy_step, cost_parts_step):
        traced(form)
    if scenario.action_noise:
        noise_levels(form)
    manoeuvre_step(form_of(scenario, 1))
    escape_dangers(form_of(scenario, 2))
