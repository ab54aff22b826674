"""A comparison as tables for the terminal."""

from typing import TYPE_CHECKING

from ..registry import EQUILIBRIUM
from ..text_table import text_table
from .statistics import CONFIDENCE, Row

if TYPE_CHECKING:
    from .comparison import Comparison

_COLUMNS = ["seat", "policy", "return", "vs gfqne", "collides", "at fault", "goal lane"]
_COLUMNS += ["closest", "effort", "ms", "converged"]
_LEGEND = f"""\
vs gfqne: the return less the equilibrium agent's in the same seat, against the same others and on the
same seeds, with a {CONFIDENCE:.0%} bootstrap interval. At fault: touched a car that it had to yield to.
Closest: metres between centres. Effort: the sum of squared actions. ms: per decision."""
_LOCAL = """\
A positive gain is no contradiction. An equilibrium is local: it rules out small deviations only, and a
driver who takes another order of passing can move everyone to another equilibrium that suits it better.
The agent also gives way to save a collision. The equilibria that the solver finds from the first start:"""


def as_text(comparison: "Comparison") -> str:
    scenario, seeds = comparison.scenario, comparison.seeds
    parts = [f"{scenario.name}: {len(seeds)} episodes for each lineup, seeds {seeds[0]} to {seeds[-1]}"]
    for others in comparison.policies:
        rows = [_cells(row) for row in comparison.rows if row.others == others]
        parts.append(f"Against {others} in the other seats\n{text_table(_COLUMNS, rows, text_columns=2)}")
    parts += [_LEGEND, _deviation_gains(comparison), f"{_LOCAL}\n{_equilibria(comparison)}"]
    parts += [
        f"FAILED: {policy} spoilt {count} episodes, which the tables leave out. {error}"
        for (policy, error), count in comparison.failures.most_common(10)
    ]
    return "\n\n".join(filter(None, parts))


def _cells(row: Row) -> list[str]:
    return [
        row.seat,
        row.policy + (f" ({row.failed} FAILED)" if row.failed else ""),
        _number(row.mean_return, "z,.1f"),
        "" if row.policy == EQUILIBRIUM else _interval(row),
        *(
            _number(rate, ".0%")
            for rate in (row.collision_rate, row.failed_to_yield_rate, row.goal_lane_rate)
        ),
        *(_number(value, ".2f") for value in (row.closest_approach, row.control_effort, row.decision_ms)),
        _number(row.converged_share, ".1%"),
    ]


def _deviation_gains(comparison: "Comparison") -> str:
    deviators = [name for name in comparison.policies if name != EQUILIBRIUM]
    seats = comparison.scenario.car_names
    rows = [[name, *(_interval(comparison.row(seat, name)) for seat in seats)] for name in deviators]
    title = "Deviation gain: what a seat gains by this policy while the others stay equilibrium agents"
    return f"{title}\n{text_table(['policy', *seats], rows)}" if rows else ""


def _equilibria(comparison: "Comparison") -> str:
    rows = [
        [
            " ".join(e["order"]),
            *(f"{-cost:z,.2f}" for cost in e["costs"]),
            "holds" if all(e["second_order"]) else "fails",
        ]
        for e in comparison.equilibria
    ]
    columns = [
        "front to back at the end",
        *(f"return {car}" for car in comparison.scenario.car_names),
        "second order",
    ]
    return text_table(columns, rows) if rows else "None converged exactly."


def _interval(row: Row) -> str:
    spread = (
        "" if row.difference_low is None else f" [{row.difference_low:+z,.1f}, {row.difference_high:+z,.1f}]"
    )
    return _number(row.difference, "+z,.1f") + spread


def _number(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)
