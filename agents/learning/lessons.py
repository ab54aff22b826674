"""What a run learns from: in each scenario, which cars learn and who drives the others."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

from gfne_env.freeway import Scenario

from ..lineups.registry import make_policy

SELF = "self"  # in a mix, the learner's own current policy


class Lesson(NamedTuple):
    scenario: Scenario
    learners: tuple[str, ...]  # none for one learner that takes every seat by turns
    opponents: Sequence[Any]  # each episode draws one: a policy for all the others, or a dict by car
    shares: Sequence[float] = (1.0,)


def is_self(source: Any) -> bool:
    return isinstance(source, str) and source.strip().lower() == SELF


def lesson_of(scenario: Scenario, car: str | None, opponents: Any, mix: Any) -> Lesson:
    """From the arguments of `train`."""
    learners: tuple[str, ...] = () if car is None else (scenario.car_names[scenario.index(car)],)
    if mix is not None:
        if opponents is not None:
            raise ValueError("give opponents or a mix, not both")
        sources, shares = _checked_mix(mix)
        for source in sources:
            if not is_self(source):
                make_policy(source, scenario)  # a misspelt name stops the run before it makes a folder
        return Lesson(scenario, learners, sources, shares)
    if car is None and opponents is not None:
        raise ValueError("opponents need a car to learn against them; without one, all cars learn")
    learners = learners or scenario.car_names
    others = [name for name in scenario.car_names if name not in learners]
    drivers = opponents if isinstance(opponents, Mapping) else dict.fromkeys(others, opponents or "idm")
    return Lesson(scenario, learners, [drivers])


def _checked_mix(mix: Any) -> tuple[list[Any], list[float]]:
    if isinstance(mix, str) or not isinstance(mix, Sequence | Mapping) or not mix:
        raise ValueError(f"mix must be a list of policies, or a dict from policy to weight, got {mix!r}")
    pairs = list(mix.items()) if isinstance(mix, Mapping) else [(source, 1.0) for source in mix]
    for source, weight in pairs:
        if not (isinstance(weight, Real) and 0 < float(weight) < math.inf):
            raise ValueError(f"the weight of {source!r} in the mix must be a positive number, got {weight!r}")
    total = sum(float(weight) for _, weight in pairs)
    return [source for source, _ in pairs], [float(weight) / total for _, weight in pairs]
