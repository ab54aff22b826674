"""What an episode has shown of the strays: the cars that do not keep to the plan."""

import math
from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gfne_env.arrays import Floats
from gfne_env.freeway import Scenario
from gfne_env.freeway.physics.model import TOLERANCE, advance, road_margins, road_range
from gfne_env.freeway.physics.state import State
from gfne_env.freeway.planning.figures import ALONG, HURRY, ROOM_SIZE, STRAYS, stated_drivers

from .drivers import Driver
from .incentives import incentives
from .margins import drift, side_room
from .outcomes import FALLBACK
from .queueing import slow_to_leaders
from .subgame import Plan

_UNEXPLAINED = 5.0  # sigmas of the noise, beyond which a car's action was not the plan's
_ROUNDING = 1e-3  # of the limits; agents that see the state from different cars differ by less
_ANOTHER_GAME = 0.2  # of the limits; a car that solves its own local game usually differs by less
_LEAST_ERROR = 0.05  # of the limits, expected of any car that may not keep to the plan
_REPEATS, _MOST_ERROR = 1.6, 0.8  # a room covers so many times a car's error, up to that share of the limits
_HALF_LIFE = 3.0  # s, of the memory of an error
_REACTION = 1.0  # s for which a car may stray before the answer to it tells, or at least three steps
_LAST_MOMENT = 2.0  # s, or at least four steps, before a contact, from which a car is no longer counted on


class Belief(NamedTuple):
    """What an agent takes another driver to be.

    Attributes:
        goal_y: the centre of the lane that it is heading for.
        desired_speed: in m/s.
        politeness: the factor on its `polite_to` weights. It has no effect if it does not react.
        reacts: whether it heeds the other cars at all.
    """

    goal_y: float
    desired_speed: float
    politeness: float
    reacts: bool


class Stray:
    """Its `driver`, and the shares of the limits by which it has lately left the plan.

    Attributes:
        errors: in each of its two controls.
        braking: in slowing down.
    """

    def __init__(self, driver: Driver) -> None:
        self.driver, self.errors, self.braking = driver, [_LEAST_ERROR, _LEAST_ERROR], 0.0

    def remember(self, errors: Sequence[float], push: float, seconds: float) -> None:
        fading = 0.5 ** (seconds / _HALF_LIFE)
        self.errors = [
            max(old * fading, new, _LEAST_ERROR) for old, new in zip(self.errors, errors, strict=True)
        ]
        self.braking = max(self.braking * fading, min(errors[0], -push))


