"""The solves of one step: from the last plan, from the likely orders of passing, and as a last resort."""

import time
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import combinations, product
from typing import Any

import numpy as np

from gfne_env.arrays import Floats
from gfne_env.freeway.physics.state import State
from gfne_env.freeway.planning.believed_game import REACTS
from gfne_env.freeway.planning.manoeuvres import JointManoeuvre, keeps_order, likely_manoeuvres, same_order
from gfne_env.solver import Guess, Solution, Status

from . import plans
from .margins import Wariness, eased
from .plans import CONVERGED, COOPERATIVE, FALLBACK, INFEASIBLE, UNFINISHED, Plan
from .rows import Levels, final_errors, row_table
from .search import FreewaySolver

_LIKELY, _RIVAL = 4, 2.0  # manoeuvres that are weighed, if their score is within this factor of the best
_WARM_SHARE, _COLD_SHARE = 0.6, 0.15  # of the step's LQ solves, for one attempt
_LEAST_ATTEMPT = 30  # LQ solves
_WORTH_CHANGING = 0.05  # of the cost, that another order must save among strays, so that no car dithers
_DECIDED = 2  # stages whose positions no control can change


class Budget:
    """The LQ solves and seconds that are left of one step."""

    def __init__(self, solves: int, seconds: float | None) -> None:
        self.whole = self.solves = solves
        self._deadline = None if seconds is None else time.perf_counter() + seconds

    def limits(self, share: float) -> dict[str, Any]:
        seconds = None if self._deadline is None else max(self._deadline - time.perf_counter(), 1e-9)
        solves = min(max(round(share * self.whole), _LEAST_ATTEMPT), self.solves)
        return {"max_iterations": solves, "time_limit": seconds}

    def spend(self, solution: Solution) -> None:
        self.solves = 0 if solution.status is Status.TIME_LIMIT else self.solves - solution.iterations


