"""One episode of a comparison, boiled down to a record."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from gfne_env.envs import FreewayEnv
from gfne_env.freeway import Scenario

from ..episodes.episode import Episode
from ..episodes.measures import (
    bounded_return,
    closest_approaches,
    hard_braking_steps,
    least_times_to_collision,
)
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


@dataclass(frozen=True)
class Referee:
    """Plays matches. It is sent whole to other processes."""

    scenario: Scenario
    policies: Mapping[str, Any]
    first_seed: int

    def play(self, match: Match) -> Record:
        """A policy that fails spoils this record only. Policies are made afresh, so order cannot matter."""
        record, episode = self.episode(match)
        if episode is None:
            return record
        record["seats"] = _seat_records(episode)
        if match.seed == self.first_seed and len(set(match.lineup)) == 1:
            record["path"] = episode.cars.round(4).tolist()
        return record

    def episode(self, match: Match) -> tuple[Record, Episode | None]:
        """The heading of its record, and the episode, which is None if a policy failed."""
        record = heading_of(match)
        cars, lineup, blamed = self.scenario.car_names, None, ""
        try:
            made = {}
            for blamed in dict.fromkeys(match.lineup):
                made[blamed] = make_policy(private_copy(self.policies[blamed]), self.scenario)
            lineup = Lineup(
                self.scenario, {car: made[name] for car, name in zip(cars, match.lineup, strict=True)}
            )
            lineup.names = dict(zip(cars, match.lineup, strict=True))
            with threadpool_limits(1):
                return record, Recorder(
                    FreewayEnv(self.scenario), lineup, match.seed, keep_plans=False
                ).play()
        except (Exception, SystemExit) as error:
            if lineup is not None:
                blamed = match.lineup[cars.index(lineup.acting[0])]
            return record | failure_of(error, blamed), None


def heading_of(match: Match) -> Record:
    record: Record = {"lineup": list(match.lineup), "seed": match.seed, "error": None}
    return record | ({} if match.exploit is None else {"exploit": match.exploit})


def failure_of(error: BaseException, policy: str) -> Record:
    return {"error": f"{type(error).__name__}: {error}", "failed_policy": policy}


def is_complete(record: Record) -> bool:
    """Whether it has every measure. Those of earlier releases lack some."""
    return not record["error"] and all("at_fault" in seat for seat in record.get("seats", ()))


def _seat_records(episode: Episode) -> list[Record]:
    times = least_times_to_collision(episode.scenario, episode.cars).tolist()
    braking = hard_braking_steps(episode.scenario, episode.cars).tolist()
    closest, at_fault = closest_approaches(episode.cars).tolist(), episode.at_fault.tolist()
    return [
        _seat_record(episode, seat, closest[seat], at_fault[seat])
        | {"time_to_collision": None if time == np.inf else time, "hard_braking_steps": braking[seat]}
        for seat, time in enumerate(times)
    ]


def _seat_record(episode: Episode, seat: int, closest: float, at_fault: bool) -> Record:
    infos = episode.infos
    return {
        "return": float(episode.returns[seat]),
        "bounded_return": bounded_return(episode, seat),
        "collided": bool(infos["collided"][:, seat].any()),
        "failed_to_yield": bool(infos["failed_to_yield"][:, seat].any()),
        "at_fault": at_fault,
        "mean_speed": float(episode.cars[:-1, seat, 2].mean()),
        "in_goal_lane": bool(infos["in_goal_lane"][-1, seat]),
        "closest_approach": None if closest == np.inf else closest,
        "control_effort": float((np.clip(episode.actions[:, seat], -1, 1) ** 2).sum()),
        "decision_ms": float(np.median(episode.decision_seconds[:, seat]) * 1e3),
        "outcomes": dict(Counter(filter(None, episode.outcomes[:, seat].tolist()))),
    }
