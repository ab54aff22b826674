"""The teacher's actions, in the states that its student reaches (DAgger: Ross, Gordon and Bagnell, 2011)."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from gfne_env.arrays import Floats
from gfne_env.envs import FreewayEnv
from gfne_env.freeway import Scenario, ScenarioWarning, load_scenario
from gfne_env.freeway.physics.model import CAR_SIZE, CONTROL_SIZE

from ..drivers.imitation import ImitationPolicy
from ..equilibrium.agent import GFQNEAgent
from ..equilibrium.outcomes import CONVERGED, FALLBACK, SMOOTHED
from ..lineups.registry import make_policy
from ..policies.interface import Policy

_STUDENTS_ERROR = 0.03  # of the limits. The teacher leaves margins for this much noise, which the game lacks
_AMONG_STRANGERS = 0.45  # of the episodes
_STRANGERS = {
    "lane-keeping": 4,
    "idm": 2,
    "idm-pushy": 1,
    "mpc": 1,
    "constant-velocity": 1,
    "braking": 2,
    "random": 1,
}
_SHAKIEST = 0.25  # of the limits: the most noise on one car in an episode among the student's own kind
_PLANS = 2  # that label such an episode


class Chunk(NamedTuple):
    """Some episodes that are labelled and stored together."""

    round: int
    scenario: int
    seeds: range


class Labels(NamedTuple):
    states: Floats  # (K, size), each an `env.state()`
    controls: Floats  # (K, N, 2), with NaN for the cars that the teacher did not drive


@dataclass(frozen=True)
class Labeller:
    """It is sent whole to other processes. With no `student` yet, the teacher drives."""

    scenarios: Sequence[Scenario]
    student: ImitationPolicy | None

    def __call__(self, chunk: Chunk) -> tuple[Chunk, Labels]:
        scenario = self.scenarios[chunk.scenario]
        student, parts = self.student and self.student.playing(scenario), []
        with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=ScenarioWarning):
            for seed in chunk.seeds:
                generator = np.random.default_rng([seed, 5])
                is_mixed = len(scenario.cars) > 1 and generator.random() < _AMONG_STRANGERS
                parts += (_among_strangers if is_mixed else _among_its_kind)(
                    scenario, student, seed, generator
                )
        return chunk, joined(parts, scenario)


def joined(parts: Sequence[Labels], scenario: Scenario) -> Labels:
    shapes = FreewayEnv(scenario).state_space.shape, (len(scenario.cars), CONTROL_SIZE)
    return Labels(
        *(
            np.concatenate([np.zeros((0, *shape)), *(part[k] for part in parts)])
            for k, shape in enumerate(shapes)
        )
    )


@lru_cache(maxsize=16)
def _teacher(scenario: Scenario) -> GFQNEAgent:
    return GFQNEAgent(load_scenario(scenario, action_noise=max(scenario.action_noise, _STUDENTS_ERROR)))


def _among_its_kind(
    scenario: Scenario, student: Policy | None, seed: int, generator: np.random.Generator
) -> list[Labels]:
    """The teacher solves afresh at a few steps, mostly early ones. Each solve labels its whole plan."""
    env, teacher, parts = FreewayEnv(scenario, end_on_collision=False), _teacher(scenario), []
    seen, _ = env.reset(seed=seed)
    steps = (
        {0}
        if student is None
        else set((scenario.horizon * generator.random(_PLANS) ** 2.5).astype(int).tolist())
    )
    shaky, noise = generator.choice(env.agents), _SHAKIEST * generator.random() ** 2
    for step in range(max(steps) + 1):
        if step in steps:
            teacher.reset()
            teacher.act(seen)
            if teacher.plan is not None and teacher.outcome in (CONVERGED, SMOOTHED):
                parts.append(_of_plan(scenario, env.state(), teacher.plan))
        if student is not None:
            actions = student.act(seen)
            seen, *_ = env.step(actions | {shaky: generator.normal(actions[shaky], noise)})
    return parts


def _of_plan(scenario: Scenario, state: Floats, plan: Floats) -> Labels:
    states = np.tile(state, (len(plan) - 1, 1))
    states[:, : plan.shape[1]] = plan[:-1]
    states[:, -1] += np.arange(len(states))
    return Labels(
        states, np.diff(plan.reshape(len(plan), -1, CAR_SIZE)[..., 2:], axis=0) / scenario.time_step
    )


def _among_strangers(
    scenario: Scenario, student: Policy | None, seed: int, generator: np.random.Generator
) -> list[Labels]:
    """The teacher watches the whole episode, and labels each step until one of its cars is in a collision."""
    env, teacher, names = FreewayEnv(scenario, end_on_collision=False), _teacher(scenario), scenario.car_names
    strangers = make_policy(_STRANGERS, scenario)
    ours = generator.permutation(names)[: generator.integers(1, len(names))].tolist()
    seen, infos = env.reset(seed=seed)
    teacher.reset()
    strangers.reset(seed=seed)
    parts = []
    while env.agents and not any(infos[car]["collided"] for car in ours):
        own: dict[str, Any] = {car: seen.pop(car) for car in ours}
        taught = teacher.act(own)
        if teacher.outcome != FALLBACK:
            actions = np.array([taught.get(car, (np.nan, np.nan)) for car in names])
            parts.append(Labels(env.state()[None], actions[None] * scenario.limits.controls))
        seen, *_, infos = env.step(strangers.act(seen) | (student.act(own) if student else taught))
    return parts
