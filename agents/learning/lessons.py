"""What a run learns from: in each scenario, which cars learn and who drives the others."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from gfne_env.freeway import Scenario

from ..lineups.registry import make_policy
from ..policies.mix import checked_mix, is_mix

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
        sources, shares = checked_mix(mix)
        for source in sources:
            if not is_self(source):
                make_policy(source, scenario)  # a misspelt name stops the run before it makes a folder
        return Lesson(scenario, learners, sources, shares)
    if car is None and opponents is not None:
        raise ValueError("opponents need a car to learn against them; without one, all cars learn")
    learners = learners or scenario.car_names
    others = [name for name in scenario.car_names if name not in learners]
    is_by_car = isinstance(opponents, Mapping) and not is_mix(opponents)
    drivers = opponents if is_by_car else dict.fromkeys(others, "idm" if opponents is None else opponents)
    return Lesson(scenario, learners, [drivers])
