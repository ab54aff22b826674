"""From records of episodes to rows of a table."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .match import Record

_RESAMPLES = 5000
CONFIDENCE = 0.95


@dataclass(frozen=True, kw_only=True)
class Row:
    """How `policy` fared in `seat`, with `others` in every other seat. None means that there is no data.

    Means are over the episodes that did not fail. `difference` is the mean, over shared seeds, of its
    return less the equilibrium agent's in the same seat against the same others, with a bootstrap
    interval. Where the others are equilibrium agents, that is the deviation gain.
    """

    seat: str
    policy: str
    others: str
    episodes: int
    failed: int
    mean_return: float | None
    difference: float | None
    difference_low: float | None
    difference_high: float | None
    collision_rate: float | None
    failed_to_yield_rate: float | None
    goal_lane_rate: float | None
    closest_approach: float | None
    control_effort: float | None
    decision_ms: float | None
    converged_share: float | None


def summarise(
    seat: str,
    policy: str,
    others: str,
    played: Mapping[int, Record],
    baseline: Mapping[int, Record],
    total: int,
) -> Row:
    """`played` and `baseline` map seeds to the seat's records, for the policy and the equilibrium agent."""

    def mean(key: str) -> float | None:
        values = [record[key] for record in played.values() if record[key] is not None]
        return float(np.mean(values)) if values else None

    differences = [played[seed]["return"] - baseline[seed]["return"] for seed in played if seed in baseline]
    low, high = bootstrap_interval(differences)
    outcomes = sum((Counter(record["outcomes"]) for record in played.values()), Counter[str]())
    return Row(
        seat=seat,
        policy=policy,
        others=others,
        episodes=len(played),
        failed=total - len(played),
        mean_return=mean("return"),
        difference=float(np.mean(differences)) if differences else None,
        difference_low=low,
        difference_high=high,
        collision_rate=mean("collided"),
        failed_to_yield_rate=mean("failed_to_yield"),
        goal_lane_rate=mean("in_goal_lane"),
        closest_approach=mean("closest_approach"),
        control_effort=mean("control_effort"),
        decision_ms=mean("decision_ms"),
        converged_share=outcomes["converged"] / outcomes.total() if outcomes else None,
    )


def bootstrap_interval(values: Sequence[float]) -> tuple[float | None, float | None]:
    """The percentile interval of the mean, from a fixed seed. One value gives none."""
    if len(values) < 2:
        return None, None
    from scipy.stats import bootstrap  # slow to import

    interval = bootstrap(
        (np.array(values),),
        np.mean,
        n_resamples=_RESAMPLES,
        batch=500,
        confidence_level=CONFIDENCE,
        method="percentile",
        rng=np.random.default_rng(0),
    ).confidence_interval
    return float(interval.low), float(interval.high)