class Planning:
    """Keeps the `best` plan so far, and the safe ones `found`. With `drivers` it solves the believed game.

    Until `finish`, plans are judged for every car but those that have strayed or are breaking their
    constraints. Agents that drive different cars thus solve the same games, and agree.
    """

    def __init__(
        self,
        freeway: FreewaySolver,
        state: State,
        ours: Collection[int],
        wariness: Wariness,
        budget: Budget,
        drivers: Floats | None = None,
    ) -> None:
        self.freeway, self.scenario, self.state = freeway, freeway.scenario, state
        self.ours, self.wariness, self.budget = set(ours), wariness, budget
        self.rows, self.excused = row_table(self.scenario, drivers is not None), set(wariness.strays)
        self._planners = [car for car in range(len(state.cars)) if car not in wariness.strays]
        self._heedless: list[int] = []
        self._solver, self._parameters = freeway.solver, {"goals": state.goals}
        if drivers is not None:
            self._solver = freeway.among_strays
            self._heedless = np.flatnonzero(drivers[:, REACTS] == 0).tolist()
            self._parameters |= {"drivers": drivers, "rooms": wariness.rooms(state, self._heedless)}
            self.state = state._replace(goals=drivers[:, : state.goals.shape[1]])
            self.rows = self.rows.with_duties(wariness.strays, self._heedless)
        self.best: Plan | None = None
        self.found: list[Plan] = []
        self._searched = False

    @property
    def judged(self) -> set[int]:
        return set(range(len(self.state.cars))) - self.excused

    def excuse_offenders(self) -> None:
        """Excuse the other cars that the start has doomed to break their constraints."""
        if (others := self.judged - self.ours) and self._is_doomed(others):
            self.excused |= {car for car in others if self._is_doomed([car])}

    def continue_with(self, last: Plan, steps: int, warm: Any) -> None:
        """Solve from the last plan, `steps` old. If that fails, its own policies may still be safe."""
        scenario, state, length = self.scenario, self.state, self.freeway.stages(self.state)
        path = None
        if self.wariness.is_needed or self.excused or warm is None:
            path, controls, _ = plans.followed(scenario, last, steps, state.cars, length)
            warm = warm or Guess(states=path, controls=controls)
        plan = self._consider(self._solve(warm, path, _WARM_SHARE, {}))
        if (
            not plan.is_safe
            and (old := plans.carried(self.rows, last, steps, state, length, self.judged)).is_safe
        ):
            self.best = replace(old, solution=plan.solution)

    def start(self, order: Sequence[str], binding: bool) -> None:
        """Solve with no plan to go by. A `binding` order is left only if it is infeasible."""
        if order:
            self.follow_order(order, 2 * _COLD_SHARE)
        if not self._is_settled(persist=not binding):
            self.weigh_orders(persist=True)
        # An attempt may have ended inexact only for want of solves. Give the best one all that are left.
        if (best := self.best) and best.is_safe and best.outcome != CONVERGED and self.budget.solves > 0:
            self._solve_from(Guess(states=best.states, controls=best.controls), share=1.0)

    def follow_order(self, order: Sequence[str], share: float) -> None:
        """Seek an exact plan in which these cars pass in this order, with that share for each attempt."""
        freeway, state, numbers = self.freeway, self.state, [self.scenario.index(car) for car in order]

        def guesses() -> Iterator[tuple[Guess, dict[str, Any]]]:
            yield freeway.guess(state, next(freeway.orders(state, order))), {}
            for manoeuvre in likely_manoeuvres(
                self.scenario, state, freeway.stages(state), _LIKELY // 2, order=numbers
            ):
                yield _guess(manoeuvre), freeway.from_afar

        strays_from_it = []
        for guess, options in guesses():
            if self.budget.solves < 1:
                break
            plan = self._solve(guess, guess.states, share, options)
            if not keeps_order(self.scenario, state, plan.states, numbers):
                strays_from_it.append(plan)
            elif self._consider(plan).outcome == CONVERGED:
                return
        for plan in () if self.best and self.best.is_safe else strays_from_it:
            self._consider(plan)

    def weigh_orders(self, persist: bool) -> None:
        """Solve the likely orders. To `persist` is to go on to the less likely ones until one is exact."""
        if self.budget.solves < 1:
            return
        scenario, state, stages = self.scenario, self.state, self.freeway.stages(self.state)
        manoeuvres = likely_manoeuvres(scenario, state, stages, _LIKELY, heedless=self._heedless)
        for manoeuvre in sorted(manoeuvres, key=self._is_known):
            is_unlikely = manoeuvre.score > _RIVAL * manoeuvres[0].score or self._is_known(manoeuvre)
            if self.budget.solves > 0 and not (is_unlikely and self._is_settled(persist)):
                self._solve_from(_guess(manoeuvre))
        self._searched = self.budget.solves > 0

    def _is_known(self, manoeuvre: JointManoeuvre) -> bool:
        """Whether the cars pass as in a solved plan. Among strays, only how they are passed counts."""
        strays = self.wariness.strays
        known = (plan for plan in (self.best, *self.found) if plan and plan.solution.finished)
        pairs = list(product(self._planners, strays) if strays else combinations(self._planners, 2))
        return any(same_order(self.scenario, plan.states, manoeuvre.states, pairs) for plan in known)

    def _solve_from(self, guess: Guess, share: float = _COLD_SHARE) -> None:
        self._consider(self._solve(guess, guess.states, share, self.freeway.from_afar))

    def needs_another_order(self) -> bool:
        """Whether there is no plan, or an untried order might finish or keep a constraint that it breaks."""
        if self.best is None or self.best.outcome == FALLBACK:
            return True
        may_be_mended = bool(self.best.broken) and not self._is_doomed(self.judged)
        return not self._searched and (may_be_mended or not self.best.solution.finished)

    def finish(self) -> Plan:
        """The best plan, after the last resorts."""
        assert self.best is not None
        untried = self.needs_another_order()
        self.best = self._eased(self.best)
        if not self.best.is_safe and not self.excused and self.budget.solves > 0:
            self._cooperate()
        best = self.best
        if best.broken and best.outcome != FALLBACK and self.judged - self.ours:
            best = plans.plan_of(self.rows, self.state, best.solution, self.ours)
        return replace(best, outcome=UNFINISHED) if best.outcome == INFEASIBLE and untried else best

    def _is_settled(self, persist: bool) -> bool:
        return self.best is not None and (self.best.outcome == CONVERGED if persist else self.best.is_safe)

    def _is_doomed(self, cars: Collection[int]) -> bool:
        """Whether they break a constraint before any control tells."""
        now, stages = self.state.cars, self.freeway.stages(self.state)
        path = np.array([now.ravel(), plans.coasted(self.scenario, now), now.ravel()])
        return self.rows.violation(self.state, path[: stages + 1], cars, _DECIDED) > 0

    def _cooperate(self) -> None:
        """Where no car can keep its constraints alone, all of them together may."""
        assert self.best is not None
        if self._is_doomed(self.judged):
            return
        manoeuvres = likely_manoeuvres(
            self.scenario, self.state, self.freeway.stages(self.state), 2, strict=True
        )
        for guess in map(_guess, manoeuvres):
            if self.budget.solves < 1 or self.best.is_safe:
                return
            solution = self.freeway.solve_together(self.state, guess, **self.budget.limits(2 * _COLD_SHARE))
            self.budget.spend(solution)
            plan = plans.plan_of(self.rows, self.state, solution, self.judged)
            if plan.is_safe:
                self._consider(replace(plan, solution=self.best.solution, outcome=COOPERATIVE))

    def _consider(self, plan: Plan) -> Plan:
        self.found += [plan] * plan.is_safe
        if self.best is None or self._prefers(plan, self.best):
            self.best = plan
        return plan

    def _prefers(self, plan: Plan, best: Plan) -> bool:
        """Strays are no party to the choice of least total cost, so only the others' costs then count."""
        are_sound = all(each.is_safe and each.outcome != UNFINISHED for each in (plan, best))
        if not (self.wariness.strays and are_sound):
            return plan.beats(best)
        cost, least = (each.solution.costs[self._planners].sum() for each in (plan, best))
        return bool(cost < (1 - _WORTH_CHANGING) * least)

    def _solve(self, guess: Any, path: Any, share: float, options: dict[str, Any]) -> Plan:
        levels = None
        if path is not None and (self.wariness.is_needed or self.excused):
            levels = self.wariness.levels(self.rows, self.state, path)
            if self.excused:
                levels = self._excusing(levels, path, _DECIDED) or levels
        return self._solve_once(guess, levels, share, options)

    def _eased(self, plan: Plan) -> Plan:
        """Solve again without the margins that were out of reach, and what excused cars had to break."""
        solution = plan.solution
        if solution.status is not Status.INFEASIBLE or not solution.finished or self.budget.solves < 1:
            return plan
        margins = solution.margins
        levels = (
            self.rows.levels(margins)
            if margins
            else self.wariness.levels(self.rows, self.state, solution.states)
        )
        if (easier := self._excusing(levels, solution.states, None)) is None:
            return plan
        again = self._solve_once(solution, easier, _COLD_SHARE, {})
        return plan if plan.beats(again) else again

    def _excusing(self, levels: Levels, path: Floats, stages: int | None) -> Levels | None:
        """The levels, eased for what happens along a path or in its first `stages`."""
        values = self.rows.values(self.state, path, stages)
        errors = final_errors(self.state, path) if len(values) == len(path) else None
        return eased(self.rows, levels, values, errors, self.excused)

    def _solve_once(self, guess: Any, levels: Levels | None, share: float, options: dict[str, Any]) -> Plan:
        margins = None if levels is None else self.rows.margins(levels)
        solution = self._solver.solve(
            self.state.cars.ravel(),
            guess,
            parameters=self._parameters,
            first_stage=self.freeway.game.horizon - self.freeway.stages(self.state),
            margins=margins,
            **options,
            **self.budget.limits(share),
        )
        self.budget.spend(solution)
        return plans.plan_of(self.rows, self.state, solution, self.judged)


def choose(freeway: FreewaySolver, state: State, order: Sequence[str]) -> Solution:
    """The solution with that order of passing or, given none, the one that the agent would choose."""
    budget = Budget(freeway.solver.options.max_iterations, None)
    planning = Planning(
        freeway, state, range(len(state.cars)), Wariness(replace(freeway.scenario, action_noise=0.0)), budget
    )
    if order:
        planning.follow_order(order, share=1.0)
    else:
        planning.start(order, binding=False)
    assert planning.best is not None
    return planning.best.solution


def _guess(manoeuvre: JointManoeuvre) -> Guess:
    return Guess(states=manoeuvre.states, controls=manoeuvre.controls)
