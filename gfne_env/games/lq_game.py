"""A linear-quadratic game, given as matrices."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..compiler.expressions.columns import as_column
from .checks import finite_array, whole_number
from .game import Game
from .players import Bounds, Player
from .symbolic.tracing import Function


@dataclass(frozen=True, kw_only=True)
class LinearConstraint:
    """The rows `x @ state + u @ controls + offset`. A part that is left out is zero.

    Attributes:
        x: (rows, n).
        u: (rows, m), on the joint control.
        offset: (rows,).
        stages: those at which it applies, where T is the terminal stage. By default that is 0 .. T, or
            0 .. T - 1 if it involves controls.
    """

    x: ArrayLike | None = None
    u: ArrayLike | None = None
    offset: ArrayLike | None = None
    stages: Iterable[int] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.stages, Iterator):  # it is read for each player and each copy of the game
            object.__setattr__(self, "stages", tuple(self.stages))


@dataclass(frozen=True, kw_only=True)
class LQPlayer:
    """A player whose stage cost, in the state x and the joint control u, is

        x'Qx / 2 + u'Sx + u'Ru / 2 + q'x + r'u

    Any of B, R, Q, S, q and r may carry a leading axis of length T. A term that is left out is zero.

    Attributes:
        B: (n, own controls), how it moves the state.
        R: (m, m), or of the size of its own controls alone.
        Q: (n, n).
        S: (m, n).
        q: (n,).
        r: (m,).
        terminal_Q: (n, n). The terminal cost is x' terminal_Q x / 2 + terminal_q' x.
        terminal_q: (n,).
        equalities: LinearConstraints that hold at 0.
        inequalities: LinearConstraints that hold at 0 or above. One that several players list is shared.
        control_bounds: (lower, upper) on its own controls, as in Player.
        state_bounds: (lower, upper) on the whole state, likewise.
        name: for messages.
    """

    B: ArrayLike
    R: ArrayLike
    Q: ArrayLike | None = None
    S: ArrayLike | None = None
    q: ArrayLike | None = None
    r: ArrayLike | None = None
    terminal_Q: ArrayLike | None = None
    terminal_q: ArrayLike | None = None
    equalities: Sequence[LinearConstraint] = ()
    inequalities: Sequence[LinearConstraint] = ()
    control_bounds: Bounds | None = None
    state_bounds: Bounds | None = None
    name: str | None = None


class LQGame(Game):
    """The game x[t+1] = A x[t] + sum of B_i u_i[t] + drift, with quadratic costs.

    Args:
        A: (n, n), or (T, n, n).
        players: LQPlayers, in the order in which their controls stand in u.
        horizon: T, the number of stages at which the players act.
        drift: (n,), or (T, n).
        discount: the costs of stage t are multiplied by `discount ** t`, the terminal ones included.
        memory_limit: in bytes. The default is half of the machine's memory.
    """

    _arguments = ("A", "players", "horizon", "drift")
    _has_user_functions = False

    def __init__(
        self,
        *,
        A: ArrayLike,
        players: Sequence[LQPlayer],
        horizon: int,
        drift: ArrayLike | None = None,
        discount: float = 1.0,
        memory_limit: float | None = None,
    ) -> None:
        self._require_untraced()
        self.horizon = whole_number(horizon, "horizon")
        if (
            not isinstance(players, Sequence)
            or not players
            or not all(isinstance(p, LQPlayer) for p in players)
        ):
            raise ValueError(f"players must be a list of one or more LQPlayer objects, got {players!r}")
        names = [player.name or f"player {i}" for i, player in enumerate(players)]
        n = _width(A, "A")
        sizes = [_width(player.B, f"B of {name}") for player, name in zip(players, names, strict=True)]
        self.state_size, self.control_size = n, sum(sizes)
        blocks = [self._staged(A, "A", (n, n))]
        blocks += [
            self._staged(p.B, f"B of {k}", (n, m)) for p, k, m in zip(players, names, sizes, strict=True)
        ]
        blocks.append(self._staged(drift, "drift", (n,)))

        def dynamics(x: Any, u: Any, t: int) -> casadi.SX:
            return _sparse(np.column_stack([_at(block, t) for block in blocks])) @ as_column([x, u, 1.0])

        ends = np.cumsum(sizes)
        super().__init__(
            state_size=n,
            horizon=horizon,
            dynamics=_by_stage(dynamics, any(len(block) > 1 for block in blocks)),
            players=[
                self._player(player, name, slice(end - size, end))
                for player, name, size, end in zip(players, names, sizes, ends, strict=True)
            ],
            discount=discount,
            memory_limit=memory_limit,
        )
        self._remember(A=A, players=players, horizon=self.horizon, drift=drift)

    def _retrace(self, arguments: dict[str, Any], parameters: dict[str, Floats]) -> None:
        LQGame.__init__(self, **arguments)

    def _staged(self, value: ArrayLike | None, name: str, shape: tuple[int, ...]) -> Floats:
        """`value` with a leading axis of stages, of length 1 if it is the same at all of them."""
        if value is None:
            return np.zeros((1, *shape))
        array = finite_array(value, name)
        if array.shape not in (shape, (self.horizon, *shape)):
            raise ValueError(f"{name} must have shape {shape} or {(self.horizon, *shape)}, got {array.shape}")
        return array.reshape(-1, *shape)

    def _player(self, player: LQPlayer, name: str, own: slice) -> Player:
        n, m, size = self.state_size, self.control_size, int(own.stop - own.start)
        if _width(player.R, f"R of {name}") == size:
            own_R = self._staged(player.R, f"R of {name}", (size, size))
            R = np.zeros((len(own_R), m, m))
            R[:, own, own] = own_R
        else:
            R = self._staged(player.R, f"R of {name}", (m, m))
        shapes = {"Q": (n, n), "S": (m, n), "q": (n,), "r": (m,)}
        Q, S, q, r = (
            self._staged(getattr(player, k), f"{k} of {name}", shape) for k, shape in shapes.items()
        )
        final_Q, final_q = (
            np.zeros(shape) if value is None else finite_array(value, f"terminal_{k} of {name}", shape)
            for k, value, shape in (("Q", player.terminal_Q, (n, n)), ("q", player.terminal_q, (n,)))
        )

        def cost(x: Any, u: Any, t: int) -> casadi.SX:
            hessian = np.block([[_at(Q, t), _at(S, t).T], [_at(S, t), _at(R, t)]])
            return _quadratic(hessian, np.concatenate([_at(q, t), _at(r, t)]), as_column([x, u]))

        equalities, final_equalities = self._constraints(player.equalities, f"equalities of {name}")
        inequalities, final_inequalities = self._constraints(player.inequalities, f"inequalities of {name}")
        return Player(
            name=name,
            control_size=size,
            cost=_by_stage(cost, any(len(term) > 1 for term in (Q, S, R, q, r))),
            terminal_cost=lambda x: _quadratic(final_Q, final_q, as_column(x)),
            equalities=equalities,
            inequalities=inequalities,
            terminal_equalities=final_equalities,
            terminal_inequalities=final_inequalities,
            control_bounds=player.control_bounds,
            state_bounds=player.state_bounds,
        )

    def _constraints(self, given: Sequence[LinearConstraint], name: str) -> tuple[Function, Function]:
        """The stage function and the terminal function."""
        if not isinstance(given, Sequence) or not all(isinstance(c, LinearConstraint) for c in given):
            raise ValueError(f"{name} must be a list of LinearConstraint objects, got {given!r}")
        blocks = [self._rows(constraint, f"{name} [{k}]") for k, constraint in enumerate(given)]

        def rows(x: Any, u: Any, t: int) -> list[casadi.SX]:
            return [_sparse(matrix) @ as_column([x, u, 1.0]) for matrix, stages in blocks if t in stages]

        varies = any(isinstance(stages, set) and stages != {self.horizon} for _, stages in blocks)
        return _by_stage(rows, varies), lambda x: rows(x, np.zeros(self.control_size), self.horizon)

    def _rows(self, constraint: LinearConstraint, name: str) -> tuple[Floats, range | set[int]]:
        leading = constraint.u if constraint.x is None else constraint.x
        if leading is None:
            raise ValueError(f"{name} needs x, u or both")
        count = len(np.atleast_2d(finite_array(leading, name)))
        parts = []
        for field, width in (("x", self.state_size), ("u", self.control_size), ("offset", 1)):
            value = getattr(constraint, field)
            part = np.zeros((count, width)) if value is None else finite_array(value, f"{field} in {name}")
            part = part.reshape(-1, 1) if field == "offset" else np.atleast_2d(part)
            if part.shape != (count, width):
                raise ValueError(f"{field} in {name} must have shape {(count, width)}, got {part.shape}")
            parts.append(part)
        allowed = range(self.horizon if parts[1].any() else self.horizon + 1)
        if constraint.stages is None:
            return np.hstack(parts), allowed
        if not isinstance(constraint.stages, Iterable):
            raise ValueError(f"stages in {name} must be a list of stages, got {constraint.stages!r}")
        stages = {whole_number(stage, f"a stage in {name}", least=0) for stage in constraint.stages}
        if stages and max(stages) not in allowed:
            raise ValueError(f"{name} names stage {max(stages)}, but can apply only at 0 .. {allowed[-1]}")
        return np.hstack(parts), stages


def _width(matrix: ArrayLike, name: str) -> int:
    shape = finite_array(matrix, name).shape
    if len(shape) not in (2, 3) or 0 in shape:
        raise ValueError(f"{name} must be a matrix, or one matrix per stage, got shape {shape}")
    return shape[-1]


def _at(staged: Floats, stage: int) -> Floats:
    return staged[stage if len(staged) > 1 else 0]


def _by_stage(function: Callable[[Any, Any, int], Any], varies: bool) -> Function:
    """Hide `t` from a function that does not depend on it, so that it is traced once."""
    return function if varies else lambda x, u: function(x, u, 0)


def _sparse(matrix: Floats) -> casadi.DM:
    return casadi.sparsify(casadi.DM(matrix))


def _quadratic(hessian: Floats, gradient: Floats, z: casadi.SX) -> casadi.SX:
    return casadi.dot(z, _sparse(hessian / 2) @ z + casadi.DM(gradient))
