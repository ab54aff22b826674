"""A comparison as tables, for the terminal or a page."""

from collections import Counter
from collections.abc import Sequence

from gfne_env.freeway import Scenario

from ..drivers.imitation import SHIPPED_NAME
from ..episodes.measures import HARD_BRAKING
from ..lineups.registry import EQUILIBRIUM
from ..results.statistics import CONFIDENCE
from ..results.tables import Section, failure_notes, number, with_bounds
from ..running.match import Record
from .statistics import Row, Summary

_OUTCOMES = ["return", "vs gfqne", "collides", "at fault"]
_DRIVING = ["goal lane", "speed", "TTC", "brakes hard", "closest", "effort", "ms", "converged"]
_LEGEND = f"""\
vs gfqne: the return less the equilibrium agent's in the same seat, against the same others and on the
same seeds, with a {CONFIDENCE:.0%} bootstrap interval. At fault: caused a collision, judged from the motion.
Speed: the mean, in m/s. TTC: the median episode's least time to collision, in s. Brakes hard: episodes with
braking beyond {HARD_BRAKING:.0%} of the limit. Closest: metres between centres.
Effort: the sum of squared actions. ms: per decision."""
_LOCAL = """\
A positive gain is no contradiction. An equilibrium is local: it rules out small deviations only, and a
driver who takes another order of passing can move everyone to another equilibrium that suits it better.
The agent also gives way to save a collision."""


def sections(
    scenario: Scenario,
    summaries: Sequence[Summary],
    rows: Sequence[Row],
    equilibria: Sequence[Record],
    failures: Counter[tuple[str, str]],
) -> list[Section]:
    is_unjudged = any(row.episodes and row.at_fault_rate is None for row in rows)  # stored by a past release
    outcomes = [*_OUTCOMES[:-1], "failed to yield"] if is_unjudged else _OUTCOMES
    parts, columns = [_overview(summaries, outcomes)], ["seat", "policy", *outcomes, *_DRIVING]
    parts += failure_notes(failures, "count as its crashes in the rates, and are left out of the means")
    for others in dict.fromkeys(row.others for row in rows):
        cells = [_cells(row) for row in rows if row.others == others]
        parts.append(Section(f"Against {others} in the other seats", columns, cells, text_columns=2))
    parts += [Section("", note=_LEGEND), *_deviation_gains(rows)]
    return parts if scenario.has_many_cars else [*parts, _equilibria(scenario.car_names, equilibria)]


def _overview(summaries: Sequence[Summary], outcomes: Sequence[str]) -> Section:
    measured = any(each.nash_conv[0] is not None for each in summaries)
    rows = [
        [
            _name(each.policy, each.failed),
            number(each.mean_return, "z,.1f"),
            "" if each.policy == EQUILIBRIUM else with_bounds(*each.gap, style="+z,.1f"),
            *_collisions(each),
            *[with_bounds(*each.nash_conv, style="z,.1f")] * measured,
        ]
        for each in summaries
    ]
    columns = ["policy", *outcomes, *["NashConv"] * measured]
    note = (
        "NashConv: what the seats together gain, at least, by their best replies to its self-play." * measured
    )
    if any(each.policy == SHIPPED_NAME for each in summaries):
        note = f"{SHIPPED_NAME} is a network that imitates {EQUILIBRIUM}, and solves nothing. {note}".strip()
    return Section("Each policy among equilibrium agents, averaged over its seats", columns, rows, note=note)


def _name(policy: str, failed: int) -> str:
    return policy + (f" ({failed} FAILED)" if failed else "")


def _collisions(row: Row | Summary) -> list[str]:
    blamed = row.failed_to_yield_rate if row.at_fault_rate is None else row.at_fault_rate
    return [number(row.collision_rate, ".0%"), number(blamed, ".0%")]


def _cells(row: Row) -> list[str]:
    return [
        row.seat,
        _name(row.policy, row.failed),
        number(row.mean_return, "z,.1f"),
        "" if row.policy == EQUILIBRIUM else _interval(row),
        *_collisions(row),
        number(row.goal_lane_rate, ".0%"),
        *(number(value, ".1f") for value in (row.mean_speed, row.time_to_collision)),
        number(row.hard_braking_rate, ".0%"),
        *(number(value, ".2f") for value in (row.closest_approach, row.control_effort, row.decision_ms)),
        number(row.converged_share, ".1%"),
    ]


def _deviation_gains(all_rows: Sequence[Row]) -> list[Section]:
    seats = dict.fromkeys(row.seat for row in all_rows)
    gains = {(r.policy, r.seat): _interval(r) for r in all_rows if r.others == EQUILIBRIUM != r.policy}
    deviators = dict.fromkeys(policy for policy, _ in gains)
    rows = [[policy, *(gains.get((policy, seat), "-") for seat in seats)] for policy in deviators]
    title = "Deviation gain: what a seat gains by this policy while the others stay equilibrium agents"
    return [Section(title, ["policy", *seats], rows)] if rows else []


def _equilibria(seats: Sequence[str], equilibria: Sequence[Record]) -> Section:
    rows = [
        [
            " ".join(e["order"]),
            *(f"{-cost:z,.2f}" for cost in e["costs"]),
            "holds" if all(e["second_order"]) else "fails",
        ]
        for e in equilibria
    ]
    columns = ["front to back at the end", *(f"return {car}" for car in seats), "second order"]
    title = "The equilibria that the solver finds from the first start"
    return Section(title, columns, rows, note=_LOCAL if rows else "None converged exactly.")


def _interval(row: Row) -> str:
    return with_bounds(row.difference, row.difference_low, row.difference_high, style="+z,.1f")
