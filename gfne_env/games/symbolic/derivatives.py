"""Exact sparse derivatives of a traced game, from CasADi."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import pairwise, product
from typing import Any, NamedTuple

import casadi
import numpy as np

from .kinks import round_kinks
from .layout import ABSENT, EQUALITY, INEQUALITY, Indices, Layout
from .rewriting import performs
from .sharing import Twins, find_twins
from .stages import StageRun, StageValues
from .switched_terms import SwitchedTerms

Entry = tuple[int, ...]
NEVER = np.iinfo(np.int32).max
# A call may be to a look-up table.
_KINKED = "FABS FMIN FMAX SIGN COPYSIGN IF_ELSE_ZERO LT LE EQ NE FLOOR CEIL FMOD REMAINDER CALL"
_KINKED_OPERATIONS = {getattr(casadi, f"OP_{name}") for name in _KINKED.split()}


class _Symbols(NamedTuple):
    """The inputs of a stage's derivatives."""

    z: casadi.SX
    following: casadi.SX  # the next stage's z
    costates: casadi.SX
    multipliers: casadi.SX
    parameters: casadi.SX
    discount: casadi.SX


class _Rows(NamedTuple):
    """One run's constraints."""

    values: casadi.SX
    kind: np.ndarray  # ABSENT for a twin of another row
    jacobian: dict[Entry, Any]
    columns: list[list[int]]
    twins: Twins
    owners: list[frozenset[int]]  # on whom each row's multiplier acts


class _Symbolic(NamedTuple):
    """One run's other derivatives; the sparse ones are keyed by position."""

    values: list[casadi.SX]  # costs, defect, gradient
    dynamics: dict[Entry, Any]
    hessian: dict[Entry, Any]
    curved: set[Entry]  # where the Hessians of the costs alone have entries


