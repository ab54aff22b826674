"""What `gfne solve` prints. Text counts stages and players from 1, as the paper does; JSON from 0."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any

from gfne_env.freeway.planning.game import inequality_names
from gfne_env.solver import BestReply, Constraint, Solution

from ..equilibrium.search import FreewaySolver
from ..support.tables import text_table

_LISTED = 5  # constraints of a working set


def iteration_table(solution: Solution) -> str:
    rows, previous = [], 0
    for row in solution.log:
        held = [f"({c.stage + 1},{c.player + 1})" for c in row.working_set]
        shown = (
            held if len(held) <= _LISTED else [*held[: _LISTED - 1], f" and {len(held) - _LISTED + 1} more"]
        )
        numbers = ["" if value is None else f"{value:.4g}" for value in (row.step_length, row.merit)]
        major = "" if row.major == previous else str(row.major)
        rows.append([major, row.minor, f"{{{','.join(shown)}}}", row.comment, *numbers])
        previous = row.major
    table = text_table(["major", "minor", "working set", "comment", "alpha", "merit"], rows, text_columns=4)
    return f"{table}\nWorking sets are (stage, player), from 1 as in the paper: player 1 is car_0."


def outcome(freeway: FreewaySolver, solution: Solution, replies: Sequence[BestReply]) -> str:
    names = freeway.scenario.car_names
    columns = ["car", "second order", "cost", "final x"] + ["best reply gains"] * bool(replies)
    rows = []
    for i, car in enumerate(names):
        saddles = solution.saddle_stages[i]
        verdict = f"fails at stages {_ranges(saddles)}" if saddles else "holds"
        rows.append([car, verdict, f"{solution.costs[i]:z.5f}", f"{solution.states[-1, 4 * i]:.4f}"])
        if replies:
            rows[-1].append(
                f"{replies[i].gain:z.3g}" + ("" if replies[i].solved else f" ({replies[i].message})")
            )
    stages = defaultdict(list)
    for constraint in solution.active_set:
        stages[constraint.player, _name(freeway, constraint)].append(constraint.stage)
    active = [f"Active: {names[car]}'s {name}, at stages {_ranges(at)}" for (car, name), at in stages.items()]
    return "\n".join(
        [
            f"{solution.message} {solution.iterations} LQ solves.",
            f"Front to back at the end: {' '.join(freeway.final_order(solution))}",
            *(active or ["No inequality is active."]),
            text_table(columns, rows, text_columns=2),
        ]
    )


def as_document(freeway: FreewaySolver, solution: Solution, replies: Sequence[BestReply]) -> dict[str, Any]:
    scenario = freeway.scenario

    def described(c: Constraint) -> dict[str, Any]:
        return {
            "stage": c.stage,
            "car": scenario.car_names[c.player],
            "constraint": _name(freeway, c),
        }

    gamma = solution.multipliers.inequality
    document = {
        "status": solution.status,
        "converged": solution.converged,
        "message": solution.message,
        "iterations": solution.iterations,
        "smoothing": solution.smoothing,
        "residuals": solution.residuals._asdict(),
        "order": freeway.final_order(solution),
        "costs": solution.costs.tolist(),
        "second_order": solution.second_order,
        "active_set": [
            described(c) | {"multiplier": gamma[c.player][c.stage, c.index]} for c in solution.active_set
        ],
        "states": solution.states.tolist(),
        "controls": solution.controls.tolist(),
        "log": [
            row._asdict() | {"working_set": list(map(described, row.working_set))} for row in solution.log
        ],
    }
    if replies:
        document["best_replies"] = [
            {"gain": r.gain, "solved": r.solved, "message": r.message} for r in replies
        ]
    return _nulls_for_non_finite(document)


def _name(freeway: FreewaySolver, constraint: Constraint) -> str:
    terminal = constraint.stage == freeway.game.horizon
    return inequality_names(freeway.scenario, constraint.player, terminal)[constraint.index]


def _nulls_for_non_finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _nulls_for_non_finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_nulls_for_non_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _ranges(stages: Iterable[int]) -> str:
    runs = ([stage + 1 for _, stage in run] for _, run in groupby(enumerate(stages), lambda p: p[1] - p[0]))
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
