"""Which plan: a game has an equilibrium for each order in which the cars can pass, and a guess picks one."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, product
from typing import Any

from gfne_env.arrays import Floats
from gfne_env.freeway.planning.guesses import lane_keeping_guess, passing_orders
from gfne_env.freeway.planning.manoeuvres import JointManoeuvre, keeps_order, likely_manoeuvres, same_order
from gfne_env.solver import Guess, Solution, Solver, Status

from .outcomes import BEST_FIRST, CONVERGED, COOPERATIVE
from .queueing import is_a_race
from .subgame import Plan, Subgame, from_afar

_LIKELY, _RIVAL = 4, 2.0  # manoeuvres that are weighed, if their score is within this factor of the best
_WARM_SHARE, _DOUBTED_SHARE, _COLD_SHARE = 0.6, 0.4, 0.15  # of the step's LQ solves, for one attempt
_LEAST_ATTEMPT = 30  # LQ solves
_TIE, _AS_BROKEN = 1e-3, 0.1  # costs and violations within these shares are equal, so that agents agree
_WORTH_CHANGING = 0.05  # of the cost, that another order must save among strays, so that no car dithers
_WORTH_A_DASH = 0.25  # the same for a car in a hurry, which would leave a safe wait to race for any gap


class Budget:
    """The LQ solves that are left for one game, and the `time.perf_counter` by which they must end."""

    def __init__(self, solves: int, deadline: float | None) -> None:
        self.whole = self.solves = solves
        self._deadline = deadline

    def limits(self, share: float) -> dict[str, Any]:
        seconds = None if self._deadline is None else max(self._deadline - time.perf_counter(), 1e-9)
        solves = min(max(round(share * self.whole), _LEAST_ATTEMPT), self.solves)
        return {"max_iterations": solves, "time_limit": seconds}

    def spend(self, solution: Solution) -> None:
        self.solves = 0 if solution.status is Status.TIME_LIMIT else self.solves - solution.iterations


class Choice:
    """Solves a game from one guess after another, and keeps the `best` plan.

    Nothing here depends on which cars an agent drives, so separate agents agree. A local game is that of
    one `car`, and only it and those who yield to it try other manoeuvres.
    """

    def __init__(self, game: Subgame, budget: Budget, car: int | None = None) -> None:
        self.game, self.budget, self._car = game, budget, None if game.is_whole else car
        self.best: Plan | None = None
        self.has_weighed_orders = False
        self.solved: list[Plan] = []  # those that are safe

    def go_on(self, guess: Any, path: Any, is_in_doubt: bool) -> Plan:
        """Solve from a guess that should be near a solution.

        Among strays, an order that is in doubt leaves solves for others, and one that is not may take all.
        """
        share = _WARM_SHARE
        if self.game.strays and (is_in_doubt or self.game.is_whole):
            share = _DOUBTED_SHARE if is_in_doubt else 1.0
        return self.consider(self._solve(guess, path, share, {}))

    def solve_from(self, guess: Guess, share: float = _COLD_SHARE) -> Plan:
        """Solve from a rough guess, with that share of the budget."""
        return self.consider(self._solve(guess, guess.states, share, from_afar(self.game.solver)))

    def start(self, order: Sequence[int], binding: bool) -> None:
        """Solve with no plan to go by. A `binding` order is left only if it is infeasible."""
        if order:
            self.follow_order(order, 2 * _COLD_SHARE)
        if not self._is_settled(persist=not binding):
            self.weigh_orders(persist=True)
        # An attempt may have ended inexact only for want of solves. Give the best one all that are left.
        if (best := self.best) and best.is_safe and best.outcome != CONVERGED and self.budget.solves > 0:
            self.solve_from(best.as_guess(), share=1.0)

    def follow_order(self, order: Sequence[int], share: float) -> None:
        """Seek an exact plan in which these cars pass in this order, with that share for each attempt."""
        game, in_other_orders = self.game, []
        for guess, options in self._guesses_for(order):
            if self.budget.solves < 1:
                break
            plan = self._solve(guess, guess.states, share, options)
            if not keeps_order(game.scenario, game.believed_state, game.cars, plan.states, order):
                in_other_orders.append(plan)
            elif self.consider(plan).outcome == CONVERGED:
                return
        if not (self.best and self.best.is_safe):
            for plan in in_other_orders:
                self.consider(plan)

    def weigh_orders(self, persist: bool) -> None:
        """Solve the likely orders. To `persist` is to go on to the less likely ones until one is exact."""
        if self.budget.solves < 1:
            return
        manoeuvres = self._manoeuvres(_LIKELY)
        for manoeuvre in sorted(manoeuvres, key=self._is_known):
            is_unlikely = manoeuvre.score > _RIVAL * manoeuvres[0].score or self._is_known(manoeuvre)
            if self.budget.solves > 0 and not (is_unlikely and self._is_settled(persist)):
                self.solve_from(_guess(manoeuvre))
        self.has_weighed_orders = self.budget.solves > 0

    def cooperate(self, team: Solver) -> Plan:
        """Where no car can keep its constraints alone, all of them together may. Returns the best plan."""
        assert self.best is not None
        game, solution = self.game, self.best.solution
        first_stage = team.game.horizon - game.stages
        for manoeuvre in likely_manoeuvres(game.scenario, game.state, game.stages, 2, strict=True):
            if self.budget.solves < 1 or self.best.is_safe:
                break
            limits = self.budget.limits(2 * _COLD_SHARE)
            joint = team.solve(
                game.start, _guess(manoeuvre), parameters=game.parameters, first_stage=first_stage, **limits
            )
            self.budget.spend(joint)
            if (plan := game.plan_of(joint)).is_safe:
                self.best = replace(plan, gains=0 * plan.gains, solution=solution, outcome=COOPERATIVE)
        return self.best

    def consider(self, plan: Plan) -> Plan:
        if plan.is_safe and plan.solution.finished:
            self.solved.append(plan)
        if self.best is None or self._prefers(plan, self.best):
            self.best = plan
        return plan

    def _prefers(self, plan: Plan, best: Plan) -> bool:
        """Safe, then exact, then a minimum for every car, and then cheap in total.

        Strays are no party to that choice. Among them, a sound plan is judged by the other cars' costs alone.
        """
        if not math.isclose(plan.broken, best.broken, rel_tol=_AS_BROKEN):
            return plan.broken < best.broken
        strays = self.game.strays
        counted = [place for place, car in enumerate(self.game.cars) if car not in strays]
        cost, least = (float(each.solution.costs[counted].sum()) for each in (plan, best))
        if not plan.is_safe:
            return cost < (1 - _TIE) * least
        if strays and plan.is_sound and best.is_sound:
            worth = _WORTH_A_DASH if self.game.hurried else _WORTH_CHANGING
            return cost < (1 - worth) * least and not is_a_race(plan)
        mine, theirs = ((BEST_FIRST.index(p.outcome), not all(p.solution.second_order)) for p in (plan, best))
        return mine < theirs if mine != theirs else cost < (1 - _TIE) * least

    def _guesses_for(self, order: Sequence[int]) -> Iterator[tuple[Guess, dict[str, Any]]]:
        game = self.game
        if game.is_whole:
            start = game.scenario, game.state.cars, game.believed_state.goals, game.stages
            states, controls = lane_keeping_guess(*start, next(passing_orders(*start, order)))
            yield Guess(states=states, controls=controls), {}
        for manoeuvre in self._manoeuvres(_LIKELY // 2, order):
            yield _guess(manoeuvre), from_afar(game.solver)

    def _manoeuvres(self, count: int, order: Sequence[int] = ()) -> list[JointManoeuvre]:
        game = self.game
        return likely_manoeuvres(
            game.scenario,
            game.believed_state,
            game.stages,
            count,
            cars=game.cars,
            order=order,
            given=self._given_paths(),
            heedless=game.heedless,
            gaps=game.rooms is not None,
            corridors={} if self._car is None else {self._car: game.corridor_of(self._car)},
        )

    def _given_paths(self) -> dict[int, Floats]:
        game, car = self.game, self._car
        if car is None or self.best is None or not self.best.solution.finished:
            return {}
        given = (j for j in game.cars if game.scenario.duties[car, j] and j not in game.heedless)
        return {j: self.best.states_of(j).T for j in given}

    def _is_known(self, manoeuvre: JointManoeuvre) -> bool:
        """Whether the cars pass as in a solved plan. Among strays, only how they are passed counts."""
        game, strays = self.game, self.game.strays
        others = [car for car in game.cars if car not in strays]
        pairs = list(product(others, strays) if strays else combinations(others, 2))
        known = (plan for plan in (self.best, *self.solved) if plan and plan.solution.finished)
        return any(
            same_order(game.scenario, game.cars, plan.states, manoeuvre.states, pairs) for plan in known
        )

    def _is_settled(self, persist: bool) -> bool:
        return self.best is not None and (self.best.outcome == CONVERGED if persist else self.best.is_safe)

    def _solve(self, guess: Any, path: Any, share: float, options: dict[str, Any]) -> Plan:
        plan = self.game.solve(guess, path, **options, **self.budget.limits(share))
        self.budget.spend(plan.solution)
        return plan


def _guess(manoeuvre: JointManoeuvre) -> Guess:
    return Guess(states=manoeuvre.states, controls=manoeuvre.controls)
