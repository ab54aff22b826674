"""The search for one seat's best reply to a policy that drives the other cars as a black box.

Every candidate is a sequence of actions, and counts for what it earns when replayed in the real environment.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gfne_env.arrays import Floats
from gfne_env.envs import FreewayEnv
from gfne_env.envs.common import checked_action
from gfne_env.freeway import Scenario
from gfne_env.freeway.observing.observations import observer_for
from gfne_env.freeway.physics.model import CAR_SIZE, CONTROL_SIZE
from gfne_env.freeway.planning import constraints
from gfne_env.freeway.planning.manoeuvres import likely_manoeuvres

from ..equilibrium.search import find_equilibria, start_state
from ..lineups.registry import BUILT_IN, built_in_name, make_policy, private_copy
from ..policies.batching import batch_path
from ..policies.interface import Policy, ScriptedPolicy
from .reply_program import Path, reply_program

_NUDGES = (1e-2, 1e-2, 1e-2, 1e-3)  # of x, y, speed and heading, for finite differences
_LEAP = 0.2  # of an action; a nudge that changes one by more has crossed a jump, which has no slope
_LOCAL_RADIUS, _WIDE_RADIUS, _LEAST_RADIUS = 0.1, 1.0, 2e-3
_ROUNDS = 8  # from one start
_FURTHER_STARTS = 2
_HOPELESS = 3.0  # times the policy's own cost, at which an opening is abandoned: no reward is positive
_ORDERS = 3
_WORTHWHILE = 1e-4  # of the return


class Reply(NamedTuple):
    actions: Floats  # (T, 2)
    reward: float
    local_reward: float  # of the best that was found from the policy's own path


def best_reply(scenario: Scenario, source: Any, seat: int, seed: int, own_actions: Floats) -> Reply:
    """The best for that seat in the episode of that seed, where `own_actions` are the policy's in it."""
    search = _Search(scenario, source, seat, seed)
    own = search.play(ScriptedPolicy(own_actions))
    local = search.refine(own, _LOCAL_RADIUS)
    floor = _HOPELESS * min(own.reward, -1.0)
    played = (search.play(driver, floor) for driver in search.openings(own))
    starts = sorted((path for path in played if path.reward > floor), key=lambda path: -path.reward)
    refined, kinds = [local], [search.kind(local)]
    for start in starts:  # one for each other order of passing, and any that is already better
        promising = search.kind(start) not in kinds or start.reward > max(path.reward for path in refined)
        if promising and len(refined) <= _FURTHER_STARTS:
            kinds.append(search.kind(start))
            refined.append(search.refine(start, _WIDE_RADIUS))
    best = max(refined, key=lambda path: path.reward)
    return Reply(best.actions, best.reward, local.reward)


