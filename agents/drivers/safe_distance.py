"""A batch of controls, held to the safe distances of Responsibility-Sensitive Safety.

A network sees one moment, so it cannot tell a car that has begun an emergency stop from one that is slower.
It may therefore go only as fast as lets it stop behind a leader who stops, and may not move across into a gap
that is too short for that, or for the car behind to brake.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from gfne_env.arrays import Floats
from gfne_env.freeway import Scenario
from gfne_env.freeway.physics.many_cars import zones_of
from gfne_env.freeway.physics.neighbours import nearest_cars
from gfne_env.freeway.scenario.shapes import FITTED, ROUNDED

_LOOK = 0.5  # s beyond the step that is decided, within which a car that comes into line counts
_IN_LINE = {ROUNDED: 0.85, FITTED: 1.0}  # of the width of a pair's zone: a little more than their bodies'


def kept_safe(
    scenario: Scenario,
    cars: Floats,
    steps: Floats,
    controls: Floats,
    *,
    to_the_horizon: bool = False,
    braking_times: Floats | None = None,
) -> Floats:
    """(N, 2, B), for states (N, 4, B). In an array of pairs, axis 0 is the car and axis 1 the other.

    With `to_the_horizon` it also allows a speed that keeps clear only for the time that is left. A leader
    is taken to brake at the limit until it stands, or for its seconds among the `braking_times` (N, B).
    """
    step, most = scenario.time_step, scenario.limits.acceleration
    (x, y, speed, heading), (push, turn) = cars.swapaxes(0, 1), controls.swapaxes(0, 1)
    forward, sideways = speed * np.cos(heading), speed * np.sin(heading)
    x, y = x + step * forward, y + step * sideways  # no control changes these
    of_others, along, across = _others(scenario, x, forward)
    dx, dy = of_others(x) - x[:, None], of_others(y) - y[:, None]
    own_sideways = (speed * np.sin(heading + step * turn))[:, None]
    is_in_line = (
        np.minimum(np.abs(dy), (dy + _LOOK * (of_others(sideways) - own_sideways)) * np.sign(dy)) < across
    )

    # In Euler's steps, a car stops from v in ((v + slack)^2 - slack^2) / 2 most.
    # That holds in any frame, and so in that of the speed at which the leader's braking ends.
    leader, slack = np.maximum(of_others(forward) - most * step, 0.0), most * step / 2
    lowest = 0.0 if braking_times is None else np.clip(of_others(forward - most * braking_times), 0.0, leader)
    room = np.maximum(np.square(leader - lowest + slack) + 2 * most * (dx - along), 0.0)
    safe_speed = lowest + np.sqrt(room) - slack
    if to_the_horizon:
        lasting_out = leader + (dx - along) / (step * np.maximum(scenario.horizon - steps - 1, 0.1))
        safe_speed = np.maximum(safe_speed, lasting_out)
    limit = np.where((dx > 0) & is_in_line, safe_speed, np.inf).min(axis=1)
    push = np.minimum(push, (np.maximum(limit, 0.0) - speed) / step)

    closing = np.maximum(of_others(forward) - forward[:, None], 0.0)
    cuts_in = -dx - along < closing * (_LOOK + step) + closing * closing / (2 * most)
    is_too_close = np.where(dx > 0, (dx < along) | (safe_speed < (speed - most * step)[:, None]), cuts_in)
    is_blocked = is_in_line & is_too_close & (own_sideways * dy > 0) & (np.abs(dy) > across / 2)
    return np.stack([push, np.where(is_blocked.any(axis=1), -heading / step, turn)], axis=1)


def _others(
    scenario: Scenario, x: Floats, speed: Floats
) -> tuple[Callable[[Floats], Floats], Floats, Floats]:
    """A function from every car's values (N, B) to those of the others that each minds, and their `_zones`.

    Among many cars, each minds those within the distance in which the fastest can respond and stop.
    """
    if not scenario.has_many_cars:
        along, across = _zones(scenario)
        return lambda values: values, along, across
    seats, fastest, step = np.arange(len(x)), np.abs(speed).max(), scenario.time_step
    most, longest = scenario.limits.acceleration, 2 * max(map(sum, scenario.sizes))
    fastest += most * step
    reach = longest + fastest * (_LOOK + step) + fastest**2 / (2 * most)
    others = nearest_cars(x.T, x.T, seats, 0, reach).transpose(1, 2, 0)
    zones, states = zones_of(scenario, seats[:, None, None], others), np.arange(x.shape[1])
    return lambda values: values[others, states], zones.along, _IN_LINE[scenario.shape] * zones.across


@lru_cache(maxsize=16)
def _zones(scenario: Scenario) -> Floats:
    """(2, N, N, 1): each pair's half length, and the half width within which they are in line."""
    halves = [
        [(zone.along, _IN_LINE[scenario.shape] * zone.across) for zone in row] for row in scenario.zones
    ]
    return np.moveaxis(np.array(halves), -1, 0)[..., None]
