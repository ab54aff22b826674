"""Getting into a queue of strays: looking for another gap, not leaving it too late, and staying in."""

import math
from collections.abc import Collection, Sequence
from itertools import compress

from gfne_env.arrays import Floats
from gfne_env.freeway import Scenario
from gfne_env.freeway.physics.model import CAR_SIZE
from gfne_env.freeway.physics.state import State
from gfne_env.freeway.planning.figures import REACTS, SPEED

from .subgame import Plan, Subgame

URGENCY = 0.02  # m inside a room, that a step in the wrong lane is worth. Twice that forces gaps too tight
_TO_SPARE = 4.0  # s before the episode's end, by which a plan should be in its lane
_WAITING = 0.5  # of its desired speed, below which a car that is not in its lane is waiting to get in
_PATIENCE = 1.5  # s between its looks for another gap
_ALONGSIDE = 0.8  # separations behind a car, within which another has drawn level
_CREEPING = 1.0  # s of full braking. A car that gains faster may well be blind, and must be dodged
_SPARE = 0.15  # of a separation, that a follower leaves beyond it


def is_time_to_look(game: Subgame, last: Plan) -> bool:
    """Whether a car is waiting to get in among strays, and has not looked for another gap for a while."""
    scenario = game.scenario
    if not game.strays or game.state.step % max(round(_PATIENCE / scenario.time_step), 1):
        return False
    for car in set(game.cars).intersection(last.game.cars).difference(game.strays):
        path, (goal_y, desired) = last.states_of(car)[1:], game.state.goals[car, :2]
        if abs(path[0, 1] - goal_y) > scenario.lane_width / 2 and path[:, 2].min() < _WAITING * desired:
            return True
    return False


def running_late(plan: Plan) -> set[int]:
    """Where a lane ends, the cars that a plan among strays brings into their lanes with no time to spare."""
    game, scenario = plan.game, plan.game.scenario
    stage = max(scenario.horizon - game.state.step - round(_TO_SPARE / scenario.time_step), 0)
    if not (scenario.lane_end and game.strays) or stage > game.stages:
        return set()
    errors = plan.states[stage, 1::CAR_SIZE] - game.state.goals[game.cars, 0]
    return set(compress(game.cars, abs(errors) > scenario.lane_width / 2))


def is_a_race(plan: Plan) -> bool:
    """Whether a car that is running late would get in ahead of a stray that first draws level with it.

    That stray is usually slow only because it has braked for the car, and will speed up once it is past.
    """
    game = plan.game
    for car in game.hurried:
        for stray in game.strays:
            lead = plan.states_of(car)[:, 0] - plan.states_of(stray)[:, 0]
            if lead[-1] > 0 and lead.min() < _ALONGSIDE * game.scenario.zones[car][stray].along:
                return True
    return False


def slow_to_leaders(
    scenario: Scenario, state: State, cars: Sequence[int], drivers: Floats, strays: Collection[int]
) -> None:
    """Lower the desired speeds in `drivers`, which has a row for each of the `cars`.

    In a queue some heedless follower is always a little faster than its leader. Held for the whole plan, that
    difference would leave no room between them, and drive a car out of the gap that it has just got into.
    """
    now = dict(zip(cars, state.cars.take(cars, axis=0).tolist(), strict=True))
    seconds = (scenario.horizon - state.step) * scenario.time_step
    for follower, driver in zip(cars, drivers, strict=True):
        if driver[REACTS]:
            continue
        x, y, speed, _ = now[follower]
        in_lane = (car for car in cars if now[car][0] > x and abs(now[car][1] - y) < scenario.lane_width / 2)
        ahead = sorted(in_lane, key=lambda car: now[car][0])
        if len(ahead) < 2 or ahead[0] in strays:
            continue
        ours, leader = ahead[:2]
        gain = speed - now[leader][2]
        if leader in strays and 0 < gain < _CREEPING * scenario.limits.acceleration:
            needed = (1 + _SPARE) * sum(scenario.zones[ours][car].reach(speed) for car in (follower, leader))
            slack = now[leader][0] - x - needed - gain * min(_lag(scenario, follower), seconds)
            driver[SPEED] = min(max(now[leader][2] + slack / seconds, 0.0), speed)


def _lag(scenario: Scenario, car: int) -> float:
    """The time constant with which a car that is alone takes up its desired speed."""
    weights = scenario.car_weights[car]
    return math.sqrt(weights.control / weights.speed) if weights.speed else math.inf
