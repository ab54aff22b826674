"""The compiled games that an agent plays, all of which are ready before its first step."""

from functools import cached_property
from typing import Any

from gfne_env.arrays import Floats
from gfne_env.freeway import Scenario
from gfne_env.freeway.physics.state import State
from gfne_env.freeway.planning.figures import Form, form_of
from gfne_env.freeway.planning.manoeuvres import manoeuvre_step
from gfne_env.solver import Solver

from .incentives import cost_parts_step
from .margins import doomed_levels, noise_levels, rows_in_force
from .shield import escape_dangers
from .subgame import Subgame, freeway_solver, policy_step, stage_violations, team_solver


class Games:
    """A solver for the whole game or, with `neighbours`, one for each size of local game."""

    def __init__(
        self, scenario: Scenario, neighbours: int | None, look_ahead: int | None, options: dict[str, Any]
    ) -> None:
        self.scenario, count = scenario, len(scenario.cars)
        sizes = [count] if neighbours is None else range(1, min(neighbours + 1, count) + 1)
        self._solvers = {
            size: freeway_solver(scenario, form_of(scenario, size), look_ahead, options) for size in sizes
        }
        for size in sizes:
            _trace_the_rest(scenario, form_of(scenario, size))

    @cached_property
    def team(self) -> Solver:
        """For the cars of the whole game together. Few scenarios need it, so it is traced when first read."""
        return team_solver(self.scenario, self._solvers[len(self.scenario.cars)].game.horizon)

    @property
    def releases_gil(self) -> bool:
        return all(solver.releases_gil for solver in self._solvers.values())

    def among(
        self, state: State, cars: tuple[int, ...], drivers: Floats | None, rooms: Floats | None
    ) -> Subgame:
        scenario, solver = self.scenario, self._solvers[len(cars)]
        # A local game's window moves on, and to end each in the goal lanes would be to rush every change.
        ends = len(cars) == len(state.cars) or state.step + solver.game.horizon >= scenario.horizon
        return Subgame(scenario, form_of(scenario, len(cars)), solver, state, cars, drivers, rooms, ends)


def _trace_the_rest(scenario: Scenario, form: Form) -> None:
    """The small functions that some step may need. Each is kept for its form."""
    for traced in (rows_in_force, doomed_levels, stage_violations, policy_step, cost_parts_step):
        traced(form)
    if scenario.action_noise:
        noise_levels(form)
    manoeuvre_step(form_of(scenario, 1))
    escape_dangers(form_of(scenario, 2))
