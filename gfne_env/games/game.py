"""A dynamic game, written as plain Python functions."""

from collections.abc import Mapping, Sequence
from itertools import chain

import casadi
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from .checks import finite_array, positive_number, whole_number
from .derivatives import Derivatives
from .memory import default_memory_limit, require_memory
from .players import KINDS, Player, SharedConstraint, parts_of
from .stages import StageRun
from .tracing import STAGE_ARGUMENT, SYMBOLIC, Function, UserFunction, entries

_LEAST_WEIGHT = 1e-280  # of a discounted cost, so that it can still be multiplied without underflow


class Game:
    """The game x[t+1] = dynamics(x[t], u[t]) for t = 0 .. horizon - 1, with a cost for each player.

    The functions are traced here, once (once per stage for those that ask for `t`), and differentiated
    automatically.

    Args:
        state_size: n, the length of the state.
        horizon: T, the number of stages at which the players act.
        dynamics: `(x, u) -> next state`; like a player's functions, it may ask for `t` and parameters.
            See `euler`, `rk4` and `stack`.
        players: in the order in which their controls stand in `u`.
        shared: constraints that several players keep together.
        discount: the costs of stage t are multiplied by `discount ** t`, the terminal ones included.
        parameters: names and default values. A solve can set other values without tracing again.
        trust_region: for each state, the most that one solver iteration may move it: about the distance
            over which the dynamics and constraints stay near their tangents. None sets no bound.
        memory_limit: in bytes. The default is half of the machine's memory.
    """

    def __init__(
        self,
        *,
        state_size: int,
        horizon: int,
        dynamics: Function,
        players: Sequence[Player],
        shared: Sequence[SharedConstraint] = (),
        discount: float = 1.0,
        parameters: Mapping[str, ArrayLike] | None = None,
        trust_region: ArrayLike | None = None,
        memory_limit: float | None = None,
    ) -> None:
        n = self.state_size = whole_number(state_size, "state_size")
        self.horizon = whole_number(horizon, "horizon")
        if (
            not isinstance(players, Sequence)
            or not players
            or not all(isinstance(p, Player) for p in players)
        ):
            raise ValueError(f"players must be a list of one or more Player objects, got {players!r}")
        if not isinstance(shared, Sequence) or not all(isinstance(c, SharedConstraint) for c in shared):
            raise ValueError(f"shared must be a list of SharedConstraint objects, got {shared!r}")
        self.discount = positive_number(discount, "discount", most=1)
        if self.discount**self.horizon < _LEAST_WEIGHT:
            raise ValueError(
                f"discount ** horizon is below {_LEAST_WEIGHT:g}, where floating point ends. Shorten the "
                "horizon: the last stages cannot matter to the first."
            )
        self.player_names = tuple(player.name or f"player {i}" for i, player in enumerate(players))
        self.control_sizes = tuple(
            whole_number(player.control_size, f"control_size of {name}")
            for player, name in zip(players, self.player_names, strict=True)
        )
        self.control_size = sum(self.control_sizes)
        self.parameters = {k: finite_array(v, f"parameter {k!r}") for k, v in (parameters or {}).items()}
        if reserved := {"x", "u", STAGE_ARGUMENT} & set(self.parameters):
            raise ValueError(f"a parameter cannot be called {min(reserved)!r}")
        self.trust_region = np.full(n, np.inf)
        if trust_region is not None:
            self.trust_region = finite_array(trust_region, "trust_region", (n,))
            if (self.trust_region <= 0).any():
                raise ValueError("trust_region must be positive")
        self.memory_limit = default_memory_limit() if memory_limit is None else float(memory_limit)
        # The gains and value functions alone: enough to turn away a hopeless game before tracing it.
        self.require_memory(8 * n * (self.horizon * (self.control_size + len(players)) + n * len(players)))
        with SYMBOLIC:
            self.runs = self._trace(dynamics, players, shared)
            self.derivatives = Derivatives(self.runs, n, self.control_sizes)

    def require_memory(self, needed: float) -> None:
        """Raise GameTooLargeError if `needed` bytes are more than the limit."""
        size = f"{self.horizon:,} stages, {self.state_size:,} states and {len(self.control_sizes)} players"
        require_memory(needed, self.memory_limit, f"A game of {size}")

    def parameter_vector(self, values: Mapping[str, ArrayLike] | None = None) -> Floats:
        """All parameters as one vector, with `values` in place of the defaults that it names."""
        merged = dict(self.parameters)
        for name, value in (values or {}).items():
            if name not in merged:
                raise ValueError(f"unknown parameter {name!r}; the game has {list(merged)}")
            merged[name] = finite_array(value, f"parameter {name!r}", merged[name].shape)
        return np.concatenate([np.zeros(0), *(value.ravel() for value in merged.values())])

    def parameter_values(self, vector: Floats) -> dict[str, Floats]:
        """The parameters by name, from a `vector` such as `Solution.parameters`."""
        pieces = np.split(vector, np.cumsum([value.size for value in self.parameters.values()], dtype=int))
        return {
            k: piece.reshape(v.shape) for (k, v), piece in zip(self.parameters.items(), pieces, strict=False)
        }

    def run_at(self, stage: int) -> StageRun:
        """The traced functions of a `stage`."""
        return next(run for run in self.runs if stage < run.stop)

    def rollout(self, start: Floats, controls: Floats, parameters: Floats, first_stage: int = 0) -> Floats:
        """The states that controls lead to. From the first that is not finite, the state stays put.

        Args:
            start: (n,), the state at `first_stage`.
            controls: (stages, m).
            parameters: as `parameter_vector` gives them.
        """
        states = [start]
        for stage, control in enumerate(controls, first_stage):
            with SYMBOLIC:
                following = self.run_at(stage).function(states[-1], control, parameters)[0].full().ravel()
            states.append(following if np.isfinite(following).all() else states[-1])
        return np.array(states)

    def _trace(
        self, dynamics: Function, players: Sequence[Player], shared: Sequence[SharedConstraint]
    ) -> list[StageRun]:
        n, m, names = self.state_size, self.control_size, list(self.parameters)
        x, u = casadi.SX.sym("x", n), casadi.SX.sym("u", m)
        columns = {name: casadi.SX.sym(name, value.size) for name, value in self.parameters.items()}
        symbols = {name: entries(columns[name], value.shape) for name, value in self.parameters.items()}
        symbols |= {"x": entries(x, (n,)), "u": entries(u, (m,))}
        inputs = [x, u, casadi.vertcat(casadi.SX(0, 1), *columns.values())]

        def traced(stage: int, stop: int, move: casadi.SX, functions: list[list[UserFunction]]) -> StageRun:
            count = len(players)
            costs = [
                sum((f.trace(stage, symbols, size=1) for f in own), casadi.SX(0)) for own in functions[:count]
            ]
            rows = [
                casadi.vertcat(casadi.SX(0, 1), *(f.trace(stage, symbols) for f in own))
                for own in functions[count:]
            ]
            return StageRun.of(stage, stop, inputs, move, costs, rows[:count], rows[count:])

        def functions_of(i: int, kind: str, at_end: bool) -> list[UserFunction]:
            """All that makes up player i's cost, equalities or inequalities, in the order of its rows."""
            sources: dict[str, Player | SharedConstraint] = {self.player_names[i]: players[i]}
            sources |= {f"shared constraint {k}": c for k, c in enumerate(shared) if i in owners[k]}
            own = slice(sum(self.control_sizes[:i]), sum(self.control_sizes[: i + 1]))
            parts = (parts_of(source, name, kind, at_end, n, own) for name, source in sources.items())
            return [UserFunction(*part, names) for part in chain.from_iterable(parts)]

        owners = [constraint.owners(self.player_names) for constraint in shared]
        motion = UserFunction(dynamics, "dynamics", ("x", "u"), names)
        running, terminal = (
            [functions_of(i, kind, at_end) for kind in ("cost", *KINDS) for i in range(len(players))]
            for at_end in (False, True)
        )
        varies = motion.varies or any(f.varies for own in running for f in own)
        stride = 1 if varies else self.horizon
        runs: list[StageRun] = []
        for stage in range(0, self.horizon, stride):
            run = traced(stage, stage + stride, motion.trace(stage, symbols, size=n), running)
            if runs and runs[-1].same_functions(run):
                run = run._replace(start=runs.pop().start)
            runs.append(run)
        return [*runs, traced(self.horizon, self.horizon + 1, casadi.SX.zeros(n), terminal)]