class Beliefs:
    """Watches the cars that do not play from this game's plan. Each stray is judged by a `kind` of Driver."""

    def __init__(self, scenario: Scenario, kind: type[Driver]) -> None:
        self.scenario, self._kind = scenario, kind
        self.strays: dict[int, Stray] = {}

    def about(
        self, state: State, cars: Sequence[int], own: int | None
    ) -> tuple[Floats | None, Floats | None]:
        """The drivers and the rooms of a game among those cars. None is as the scenario states them.

        In the local game of our `own` car every car has a room, since its own game is another, and so
        will its move be. The room is the longer the faster ours closes in, which leaves time to answer.
        """
        is_local, has_strays = (
            own is not None and len(cars) < len(state.cars),
            not self.strays.keys().isdisjoint(cars),
        )
        drivers = stated_drivers(state.goals.take(cars, axis=0)) if has_strays else None
        rooms = np.zeros((len(cars), ROOM_SIZE))
        for place, car in enumerate(cars if is_local or has_strays else ()):
            now = state.cars[car].tolist()
            if drivers is not None and (stray := self.strays.get(car)):
                drivers[place] = stray.driver.row(now[2])
                rooms[place, :HURRY] = *self._room(car, now, stray.errors), 1.0
            elif is_local:
                rooms[place, :STRAYS] = self._room(car, now, (_LEAST_ERROR, _LEAST_ERROR))
            if is_local and car != own:
                ahead, faster = (state.cars[car] - state.cars[own])[[0, 2]].tolist()
                rooms[place, ALONG] += _REACTION * max(-faster * math.copysign(1.0, ahead), 0.0)
        if drivers is not None:
            slow_to_leaders(self.scenario, state, cars, drivers, self.strays)
        return drivers, rooms if is_local or has_strays else None

    def stop_fitting(self) -> None:
        """Fitted wishes can explain mere car-following as making room, which a car in a hurry cannot risk."""
        if self._kind is not Driver:
            self._kind = Driver
            for stray in self.strays.values():
                stray.driver = stray.driver.unfitted()

    def notice_offenders(self, state: State, cars: Sequence[int], others: Collection[int]) -> None:
        """With no plan to go by, one of the `others` is a stray if it is already breaking a constraint."""
        scenario = self.scenario
        now = {car: state.cars[car].tolist() for car in cars}
        later = {car: advance(now[car], (0.0, 0.0), scenario.time_step, math) for car in cars}
        for car in filter(others.__contains__, cars):
            duties = [(scenario.zones[car][j], j) for j in cars if j in scenario.yields[car]]
            clearances = (zone.clearance(at[car], at[j], math) for zone, j in duties for at in (now, later))
            if min(clearances, default=0.0) < -TOLERANCE or self._leaves_the_road(car, state):
                self._stray(car, state).driver.stop_counting_on_it()

    def watch(self, plan: Plan, steps: int, state: State, others: Collection[int]) -> None:
        """Compare the `others` that were in a plan, which is that many steps old, with what it foresaw."""
        scenario, cars = self.scenario, plan.game.cars
        seconds = max(steps, 1) * scenario.time_step
        most_push, most_turn = (seconds * most for most in scenario.limits.controls)
        before, expected = plan.states[[0, steps]].reshape(2, len(cars), -1).tolist()
        unexplained = _UNEXPLAINED * scenario.action_noise + (
            _ROUNDING if plan.game.is_whole else _ANOTHER_GAME
        )
        watched = {}
        for place, car in enumerate(cars):
            if car in others:
                now = state.cars[car].tolist()
                errors = (
                    abs(now[2] - expected[place][2]) / most_push,
                    abs(now[3] - expected[place][3]) / most_turn,
                )
                if car in self.strays or max(errors) > unexplained:
                    self._stray(car, state).remember(errors, (now[2] - before[place][2]) / most_push, seconds)
                    watched[place] = now
        if watched and steps == 1 and plan.outcome != FALLBACK:
            for (place, now), pull in zip(watched.items(), incentives(plan, list(watched)), strict=True):
                driver, speed = self.strays[cars[place]].driver, before[place][2]
                assumed = driver.stated if plan.game.drivers is None else plan.game.drivers[place]
                planned, seen = ((each[2] - speed) / seconds for each in (expected[place], now))
                driver.watch_speed(assumed, pull, speed, planned, seen)
                driver.watch_lane(now, expected[place])
        for car in (cars[place] for place in watched):
            driver = self.strays[car].driver
            if driver.reacts and (
                self._leaves_the_road(car, state) or self._is_in_the_way(car, plan, steps, state)
            ):
                driver.stop_counting_on_it()

    def _stray(self, car: int, state: State) -> Stray:
        if car not in self.strays:
            self.strays[car] = Stray(self._kind(self.scenario, stated_drivers(state.goals[[car]])[0]))
        return self.strays[car]

    def _room(self, car: int, now: Sequence[float], errors: Sequence[float]) -> tuple[float, float]:
        """How far off it may be, along the road and across it, before anyone can answer."""
        scenario = self.scenario
        shares = [min(_REPEATS * share, _MOST_ERROR) for share in errors]
        x, y, speed = drift(scenario, now, shares, max(round(_REACTION / scenario.time_step), 3))
        return x + scenario.headway * speed, min(y, _widest_room(scenario, car))

    def _leaves_the_road(self, car: int, state: State) -> bool:
        """Or breaks a speed limit, before any control can tell."""
        scenario, now = self.scenario, state.cars[car].tolist()
        return any(
            margin < -TOLERANCE
            for at in (now, advance(now, (0.0, 0.0), scenario.time_step, math))
            for margin in road_margins(
                scenario, at, math, state.goals[car, 0], scenario.sizes[car][1]
            ).values()
        )

    def _last_moment(self, car: int, state: State) -> float:
        """The seconds before a contact at which a car needs to know that the other will make its move.

        One that could soon no longer stop before its lane ends needs to know for as long as stopping takes.
        """
        scenario, (x, y, speed, _) = self.scenario, state.cars[car].tolist()
        seconds = _REACTION + speed / scenario.limits.acceleration
        left, right = road_range(scenario, x + speed * (seconds + _REACTION) / 2, math, state.goals[car, 0])
        return _LAST_MOMENT if left <= y <= right or scenario.lane_end is None else max(seconds, _LAST_MOMENT)

    def _is_in_the_way(self, stray: int, plan: Plan, steps: int, state: State) -> bool:
        """Whether a planned path soon meets the stray unless it makes a move."""
        scenario, other = self.scenario, state.cars[stray].tolist()
        for car in plan.game.cars:
            if car not in self.strays:
                stages = max(round(self._last_moment(car, state) / scenario.time_step), 4)
                for k, own in enumerate(plan.states_of(car)[steps + 1 : steps + stages + 1].tolist(), 1):
                    coasting = advance(other, (0.0, 0.0), k * scenario.time_step, math)
                    if scenario.zones[car][stray].clearance(own, coasting, math) < -TOLERANCE:
                        return True
        return False


@lru_cache(maxsize=1024)
def _widest_room(scenario: Scenario, car: int) -> float:
    return float(_MOST_ERROR * side_room(scenario, scenario.zones[car][car]))
