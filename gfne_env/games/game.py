"""A dynamic game, written as plain Python functions."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from typing import Any, Self

import casadi
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..compiler.expressions.columns import SYMBOLIC
from . import settings
from .checks import finite_array, whole_number
from .memory import require_memory
from .players import Player, SharedConstraint, parts_of
from .symbolic.constraint_rows import KINDS
from .symbolic.derivatives import Derivatives
from .symbolic.stages import StageRun
from .symbolic.tracing import STAGE_ARGUMENT, Function, Symbols, UserFunction
from .symbolic.verification import verify

_SETTINGS = ("discount", "parameters", "trust_region", "memory_limit", "player_names")
_TRACED = ("state_size", "horizon", "control_size", "control_sizes", "runs", "derivatives")


class _Definition(dict[str, Any]):
    """The arguments that a game was traced from. Copies share them, and pickle, which cannot store
    lambdas, leaves them out."""

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, ()

    def __deepcopy__(self, memo: Any) -> Self:
        return self


class Game:
    """The game x[t+1] = dynamics(x[t], u[t]) for t = 0 .. horizon - 1, with a cost for each player.

    The functions are traced here, once (once per stage for those that ask for `t`), and differentiated
    automatically. They are also called on a few plain numbers, to check what was traced.

    `parameters`, `discount`, `trust_region`, `memory_limit` and `player_names` may be assigned later. For any
    other change, `replace` makes a copy.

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
            over which the dynamics and constraints stay near their tangents. None or infinity sets no bound.
        memory_limit: in bytes. The default is half of the machine's memory.
    """

    _arguments: tuple[str, ...] = (
        "state_size",
        "horizon",
        "dynamics",
        "players",
        "shared",
    )  # that are traced
    _has_user_functions = True
    _varies = True  # whether its functions may differ by stage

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
        self._require_untraced()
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
        self.discount = settings.checked_discount(discount, self.horizon)
        self.player_names = tuple(player.name or f"player {i}" for i, player in enumerate(players))
        self.control_sizes = tuple(
            whole_number(player.control_size, f"control_size of {name}")
            for player, name in zip(players, self.player_names, strict=True)
        )
        self.control_size = sum(self.control_sizes)
        self.parameters: dict[str, Floats] = settings.Parameters(
            {k: finite_array(v, f"parameter {k!r}") for k, v in (parameters or {}).items()}
        )
        self._shapes = {name: value.shape for name, value in self.parameters.items()}
        self._parameter_count = sum(map(math.prod, self._shapes.values()))
        if reserved := {"x", "u", STAGE_ARGUMENT} & set(self.parameters):
            raise ValueError(f"a parameter cannot be called {min(reserved)!r}")
        self.trust_region = settings.checked_trust_region(trust_region, n).copy()
        self.memory_limit = settings.checked_memory_limit(memory_limit)
        self._remember(state_size=n, horizon=self.horizon, dynamics=dynamics, players=players, shared=shared)
        self._require_room_for_gains()
        with SYMBOLIC:
            self.runs = tuple(self._trace(dynamics, players, shared))
            self.derivatives = Derivatives(self.runs, n, self.control_sizes)

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, self._checked(name, value) if self._is_traced else value)

    def __delattr__(self, name: str) -> None:
        if self._is_traced and name in (*_TRACED, *_SETTINGS):
            raise AttributeError(
                f"a game's {name} cannot be deleted. game.replace(...) makes a changed copy."
            )
        super().__delattr__(name)

    def __setstate__(self, state: Any) -> None:
        attributes, slots = state if isinstance(state, tuple) else (state, {})
        vars(self).update(attributes)
        for name, value in slots.items():
            object.__setattr__(self, name, value)
        if "_shapes" not in attributes:  # pickled by version 0.1.0
            shapes = {name: value.shape for name, value in self.parameters.items()}
            vars(self).update(_shapes=shapes, _definition={}, parameters=settings.Parameters(self.parameters))
            self.trust_region = self.trust_region
        vars(self)["_parameter_count"] = sum(map(math.prod, self._shapes.values()))

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed, as in `game.replace(horizon=10)`.

        Its functions are traced again, unless all the changes could have been assigned, or are to the horizon
        of a game that never asks for `t`. A game that was unpickled has no functions left to trace.

        Args:
            changes: arguments of Game, or of LQGame for one of those. `parameters` that are not named stay.
        """
        if unknown := set(changes) - {*self._arguments, *_SETTINGS}:
            known = ", ".join((*self._arguments, *_SETTINGS))
            raise ValueError(f"replace cannot change {min(unknown)!r}. It takes {known}.")
        given = {**self.parameters, **(changes.get("parameters") or {})}
        parameters = {name: finite_array(value, f"parameter {name!r}") for name, value in given.items()}
        traced = {name: value for name, value in changes.items() if name in self._arguments}
        new = copy.copy(self)
        if set(traced) == {"horizon"} and not self._varies:
            new._set_horizon(whole_number(traced.pop("horizon"), "horizon"), changes.get("discount"))
        if traced or {name: value.shape for name, value in parameters.items()} != self._shapes:
            if not self._definition:
                raise ValueError("an unpickled game has no functions to trace again. Make it anew.")
            del vars(new)["derivatives"]
            vars(new).update({name: value for name, value in traced.items() if name in vars(new)})
            kept = {name: changes.get(name, getattr(self, name)) for name in ("discount", "memory_limit")}
            new._retrace(self._definition | traced | kept, parameters)
        inherited = {"trust_region": self.trust_region if np.isfinite(self.trust_region).any() else None}
        names = {} if "players" in changes else {"player_names": self.player_names}
        assigned = inherited | names | changes | {"parameters": settings.Parameters(parameters)}
        for name in set(assigned) & set(_SETTINGS):
            setattr(new, name, copy.copy(assigned[name]))
        return new

    def require_memory(self, needed: float) -> None:
        """Raise GameTooLargeError if `needed` bytes are more than the limit."""
        size = f"{self.horizon:,} stages, {self.state_size:,} states and {len(self.control_sizes)} players"
        require_memory(needed, self.memory_limit, f"A game of {size}")

    def parameter_vector(self, values: Mapping[str, ArrayLike] | Floats | None = None) -> Floats:
        """All parameters as one vector, with `values` in place of the defaults that it names.

        The `values` may also be such a vector already, which is only checked.
        """
        if isinstance(values, np.ndarray):
            return finite_array(values, "parameters", (self._parameter_count,))
        if (vector := settings.plain_vector({**self.parameters, **(values or {})}, self._shapes)) is not None:
            return vector
        merged = settings.checked_parameters(self.parameters, self._shapes)  # they may have changed in place
        for name, value in (values or {}).items():
            if name not in merged:
                raise ValueError(f"unknown parameter {name!r}; the game has {list(merged)}")
            merged[name] = finite_array(value, f"parameter {name!r}", self._shapes[name])
        return np.concatenate([np.zeros(0), *(value.ravel() for value in merged.values())])

    def parameter_values(self, vector: Floats) -> dict[str, Floats]:
        """The parameters by name, from a `vector` such as `Solution.parameters`."""
        pieces = np.split(vector, np.cumsum([math.prod(shape) for shape in self._shapes.values()], dtype=int))
        return {
            k: piece.reshape(shape) for (k, shape), piece in zip(self._shapes.items(), pieces, strict=False)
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

    @property
    def _is_traced(self) -> bool:
        return "_shapes" in vars(self) and "derivatives" in vars(self)

    def _require_untraced(self) -> None:
        if self._is_traced:
            raise AttributeError("a game is traced only once. game.replace(...) makes a changed copy.")

    def _remember(self, **arguments: Any) -> None:
        self._definition = _Definition(
            {k: list(v) if isinstance(v, list) else v for k, v in arguments.items()}
        )

    def _set_horizon(self, horizon: int, discount: float | None) -> None:
        settings.checked_discount(discount or self.discount, horizon)
        running, terminal = self.runs
        runs = running._replace(stop=horizon), terminal._replace(start=horizon, stop=horizon + 1)
        vars(self).update(horizon=horizon, runs=runs)
        self._require_room_for_gains()
        if self._definition:
            self._remember(**self._definition | {"horizon": horizon})

    def _require_room_for_gains(self) -> None:
        """With the value functions, that is enough to turn away a hopeless game before tracing it."""
        n, players = self.state_size, len(self.control_sizes)
        self.require_memory(8 * n * (self.horizon * (self.control_size + players) + n * players))

    def _retrace(self, arguments: dict[str, Any], parameters: dict[str, Floats]) -> None:
        Game.__init__(self, **arguments, parameters=parameters)

    def _checked(self, name: str, value: Any) -> Any:
        """What to store for an assignment to a traced game. Solvers' arrays are sized by what was traced."""
        if name == "parameters":
            settings.checked_parameters(value, self._shapes)
            return value  # its owner may go on changing it, so each solve checks it again
        checks: dict[str, Callable[[], Any]] = {
            "discount": lambda: settings.checked_discount(value, self.horizon),
            "trust_region": lambda: settings.checked_trust_region(value, self.state_size),
            "memory_limit": lambda: settings.checked_memory_limit(value),
            "player_names": lambda: settings.checked_names(value, len(self.control_sizes)),
        }
        if name in checks:
            return checks[name]()
        if name in _TRACED:
            if _is_same(value, getattr(self, name)):
                return getattr(self, name)
        elif name not in (*self._arguments, *Game._arguments) or _is_same(value, self._definition.get(name)):
            return value
        elif not type(self).__module__.startswith(f"{__package__}."):
            return value  # a subclass may keep its own `players`, say
        example = name if name in self._arguments else "players"
        raise AttributeError(
            f"a game's {name} cannot be assigned, because the game is already traced. "
            f"game.replace({example}=...) makes a changed copy."
        )

    def _trace(
        self, dynamics: Function, players: Sequence[Player], shared: Sequence[SharedConstraint]
    ) -> list[StageRun]:
        n, m, names = self.state_size, self.control_size, list(self.parameters)
        symbols, count = Symbols.of(n, m, self._shapes), len(players)

        def traced(stage: int, stop: int, move: casadi.SX, functions: list[list[UserFunction]]) -> StageRun:
            costs = [
                sum((f.trace(stage, symbols, size=1) for f in own), casadi.SX(0)) for own in functions[:count]
            ]
            listed = [[f.trace_rows(stage, symbols) for f in own] for own in functions[count:]]
            equalities, inequalities = listed[:count], listed[count:]
            rows = [
                [
                    casadi.vertcat(casadi.SX(0, 1), *(part[kind] for part in own + other))
                    for own, other in zip(*lists, strict=True)
                ]
                for kind, lists in zip(
                    KINDS, [(equalities, inequalities), (inequalities, equalities)], strict=True
                )
            ]
            return StageRun.of(stage, stop, symbols.inputs, move, costs, *rows)

        def functions_of(i: int, kind: str, at_end: bool) -> list[UserFunction]:
            """All that makes up player i's cost, equalities or inequalities, in the order of its rows."""
            sources: dict[str, Player | SharedConstraint] = {self.player_names[i]: players[i]}
            sources |= {f"shared constraint {k}": c for k, c in enumerate(shared) if i in owners[k]}
            own = slice(sum(self.control_sizes[:i]), sum(self.control_sizes[: i + 1]))
            parts = (parts_of(source, name, kind, at_end, n, own) for name, source in sources.items())
            return [
                UserFunction(*part, names, kind if kind in KINDS else None)
                for part in chain.from_iterable(parts)
            ]

        owners = [constraint.owners(self.player_names) for constraint in shared]
        motion = UserFunction(dynamics, "dynamics", ("x", "u"), names)
        running, terminal = (
            [functions_of(i, kind, at_end) for kind in ("cost", *KINDS) for i in range(len(players))]
            for at_end in (False, True)
        )
        varies = motion.varies or any(f.varies for own in running for f in own)
        self._varies = (
            varies or not self._has_user_functions or any(f.varies for own in terminal for f in own)
        )
        stride = 1 if varies else self.horizon
        runs: list[StageRun] = []
        for stage in range(0, self.horizon, stride):
            run = traced(stage, stage + stride, motion.trace(stage, symbols, size=n), running)
            if runs and runs[-1].same_functions(run):
                run = run._replace(start=runs.pop().start)
            runs.append(run)
        runs.append(traced(self.horizon, self.horizon + 1, casadi.SX.zeros(n), terminal))
        if self._has_user_functions:
            verify(chain([motion], *running, *terminal), symbols, self.parameters)
        return runs


def _is_same(value: Any, present: Any) -> bool:
    if isinstance(value, list | tuple) and isinstance(present, list | tuple):
        return len(value) == len(present) and all(map(_is_same, value, present))
    return value is present or (isinstance(value, int | float | np.number) and np.array_equal(value, present))
