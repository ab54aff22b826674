"""One game from step to step: watch the strays, go on with the last plan, and weigh other orders."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gfne_env.freeway import Scenario
from gfne_env.freeway.physics.model import CAR_SIZE, CONTROL_SIZE
from gfne_env.freeway.physics.state import State
from gfne_env.freeway.planning.figures import HURRY, LANE, LEFT, REACTS, stated_drivers
from gfne_env.freeway.planning.manoeuvres import cruising
from gfne_env.solver import Guess

from .beliefs import Beliefs
from .choice import Budget, Choice
from .drivers import Driver
from .games import Games
from .other_equilibria import played_by
from .outcomes import COOPERATIVE, FALLBACK, INFEASIBLE, UNFINISHED
from .queueing import URGENCY, is_time_to_look, running_late
from .subgame import Plan, Subgame

_FIRST_STEP_BUDGET = 10  # times the usual: the first solve has no warm start, and picks the equilibrium
_JUMP = 2.0  # separations; a car this far from where it was expected is in a new episode


class Planner:
    """Keeps the last `plan` of one game, and the `beliefs` about its players.

    Args:
        scenario: a Scenario.
        car: whose local game it is, or None for the whole game.
        kind_of_driver: what judges a stray.
        order: cars from front to back, which is left only if it is infeasible. None leaves the choice free.
        solves: the most LQ solves in a step.
    """

    def __init__(
        self,
        scenario: Scenario,
        car: int | None,
        kind_of_driver: type[Driver],
        order: Sequence[str] | None,
        solves: int,
    ) -> None:
        self.scenario, self._kind_of_driver = scenario, kind_of_driver
        self._car, self._order, self._solves = car, order, solves
        self.plan: Plan | None = None
        self.beliefs = Beliefs(scenario, kind_of_driver)
        self._may_cooperate = False
        self._hurried: set[int] = set()
        self._chosen: Plan | None = None  # in the first step
        self._rivals: list[Plan] = []  # the other equilibria that were found then

    def step(
        self,
        games: Games,
        state: State,
        cars: tuple[int, ...],
        others: Collection[int],
        deadline: float | None,
        corridor: tuple[float, float] | None = None,
    ) -> Plan:
        """Plan for those `cars`. The `others` are all that do not play from this plan.

        The car whose local game it is stays in the `corridor`, from the least y to the greatest.
        """
        last = self.plan if self._follows_on(state, others) else None
        if last is None:
            self.beliefs = Beliefs(self.scenario, self._kind_of_driver)
            self.beliefs.notice_offenders(state, cars, others)
        elif others:
            last = self._watch(last, state, others)

        self._hurried = self._hurried | running_late(last) if last else set()
        if self._hurried.difference(self.beliefs.strays):
            self.beliefs.stop_fitting()
        game = self._game(games, state, cars, corridor)
        choice = Choice(game, Budget(self._solves * (1 if last else _FIRST_STEP_BUDGET), deadline), self._car)
        if last is None or last.outcome == FALLBACK:
            self._start(choice)
        else:
            is_free = self._order is None and _has_a_choice(game, self._car)
            looks_again = is_free and (_has_changed(last.game, game) or is_time_to_look(game, last))
            plan = _go_on(choice, last, is_in_doubt=looks_again or not last.is_sound)
            if looks_again or _may_be_mended(plan):
                choice.weigh_orders(persist=False)
        assert choice.best is not None
        plan = choice.best

        if last is None:
            rivals = choice.solved if game.is_whole and self._order is None else []
            self._chosen, self._rivals = plan, [each for each in rivals if each is not plan]
            # So that the team's game is never first traced in mid-episode.
            self._may_cooperate = game.is_whole and not (plan.is_safe or game.strays or game.is_doomed)
        if self._may_cooperate and not (plan.is_safe or game.strays or game.is_doomed):
            plan = choice.cooperate(games.team)
        if plan.outcome == INFEASIBLE and not choice.has_weighed_orders and _may_be_mended(plan):
            plan = replace(plan, outcome=UNFINISHED)
        self.plan = plan
        return plan

    def _game(
        self, games: Games, state: State, cars: tuple[int, ...], corridor: tuple[float, float] | None
    ) -> Subgame:
        drivers, rooms = self.beliefs.about(state, cars, self._car)
        if rooms is not None:
            for car in self._hurried.intersection(cars).difference(self.beliefs.strays):
                rooms[cars.index(car), HURRY] = URGENCY
            if corridor and self._car is not None:
                left, right = self.scenario.y_range_for(self.scenario.sizes[self._car][1])
                rooms[cars.index(self._car), LEFT:] = max(corridor[0] - left, 0), max(right - corridor[1], 0)
        return games.among(state, cars, drivers, rooms)

    def _watch(self, last: Plan, state: State, others: Collection[int]) -> Plan:
        """Learn from how the others have moved. Returns the plan to go on from."""
        is_first_stray = not self.beliefs.strays
        self.beliefs.watch(last, state.step - last.game.state.step, state, others)
        if (
            is_first_stray
            and self._chosen
            and (theirs := played_by(self.beliefs.strays, state, self._chosen, self._rivals))
        ):
            self._rivals.remove(theirs)  # each is taken once, so that no car dithers
            self._chosen, self.beliefs = theirs, Beliefs(self.scenario, self._kind_of_driver)
            return theirs
        return last

    def _start(self, choice: Choice) -> None:
        game = choice.game
        usual = () if game.strays else self.scenario.passing_order  # they are no party to it
        order = [car for car in map(self.scenario.index, self._order or usual) if car in game.cars]
        # Weighing every car's orders would take as long as a whole episode.
        if not (game.is_whole or order) and choice.solve_from(_guess_by_car(game, None)).is_sound:
            return
        choice.start(order, binding=self._order is not None)

    def _follows_on(self, state: State, others: Collection[int]) -> bool:
        """Whether the state is of the last plan's episode, and the agent has taken over no stray."""
        if self.plan is None or not all(car in others for car in self.beliefs.strays):
            return False
        steps, cars = state.step - self.plan.game.state.step, self.plan.game.cars
        if not 0 <= steps < len(self.plan.controls):
            return False
        misses = self.plan.states[steps].reshape(len(cars), -1) - state.cars.take(cars, axis=0)
        return bool(np.abs(misses[:, :2]).max() < _JUMP * self.scenario.separation)


