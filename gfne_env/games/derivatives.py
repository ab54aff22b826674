"""Exact sparse derivatives of a traced game, from CasADi."""

from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any, NamedTuple

import casadi
import numpy as np

from .layout import EQUALITY, INEQUALITY, Indices, Layout
from .stages import StageRun, StageValues

Entry = tuple[int, ...]
NEVER = np.iinfo(np.int32).max


class _Symbolic(NamedTuple):
    """One run's derivatives; the sparse ones are keyed by position."""

    values: list[casadi.SX]  # costs, defect, gradient, constraints
    dynamics: dict[Entry, Any]
    hessian: dict[Entry, Any]
    jacobian: dict[Entry, Any]


class Derivatives:
    """For each run of stages, a function from a `Point`'s stage to the fields of an `Approximation`."""

    def __init__(self, runs: Sequence[StageRun], n: int, control_sizes: Sequence[int]) -> None:
        self._runs, self._n, self._control_sizes = runs, n, control_sizes
        players, size = len(control_sizes), n + sum(control_sizes)
        z, following = casadi.SX.sym("z", size), casadi.SX.sym("following", size)
        parameters = casadi.SX.sym("p", runs[0].function.numel_in(2))
        stages = [run.evaluate(z[:n], z[n:], parameters) for run in runs]

        self._counts = np.array([[group.numel() for group in _row_groups(stage)] for stage in stages])
        room = self._counts.max(axis=0)
        self._group_start = np.concatenate([[0], np.cumsum(room)])
        self._row_owner = np.repeat(np.arange(2 * players) // 2, room)
        costates = casadi.SX.sym("lambda", n * players)
        multipliers = casadi.SX.sym("gamma", len(self._row_owner))
        symbolic = [self._differentiate(stage, z, following, costates, multipliers) for stage in stages]

        self._dynamics = sorted(set().union(*(s.dynamics for s in symbolic)))
        self._supports = [list(s.jacobian) for s in symbolic]
        self._jacobian = sorted(set().union(*self._supports))
        self._hessian = sorted(set().union(*(s.hessian for s in symbolic), *self._outer_products()))
        self._functions = []
        for s in symbolic:
            costs, defect, gradient, constraints = s.values
            outputs = [costs, defect, _gather(s.dynamics, self._dynamics), gradient]
            outputs += [_gather(s.hessian, self._hessian), constraints, _gather(s.jacobian, self._jacobian)]
            inputs = [z, following, costates, multipliers, parameters]
            self._functions.append(casadi.Function("approximate", inputs, outputs, {"cse": True}))
        self._mapped: dict[tuple[int, int], casadi.Function] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_mapped": {}}

    def mapped(self, run: int, stages: int) -> casadi.Function:
        """A run's function over that many stages at once."""
        if (run, stages) not in self._mapped:
            self._mapped[run, stages] = self._functions[run].map(stages)
        return self._mapped[run, stages]

    def rows(self, player: int, kind: int) -> slice:
        """Where a player's equalities or inequalities stand among the rows."""
        group = 2 * player + (kind == INEQUALITY)
        return slice(int(self._group_start[group]), int(self._group_start[group + 1]))

    @property
    def sizes(self) -> tuple[int, int, int, int]:
        """The number of rows, then of entries in the dynamics, Hessians and constraint Jacobian."""
        return len(self._row_owner), len(self._dynamics), len(self._hessian), len(self._jacobian)

    def layout(self) -> Layout:
        n, sizes, row_count = self._n, self._control_sizes, len(self._row_owner)
        control_owner = np.repeat(np.arange(len(sizes)), sizes)
        variable_delay = self._variable_delays()
        shape = (self._runs[-1].stop, row_count)
        kind, delay = np.zeros(shape, np.int8), np.full(shape, NEVER, np.int32)
        is_limit = np.zeros(shape, np.bool_)
        for run, counts, support in zip(self._runs, self._counts, self._supports, strict=True):
            stages = slice(run.start, run.stop)
            for group, (start, count) in enumerate(zip(self._group_start, counts, strict=False)):
                kind[stages, start : start + count] = INEQUALITY if group % 2 else EQUALITY
            for row, columns in enumerate(_columns_by_row(support, row_count)):
                if columns:
                    owner = self._row_owner[row]
                    delay[stages, row] = variable_delay[columns].min()
                    is_limit[stages, row] = all(c >= n and control_owner[c - n] == owner for c in columns)
        position = {entry: k for k, entry in enumerate(self._hessian)}
        outer = self._outer_products()
        dynamics = np.array(self._dynamics, np.uint32).reshape(-1, 2).T.copy()
        hessian = np.array(self._hessian, np.uint32).reshape(-1, 3).T.copy()
        return Layout(
            n=n,
            m=sum(sizes),
            control_start=_starts(sizes),
            control_owner=_indices(control_owner),
            dynamics_row=dynamics[0],
            dynamics_column=dynamics[1],
            hessian_player=hessian[0],
            hessian_row=hessian[1],
            hessian_column=hessian[2],
            row_owner=_indices(self._row_owner),
            row_start=_starts(map(len, _columns_by_row(self._jacobian, row_count))),
            row_column=_indices(column for _, column in self._jacobian),
            outer_start=_starts(map(len, outer)),
            outer_entry=_indices(position[entry] for entries in outer for entry in entries),
            kind=kind,
            delay=delay,
            is_limit=is_limit,
        )

    def _differentiate(
        self, stage: StageValues, z: casadi.SX, following: casadi.SX, costates: casadi.SX, gamma: casadi.SX
    ) -> _Symbolic:
        n = self._n
        rows = casadi.SX.zeros(len(self._row_owner))
        for start, group in zip(self._group_start, _row_groups(stage), strict=False):
            for offset, value in enumerate(group.nonzeros()):
                rows[int(start) + offset] = casadi.SX(value)
        gradients = []
        hessian: dict[Entry, Any] = {}
        for player in range(stage.costs.numel()):
            cost = stage.costs[player]
            lagrangian = cost + casadi.dot(costates[player * n : (player + 1) * n], stage.next_state)
            for row in np.flatnonzero(self._row_owner == player).tolist():
                lagrangian -= gamma[row] * rows[row]
            gradients.append(casadi.densify(casadi.gradient(cost, z)))
            hessian |= {(player, *at): v for at, v in _entries(casadi.hessian(lagrangian, z)[0]).items()}
        values = [stage.costs, stage.next_state - following[:n], casadi.vertcat(*gradients), rows]
        dynamics, jacobian = (_entries(casadi.jacobian(f, z)) for f in (stage.next_state, rows))
        return _Symbolic(values, dynamics, hessian, jacobian)

    def _outer_products(self) -> list[list[Entry]]:
        """For each row, the Hessian entries that a penalty on it would touch."""
        columns = _columns_by_row(self._jacobian, len(self._row_owner))
        return [list(product([int(i)], c, c)) for i, c in zip(self._row_owner, columns, strict=True)]

    def _variable_delays(self) -> np.ndarray:
        """For each entry of z, the stages that pass before a control first affects it."""
        delay = np.array([NEVER] * self._n + [0] * sum(self._control_sizes), np.int64)
        rows, columns = np.array(self._dynamics, int).reshape(-1, 2).T
        for _ in range(self._n):
            np.minimum.at(delay, rows, delay[columns] + 1)
        return delay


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


def _starts(lengths: Iterable[int]) -> Indices:
    return _indices(np.cumsum([0, *lengths]))
