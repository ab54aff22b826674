"""One episode of a comparison, boiled down to a record."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from gfne_env.envs import FreewayEnv
from gfne_env.envs.rewards import bounded_reward
from gfne_env.freeway import Scenario

from ..episodes.episode import Episode
from ..episodes.measures import hard_braking_steps, least_times_to_collision
from ..episodes.recording import Recorder
from ..lineups.lineup import Lineup
from ..lineups.registry import make_policy, private_copy

Record = dict[str, Any]


class Match(NamedTuple):
    lineup: tuple[str, ...]  # the policy in each seat
    seed: int
    exploit: int | None = None  # the seat whose best reply is sought

    @classmethod
    def of(cls, record: Record) -> "Match":
        return cls(tuple(record["lineup"]), record["seed"], record.get("exploit"))


def lineup_for(seats: int, seat: int, policy: str, others: str) -> tuple[str, ...]:
    return tuple(policy if k == seat else others for k in range(seats))


def exploits_of(scenario: Scenario, policy: str, seeds: Sequence[int]) -> list[Match]:
    count = len(scenario.cars)
    return [Match((policy,) * count, seed, seat) for seed in seeds for seat in range(count)]


@dataclass(frozen=True)
class Referee:
    """Plays matches. It is sent whole to other processes."""

    scenario: Scenario
    policies: Mapping[str, Any]
    first_seed: int
    # The last episode that was exploited, from which every seat's search begins.
    _original: dict[Match, Episode] = field(default_factory=dict, repr=False, compare=False)

    def play(self, match: Match) -> Record:
        """A policy that fails spoils this record only. Policies are made afresh, so order cannot matter."""
        if match.exploit is not None:
            return self._exploit(match, match.exploit)
        record, episode = self._played(match)
        if episode is None:
            return record
        record["seats"] = _seat_records(episode)
        if match.seed == self.first_seed and len(set(match.lineup)) == 1:
            record["path"] = episode.cars.round(4).tolist()
        return record

    def path(self, match: Match) -> list[Any] | None:
        """The cars' states at every step, or None if a policy fails."""
        _, episode = self._played(match)
        return None if episode is None else episode.cars.round(4).tolist()

    def _played(self, match: Match) -> tuple[Record, Episode | None]:
        record = _heading(match)
        cars, lineup, blamed = self.scenario.car_names, None, ""
        try:
            made = {}
            for blamed in dict.fromkeys(match.lineup):
                made[blamed] = make_policy(private_copy(self.policies[blamed]), self.scenario)
            lineup = Lineup(
                self.scenario, {car: made[name] for car, name in zip(cars, match.lineup, strict=True)}
            )
            with threadpool_limits(1):
                return record, Recorder(
                    FreewayEnv(self.scenario), lineup, match.seed, keep_plans=False
                ).play()
        except (Exception, SystemExit) as error:
            if lineup is not None:
                blamed = match.lineup[cars.index(lineup.acting[0])]
            return record | _failure(error, blamed), None

    def _exploit(self, match: Match, seat: int) -> Record:
        from .reply_search import best_reply  # with CasADi and the solver

        self_play = match._replace(exploit=None)
        if (original := self._original.get(self_play)) is None:
            record, original = self._played(match)
            if original is None:
                return record
            self._original.clear()
            self._original[self_play] = original
        name, earned = match.lineup[seat], float(original.returns[seat])
        try:
            with threadpool_limits(1):
                reply = best_reply(
                    self.scenario, self.policies[name], seat, match.seed, original.actions[:, seat]
                )
        except (Exception, SystemExit) as error:
            return _heading(match) | _failure(error, name)
        gains = {"gain": reply.reward - earned, "local_gain": reply.local_reward - earned}
        return _heading(match) | {"return": earned, **gains, "actions": reply.actions.tolist()}


def _heading(match: Match) -> Record:
    record: Record = {"lineup": list(match.lineup), "seed": match.seed, "error": None}
    return record | ({} if match.exploit is None else {"exploit": match.exploit})


def _failure(error: BaseException, policy: str) -> Record:
    return {"error": f"{type(error).__name__}: {error}", "failed_policy": policy}


def is_complete(record: Record) -> bool:
    """Whether it has every measure. Those of earlier releases lack some."""
    return not record["error"] and all("at_fault" in seat for seat in record.get("seats", ()))


def _seat_records(episode: Episode) -> list[Record]:
    times = least_times_to_collision(episode.scenario, episode.cars).tolist()
    braking = hard_braking_steps(episode.scenario, episode.cars).tolist()
    return [
        _seat_record(episode, seat)
        | {"time_to_collision": None if time == np.inf else time, "hard_braking_steps": braking[seat]}
        for seat, time in enumerate(times)
    ]


def _bounded_return(episode: Episode, seat: int) -> float:
    """What a ready-made task would have paid, which ends at the car's first collision."""
    collided, costs = episode.infos["collided"][:, seat], -episode.rewards[:, seat]
    rewards = bounded_reward(episode.scenario, costs - episode.infos["crash_charge"][:, seat], collided)
    return float(rewards[collided.cumsum() - collided == 0].sum())


def _seat_record(episode: Episode, seat: int) -> Record:
    positions, infos = episode.cars[..., :2], episode.infos
    distances = np.linalg.norm(np.delete(positions, seat, axis=1) - positions[:, [seat]], axis=-1)
    return {
        "return": float(episode.returns[seat]),
        "bounded_return": _bounded_return(episode, seat),
        "collided": bool(infos["collided"][:, seat].any()),
        "failed_to_yield": bool(infos["failed_to_yield"][:, seat].any()),
        "at_fault": bool(episode.at_fault[seat]),
        "mean_speed": float(episode.cars[:-1, seat, 2].mean()),
        "in_goal_lane": bool(infos["in_goal_lane"][-1, seat]),
        "closest_approach": float(distances.min()) if distances.size else None,
        "control_effort": float((np.clip(episode.actions[:, seat], -1, 1) ** 2).sum()),
        "decision_ms": float(np.median(episode.decision_seconds[:, seat]) * 1e3),
        "outcomes": dict(Counter(filter(None, episode.outcomes[:, seat].tolist()))),
    }