class Derivatives:
    """For each run of stages, a function from a `Point`'s stage to the fields of an `Approximation`.

    Attributes:
        functions: those, in the order of the runs.
        kinks: the most that the costs of a stage have. If any, the functions take their widths last.
        switches: if so, for each run a function from z, the parameters and a move in each variable to where
            each kink's argument is, and how far those moves take it.
    """

    kinks = 0
    switches: Sequence[casadi.Function] = ()

    def __init__(self, runs: Sequence[StageRun], n: int, control_sizes: Sequence[int]) -> None:
        self._runs, self._n = runs, n
        self._control_owner = np.repeat(np.arange(len(control_sizes)), control_sizes)
        players, size = len(control_sizes), n + sum(control_sizes)
        z, parameters = casadi.SX.sym("z", size), casadi.SX.sym("p", runs[0].function.numel_in(2))
        stages = [run.evaluate(z[:n], z[n:], parameters) for run in runs]

        widths = self._round_kinks(stages, z, parameters) if self.may_have_kinks else []

        room = np.max([[group.numel() for group in _row_groups(stage)] for stage in stages], axis=0)
        self._group_start = np.concatenate([[0], np.cumsum(room)])
        self._row_owner = np.repeat(np.arange(2 * players) // 2, room)
        following, costates, multipliers = (
            casadi.SX.sym("s", length) for length in (size, n * players, len(self._row_owner))
        )
        symbols = _Symbols(z, following, costates, multipliers, parameters, casadi.SX.sym("discount"))
        rows, symbolic = [], []
        for stage in stages:
            values, kind = self._row_values(stage)
            terms = SwitchedTerms([stage.costs, values], z, parameters)
            rows.append(self._constraints(values, kind, terms, symbols))
            symbolic.append(self._differentiate(stage, rows[-1], terms, symbols))

        dynamics = sorted(set().union(*(s.dynamics for s in symbolic)))
        jacobian = sorted(set().union(*(r.jacobian for r in rows)))
        columns = _columns_by_row(jacobian, len(self._row_owner))
        # For each row, the Hessian entries that a penalty on it would touch.
        outer = [
            list(product(sorted(frozenset[int]().union(*(r.owners[row] for r in rows))), c, c))
            for row, c in enumerate(columns)
        ]
        diagonal = [(int(i), n + j, n + j) for j, i in enumerate(self._control_owner)]
        blocks = _dense_blocks(set(diagonal).union(*(s.curved for s in symbolic)))
        filled = set().union(*(s.hessian for s in symbolic), *outer, *blocks)
        hessian = sorted(filled | {(player, row, row) for player, row, _ in filled})
        position = {entry: k for k, entry in enumerate(hessian)}

        self.sizes = len(self._row_owner), len(dynamics), len(hessian), len(jacobian)
        self.functions = []
        for s, r in zip(symbolic, rows, strict=True):
            costs, defect, gradient = s.values
            outputs = [costs, defect, _gather(s.dynamics, dynamics), gradient, _gather(s.hessian, hessian)]
            outputs += [r.values, _gather(r.jacobian, jacobian)]
            self.functions.append(casadi.Function("approximate", [*symbols, *widths], outputs, {"cse": True}))

        alone = [frozenset([i]) for i in range(players)]
        shared = {owners for r in rows for owners in r.owners if len(owners) > 1}
        groups = alone + sorted(shared, key=lambda owners: (len(owners), sorted(owners)))
        self.groups = len(groups)
        delays = self._variable_delays(dynamics)
        self._by_run = [self._row_layout(r, groups, delays) for r in rows]
        self._patterns = {
            "control_start": _starts(control_sizes),
            "control_owner": _indices(self._control_owner),
            **dict(zip(("dynamics_row", "dynamics_column"), _unzip(dynamics, 2), strict=True)),
            **dict(zip(("hessian_player", "hessian_row", "hessian_column"), _unzip(hessian, 3), strict=True)),
            "hessian_start": _starts(np.bincount([player for player, _, _ in hessian])),
            "row_diagonal": _indices(position[player, row, row] for player, row, _ in hessian),
            "own_diagonal": _indices(position[entry] for entry in diagonal),
            "own_row": np.array(
                [[bisect_left(hessian, (i, row + end, 0)) for end in (0, 1)] for i, row, _ in diagonal],
                np.uint32,
            ),
            "block_start": _starts(map(len, blocks)),
            "block_entry": _indices(position[entry] for block in blocks for entry in block),
            "row_owner": _indices(self._row_owner),
            "row_start": _starts(map(len, columns)),
            "row_column": _indices(column for _, column in jacobian),
            "jacobian_row": _indices(row for row, _ in jacobian),
            "outer_start": _starts(map(len, outer)),
            "outer_entry": _indices(position[entry] for entries in outer for entry in entries),
            "members": np.array([[i in owners for i in range(players)] for owners in groups]),
        }

    def rows(self, player: int, kind: int) -> slice:
        """Where a player's equalities or inequalities stand among the rows."""
        return self._group_rows[2 * player + (kind == INEQUALITY)]

    @cached_property
    def _group_rows(self) -> list[slice]:
        return [slice(int(start), int(stop)) for start, stop in pairwise(self._group_start)]

    @cached_property
    def may_have_kinks(self) -> bool:
        """Whether the game has an operation that is not twice differentiable wherever it is finite."""
        return any(performs(run.function, _KINKED_OPERATIONS) for run in self._runs)

    def layout(self, runs: Sequence[StageRun]) -> Layout:
        """For a game's `runs`, which may be longer or shorter than those that were differentiated."""
        lengths = [run.stop - run.start for run in runs]
        by_stage = {key: np.repeat([r[key] for r in self._by_run], lengths, 0) for key in self._by_run[0]}
        return Layout(n=self._n, m=len(self._control_owner), **self._patterns, **by_stage)

    def _round_kinks(self, stages: list[StageValues], z: casadi.SX, parameters: casadi.SX) -> list[casadi.SX]:
        """Replace the stages' costs. Returns the input that holds the widths, if there is one."""
        rounded = [round_kinks(stage.costs, z) for stage in stages]
        self.kinks = max(each.widths.numel() for each in rounded)
        if not self.kinks:
            return []
        widths, moves, self.switches = (
            casadi.SX.sym("widths", self.kinks),
            casadi.SX.sym("moves", z.numel()),
            [],
        )
        for k, (costs, switches, own) in enumerate(rounded):
            stages[k] = stages[k]._replace(costs=casadi.substitute(costs, own, widths[: own.numel(), 0]))
            reach = casadi.densify(casadi.fabs(casadi.jacobian(switches, z)) @ moves)
            self.switches.append(casadi.Function("switches", [z, parameters, moves], [switches, reach]))
        return [widths]

    def _row_values(self, stage: StageValues) -> tuple[casadi.SX, np.ndarray]:
        """The constraints in their places, and the kind of each."""
        values, kind = casadi.SX.zeros(len(self._row_owner)), np.zeros(len(self._row_owner), np.int8)
        for index, (start, group) in enumerate(zip(self._group_start, _row_groups(stage), strict=False)):
            kind[start : start + group.numel()] = INEQUALITY if index % 2 else EQUALITY
            for offset, value in enumerate(group.nonzeros()):
                values[int(start) + offset] = casadi.SX(value)
        return values, kind

    def _constraints(
        self, values: casadi.SX, kind: np.ndarray, terms: SwitchedTerms, symbols: _Symbols
    ) -> _Rows:
        owner, jacobian = self._row_owner, _entries(terms.jacobian(terms.columns[1]))
        columns = _columns_by_row(sorted(jacobian), len(owner))
        looks = [(k == EQUALITY, tuple(c)) if c else None for k, c in zip(kind, columns, strict=True)]
        twins = find_twins(values, casadi.vertcat(symbols.z, symbols.parameters), owner, looks)
        owners = []
        for row, variables in enumerate(columns):
            listing = frozenset(owner[twins.leader == twins.leader[row]].tolist())
            # A limit on some players' controls is theirs alone, whoever else lists it.
            limited = self._limited_players(variables)
            owners.append(limited if limited and limited <= listing else listing)
        kind[twins.leader != np.arange(len(owner))] = ABSENT
        return _Rows(values, kind, jacobian, columns, twins, owners)

    def _limited_players(self, columns: list[int]) -> frozenset[int]:
        """Whose controls a row involves, if it involves no state."""
        on_controls = all(c >= self._n for c in columns)
        return frozenset(int(self._control_owner[c - self._n]) for c in columns if on_controls)

    def _row_layout(self, rows: _Rows, groups: list[frozenset[int]], delays: np.ndarray) -> dict[str, Any]:
        limited = [self._limited_players(columns) for columns in rows.columns]
        is_limit = [bool(some) and some <= owners for some, owners in zip(limited, rows.owners, strict=True)]
        bounded = [
            c[0] - self._n if limit and len(c) == 1 and rows.jacobian[row, c[0]].is_constant() else -1
            for row, (c, limit) in enumerate(zip(rows.columns, is_limit, strict=True))
        ]
        return {
            "kind": rows.kind,
            "delay": np.array([delays[columns].min(initial=NEVER) for columns in rows.columns], np.int32),
            "is_limit": np.array(is_limit, np.bool_),
            "bounded": np.array(bounded, np.int32),
            "group": _indices(map(groups.index, rows.owners)),
            "leader": _indices(rows.twins.leader),
            "ratio": rows.twins.ratio,
        }

    def _differentiate(
        self, stage: StageValues, rows: _Rows, terms: SwitchedTerms, symbols: _Symbols
    ) -> _Symbolic:
        n, z, (costs, constraints) = self._n, symbols.z, terms.columns
        gradients, lagrangians, curved = [], [], set()
        for player, cost in enumerate(casadi.vertsplit(symbols.discount * costs)):
            own_costates = symbols.costates[player * n : (player + 1) * n]
            lagrangian = cost + casadi.dot(own_costates, stage.next_state)
            for row in np.flatnonzero(rows.kind != ABSENT).tolist():
                if player in rows.owners[row]:
                    lagrangian -= symbols.multipliers[row] * constraints[row]
            lagrangians.append(lagrangian)
            gradients.append(casadi.densify(terms.gradient(cost)))
            pattern = casadi.jacobian_sparsity(gradients[-1], z).get_triplet()
            curved |= {(player, *at) for at in zip(*pattern, strict=True)}
        hessian: dict[Entry, Any] = {}
        for player, matrix in enumerate(terms.hessians(lagrangians)):
            hessian |= {(player, *at): value for at, value in _entries(matrix).items()}
        defect = stage.next_state - symbols.following[:n]
        values = [symbols.discount * stage.costs, defect, casadi.vertcat(*gradients)]
        return _Symbolic(values, _entries(casadi.jacobian(stage.next_state, z)), hessian, curved)

    def _variable_delays(self, dynamics: list[Entry]) -> np.ndarray:
        """For each entry of z, the stages that pass before a control first affects it."""
        delay = np.array([NEVER] * self._n + [0] * len(self._control_owner), np.int64)
        rows, columns = np.array(dynamics, int).reshape(-1, 2).T
        for _ in range(self._n):
            np.minimum.at(delay, rows, delay[columns] + 1)
        return delay


def _dense_blocks(entries: set[Entry]) -> list[list[Entry]]:
    """The smallest dense diagonal blocks that cover the (player, row, column) entries."""
    from scipy.cluster.hierarchy import DisjointSet  # slow to import

    variables = DisjointSet((player, v) for player, *pair in sorted(entries) for v in pair)
    for player, row, column in entries:
        variables.merge((player, row), (player, column))
    blocks = sorted(map(sorted, variables.subsets()))
    return [[(player, row, column) for player, row in block for _, column in block] for block in blocks]


def _row_groups(stage: StageValues) -> list[casadi.SX]:
    return [group for pair in zip(stage.equalities, stage.inequalities, strict=True) for group in pair]


def _entries(matrix: casadi.SX) -> dict[Entry, Any]:
    positions = zip(*matrix.sparsity().get_triplet(), strict=True)
    return {at: v for at, v in zip(positions, matrix.nonzeros(), strict=True) if not v.is_zero()}


def _gather(values: dict[Entry, Any], pattern: list[Entry]) -> casadi.SX:
    return casadi.vertcat(casadi.SX(0, 1), *(casadi.SX(values.get(entry, 0.0)) for entry in pattern))


def _columns_by_row(pattern: Iterable[Entry], rows: int) -> list[list[int]]:
    columns: list[list[int]] = [[] for _ in range(rows)]
    for row, column in pattern:
        columns[row].append(column)
    return columns


def _indices(values: Iterable[int]) -> Indices:
    return np.fromiter(values, np.uint32)


def _unzip(entries: list[Entry], width: int) -> Indices:
    return np.array(entries, np.uint32).reshape(-1, width).T.copy()


def _starts(lengths: Iterable[int]) -> Indices:
    return _indices(np.cumsum([0, *lengths]))
