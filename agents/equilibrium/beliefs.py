"""What an episode has shown of the drivers who do not keep to the plan."""

import math
from collections.abc import Collection
from typing import NamedTuple

from gfne_env.arrays import Floats
from gfne_env.freeway import Scenario
from gfne_env.freeway.physics.model import TOLERANCE, advance
from gfne_env.freeway.physics.state import State
from gfne_env.freeway.planning.believed_game import LANE, REACTS, stated_drivers

from .drivers import Driver
from .incentives import incentives
from .plans import FALLBACK, Plan

_LAST_MOMENT = 2.0  # s, or at least four steps, before a contact, from which a car is no longer counted on
_SIDESTEP = 0.02  # lane widths, beyond which a car is moving towards another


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


class Beliefs:
    """Each stray is watched by a `kind` of Driver.

    Attributes:
        drivers: (N, 4) for the believed game, or None while nobody has strayed.
        has_changed: whether the last step changed who reacts, or which lane somebody is heading for.
    """

    def __init__(self, scenario: Scenario, kind: type[Driver]) -> None:
        self.scenario, self._kind = scenario, kind
        self._watched: dict[int, Driver] = {}
        self.drivers: Floats | None = None
        self.has_changed = False

    @property
    def heedless(self) -> list[int]:
        return [car for car, driver in self._watched.items() if not driver.reacts]

    def watch(self, plan: Plan, steps: int, state: State, strays: Collection[int]) -> None:
        """Compare the `strays` with a plan that was made that many steps ago, for the last `drivers`."""
        if not strays:
            return
        stated = stated_drivers(state.goals)
        assumed = stated if self.drivers is None else self.drivers
        for car in sorted(set(strays) - set(self._watched)):
            self._watched[car] = self._kind(self.scenario, stated[car])
        if steps == 1 and plan.outcome != FALLBACK:
            self._watch_step(plan, state, assumed)
        self.drivers, planners = stated.copy(), set(range(len(stated))) - set(strays)
        for car, driver in self._watched.items():
            if driver.reacts and self._is_in_the_way(car, planners, plan.states[steps:], state.cars):
                driver.stop_counting_on_it()
            self.drivers[car] = driver.row(state.cars[car, 2])
        self.has_changed = bool((self.drivers != assumed)[:, [LANE, REACTS]].any())

    def _watch_step(self, plan: Plan, state: State, assumed: Floats) -> None:
        before, expected = plan.states[:2].reshape(2, *state.cars.shape).tolist()
        pulls = incentives(self.scenario, plan, state.goals, assumed, list(self._watched))
        for (car, driver), pull in zip(self._watched.items(), pulls, strict=True):
            speed, now = before[car][2], state.cars[car].tolist()
            planned, seen = ((each[2] - speed) / self.scenario.time_step for each in (expected[car], now))
            driver.watch_speed(assumed[car], pull, speed, planned, seen)
            driver.watch_lane(now, expected[car])

    def _is_in_the_way(self, stray: int, planners: Collection[int], path: Floats, cars: Floats) -> bool:
        """Whether a planned path soon meets the stray unless it makes a move.

        That leaves out one that is passing a car which keeps to its line, since it goes round on a curve.
        """
        scenario, other = self.scenario, cars[stray].tolist()
        stages = min(max(round(_LAST_MOMENT / scenario.time_step), 4) + 1, len(path))
        for car in planners:
            zone = scenario.zones[car][stray]
            now, *planned = path[:stages].reshape(stages, *cars.shape)[:, car].tolist()
            is_passing = other[0] < now[0] and abs(other[1] - now[1]) > zone.across / 2
            for k, own in enumerate(planned[1:], 2):  # the first position is decided
                coasting = advance(other, (0.0, 0.0), k * scenario.time_step, math)
                towards = (own[1] - now[1]) * math.copysign(1.0, other[1] - now[1])
                is_ours = not is_passing or towards > _SIDESTEP * scenario.lane_width
                if is_ours and zone.clearance(own, coasting, math) < -TOLERANCE:
                    return True
        return False