class _Search:
    def __init__(self, scenario: Scenario, source: Any, seat: int, seed: int) -> None:
        self.scenario, self.source, self.seat, self.seed = scenario, source, seat, seed
        self.car, self.env = scenario.car_names[seat], FreewayEnv(scenario)
        self.others = [car for car in scenario.car_names if car != self.car]
        self.most = np.tile(scenario.limits.controls, len(scenario.cars))
        self.start = start_state(scenario, seed)
        self._policy: Any = make_policy(private_copy(source), scenario)

    def policy(self) -> Any:
        """As new, once it is reset. A user's `reset` may forget less than all, so theirs is made afresh."""
        if built_in_name(self.source) or batch_path(self._policy):
            return self._policy
        return make_policy(private_copy(self.source), self.scenario)

    def play(self, driver: Policy, floor: float = -np.inf) -> Path:
        """The policy drives the others, until the end or the return falls below `floor`."""
        scenario, env, steps = self.scenario, self.env, self.scenario.horizon
        policy = self.policy()
        observations, _ = env.reset(seed=self.seed)
        policy.reset(seed=self.seed)
        driver.reset(seed=self.seed)
        states, actions = np.tile(self.start.cars.ravel(), (steps + 1, 1)), np.zeros((steps, CONTROL_SIZE))
        gains, total, t = np.zeros((steps, len(self.most), states.shape[1])), 0.0, 0
        while env.agents and total > floor:
            theirs = policy.act({car: observations[car] for car in self.others}) if self.others else {}
            actions[t] = checked_action(self.car, driver.act({self.car: observations[self.car]})[self.car])
            if getattr(policy, "reports_plans", False) and getattr(policy, "solution", None) is not None:
                gains[t] = np.nan_to_num(policy.solution.gains[0])
            observations, rewards, *_ = env.step(
                {car: theirs[car] for car in self.others} | {self.car: actions[t]}
            )
            total, t = total + rewards[self.car], t + 1
            states[t:] = env.state()[: states.shape[1]]
        controls = np.diff(states.reshape(steps + 1, -1, CAR_SIZE)[..., 2:], axis=0) / scenario.time_step
        return Path(
            states, controls.reshape(steps, -1), np.clip(actions, -1, 1), gains, self.start.goals, total
        )

    def openings(self, own: Path) -> Iterator[Policy]:
        """Every built-in policy; the equilibria; and simple manoeuvres around the others' own paths."""
        for name in BUILT_IN:
            with suppress(ValueError):  # the shipped policies fit only some scenarios
                yield make_policy(name, self.scenario)
        paths = dict(enumerate(constraints.by_car(own.states)))
        del paths[self.seat]
        manoeuvres = likely_manoeuvres(self.scenario, self.start, self.scenario.horizon, _ORDERS, given=paths)
        for controls in (
            *_equilibria(self.scenario, self.seed),
            *(manoeuvre.controls for manoeuvre in manoeuvres),
        ):
            yield ScriptedPolicy(
                (controls / self.most).reshape(len(controls), -1, CONTROL_SIZE)[:, self.seat]
            )

    def kind(self, path: Path) -> list[bool]:
        """Whom the seat ends ahead of."""
        x = path.states[-1, ::CAR_SIZE]
        return list(x[self.seat] > x)

    def refine(self, path: Path, radius: float) -> Path:
        """Solve against the others' linearised policy, replay, and repeat in a trust region.

        A worse path is followed for one round, since the next often mends what the linearisation broke.
        """
        program, best, setbacks = reply_program(self.scenario, self.seat), path, 0
        for _ in range(_ROUNDS):
            actions, expected = program.improve(self._linearised(path), radius)
            if expected - best.reward < _WORTHWHILE * (1 + abs(best.reward)) and path is best:
                break
            path = self.play(ScriptedPolicy(actions))
            if path.reward > best.reward:
                best, setbacks, radius = path, 0, min(2 * radius, _WIDE_RADIUS)
            elif (setbacks := setbacks + 1) % 2 == 0:
                path, radius = best, min(radius, np.abs(actions - best.actions).max()) / 4
            if radius < _LEAST_RADIUS:
                break
        return best

    def _linearised(self, path: Path) -> Path:
        """A planner tells its own gains, or is taken not to react. Any other policy is nudged."""
        if getattr(self._policy, "reports_plans", False) or not self.others:
            return path
        steps, n = len(path.controls), path.states.shape[1]
        nudges = np.tile(_NUDGES, n // CAR_SIZE)
        vectors = np.tile(self.start.vector(), (steps, n + 1, 1))
        vectors[..., :n] = path.states[:-1, None] + np.vstack([np.zeros(n), np.diag(nudges)])
        vectors[..., -1] = np.arange(steps)[:, None]
        seen = observer_for(self.scenario).observe_batch(vectors.reshape(steps * (n + 1), -1).T)
        chosen = np.clip(self._actions(self.policy(), seen), -1, 1).reshape(steps, n + 1, -1)
        changes = chosen[:, 1:] - chosen[:, :1]
        slopes = np.where(np.abs(changes) < _LEAP, changes, 0.0) * self.most / nudges[:, None]
        return path._replace(gains=slopes.transpose(0, 2, 1))

    def _actions(self, policy: Any, seen: Any) -> Floats:
        """(B, N, 2), each as if the episode began there."""
        actions, seats = (
            np.zeros((*seen.shape[:2], CONTROL_SIZE)),
            list(map(self.scenario.index, self.others)),
        )
        if act := batch_path(policy):
            actions[:, seats] = act(seen, seats)
            return actions
        for row, observations in zip(actions, seen, strict=True):
            policy.reset(seed=self.seed)
            chosen = policy.act(dict(zip(self.others, observations[seats], strict=True)))
            row[seats] = [chosen[car] for car in self.others]
        return actions


@lru_cache(maxsize=4)
def _equilibria(scenario: Scenario, seed: int) -> list[Floats]:
    found = find_equilibria(scenario, seed, max_orders=_ORDERS, variants=False, max_iterations=300)
    return [equilibrium.solution.controls for equilibrium in found]
