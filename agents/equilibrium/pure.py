"""The paper's agent: solve the stated game from the observed state, and play the first control."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from gfne_env.arrays import Floats
from gfne_env.freeway import load_scenario
from gfne_env.freeway.physics.model import CONTROL_SIZE
from gfne_env.freeway.physics.state import State
from gfne_env.freeway.scenario.files import ScenarioLike
from gfne_env.solver import Solution, Status

from ..policies.interface import Actions, Observations, state_to_plan_from, to_action
from .outcomes import BEST_FIRST, UNFINISHED
from .search import FreewaySolver, choose


class PureAgent:
    """At every step, solves the scenario's own game over the remaining horizon, and plays its first controls.

    It takes every other car to play that game too, however they have driven so far. It has no beliefs, leaves
    no room beyond the constraints, and has no shield or fallback. `solution` is the last solve. `outcome`
    says how that ended, and `outcomes` counts those since `reset`:

        "converged"    an equilibrium, verified
        "smoothed"     a feasible solution of the smoothed conditions
        "infeasible"   a solution in which some car breaks a constraint
        "unfinished"   an approximation, or the best iterate of a solve that ran out

    Args:
        scenario: a preset's name, the path of a TOML file, or a Scenario.
        order: cars from front to back, which picks the first equilibrium. The default is the scenario's
            `passing_order`. With neither, it is the equilibrium of least total cost.
        options: the solver's.
    """

    name = "gfqne-pure"
    reports_plans = True
    solved_stated_game = True

    def __init__(self, scenario: ScenarioLike, *, order: Sequence[str] | None = None, **options: Any) -> None:
        self.scenario = load_scenario(scenario)
        self.order = self.scenario.passing_order if order is None else self.scenario.checked_order(order)
        self._game = FreewaySolver(self.scenario, None, **options)
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        """Forget the last episode. The agent draws no random numbers, so it ignores `seed`."""
        self.solution: Solution | None = None
        self.outcome: str | None = None
        self.outcomes: Counter[str] = Counter()

    @property
    def plan(self) -> Floats | None:
        """The joint states that the last solution foresees, for drawing."""
        return None if self.solution is None else self.solution.states

    def act(self, observations: Observations) -> Actions:
        """One solve, and an action for each car in `observations`."""
        if not observations:
            return {}
        self.solution = self._solve(state_to_plan_from(self.scenario, observations))
        self.outcome = _outcome_of(self.solution)
        self.outcomes[self.outcome] += 1
        controls = self.solution.controls[0].reshape(-1, CONTROL_SIZE)
        return {car: to_action(self.scenario, controls[self.scenario.index(car)]) for car in observations}

    def _solve(self, state: State) -> Solution:
        """The guess picks among the equilibria. It is the last solution, unless that leads to none."""
        if self.solution is None or state.step < self.solution.first_stage:
            return choose(self._game, state, self.order)
        continued = self._game.solve(state, self.solution)
        if continued.finished and not continued.residuals.given_up:
            return continued
        return min(continued, choose(self._game, state, ()), key=_shortcomings)


def _outcome_of(solution: Solution) -> str:
    is_solved = solution.finished and solution.status is not Status.APPROXIMATE
    return solution.status.value if is_solved else UNFINISHED


def _shortcomings(solution: Solution) -> tuple[float, int]:
    """How far it breaks the dynamics or a constraint, to the millimetre, and then how far it was solved."""
    residuals = solution.residuals
    broken = max(residuals.dynamics, residuals.violation, residuals.given_up)
    return round(broken, 3), BEST_FIRST.index(_outcome_of(solution))