def _go_on(choice: Choice, last: Plan, is_in_doubt: bool) -> Plan:
    """Solve from the last plan. If that fails, its own policies may still be safe."""
    game, steps = choice.game, choice.game.state.step - last.game.state.step
    if game.cars != last.game.cars:
        by_car = _guess_by_car(game, last)
        return choice.go_on(by_car, by_car.states, is_in_doubt)
    carried = game.followed(last, steps) if game.scenario.action_noise or not last.is_solution else None
    guess: Any = last.solution
    if carried and not last.is_solution:
        guess = carried.as_guess()
    elif steps and game.stages == len(last.controls):  # the window has moved on
        guess = last.solution.receded()
    plan = choice.go_on(guess, carried and carried.states, is_in_doubt)
    if not plan.is_safe and (carried := carried or game.followed(last, steps)).is_safe:
        return choice.consider(replace(carried, solution=plan.solution))
    return plan


def _guess_by_car(game: Subgame, last: Plan | None) -> Guess:
    """Each car does what the `last` plan had it do, if it was in that, and otherwise cruises."""
    states = np.empty((game.stages + 1, len(game.cars), CAR_SIZE))
    controls = np.zeros((game.stages, len(game.cars), CONTROL_SIZE))
    for place, car in enumerate(game.cars):
        if last is None or car not in last.game.cars:
            states[:, place], controls[:, place] = cruising(
                game.scenario, game.believed_state, car, game.stages
            )
            continue
        steps = game.state.step - last.game.state.step
        path, planned = last.states_of(car)[steps:], last.controls_of(car)[steps:]
        states[: len(path), place], controls[: len(planned), place] = path, planned
        for stage in range(len(path), len(states)):  # the window has moved on
            states[stage, place] = states[stage - 1, place] + (path[-1, 2] * game.scenario.time_step, 0, 0, 0)
    return Guess(states=states.reshape(len(states), -1), controls=controls.reshape(len(controls), -1))


def _may_be_mended(plan: Plan) -> bool:
    """Whether another order might finish, or keep a constraint that the start has not doomed."""
    if plan.outcome == FALLBACK or not (plan.solution.finished or plan.outcome == COOPERATIVE):
        return True
    return not plan.is_safe and not plan.game.is_doomed


def _has_a_choice(game: Subgame, car: int | None) -> bool:
    """In its local game, a car that is in its goal lane has no gap to choose."""
    if car is None or game.is_whole:
        return True
    return bool(abs(game.state.cars[car, 1] - game.state.goals[car, 0]) > game.scenario.lane_width / 2)


def _has_changed(before: Subgame, game: Subgame) -> bool:
    """Whether it is now believed otherwise who reacts, or which lane somebody is heading for."""
    if game.drivers is None:
        return False
    assumed = before.drivers
    if assumed is None:
        assumed = stated_drivers(before.state.goals.take(before.cars, axis=0))
    then = dict(zip(before.cars, assumed[:, [LANE, REACTS]].tolist(), strict=True))
    now = zip(game.cars, game.drivers[:, [LANE, REACTS]].tolist(), strict=True)
    return any(then.get(car, driver) != driver for car, driver in now)
