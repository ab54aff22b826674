"""The solver's settings."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal, get_args

from ..games.checks import finite_array, positive_number, whole_number
from .solution import Iterate

Method = Literal["auto", "smoothed", "paper"]
Information = Literal["feedback", "open-loop"]
SingularStages = Literal["constraint-to-go", "merge"]


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to solve.

    Attributes:
        method: "auto" tries the active set straight from the guess; if that fails it approaches a solution
            with safeguards, and then finishes exactly. "smoothed" begins with the approach. "paper" is the
            paper's Algorithms 1 and 2 alone.
        information: "feedback" for a GFQNE, "open-loop" for a generalized open-loop Nash equilibrium.
        singular_stages: what to do where a player's constraints outnumber what its controls can do at a
            stage: hand them back as a constraint-to-go, or merge stages as the paper does.
        convexify: whether the approach steps by convex models of the costs alone, as iLQGames does. None
            begins so, and brings in the exact curvature as far as it can. The finish is always exact.
        accept_saddles: stop at a point where a player fails the second-order test. By default the solver
            leaves it along the negative curvature, and returns it only if it finds nothing better.
        rescale: solve in units that suit the game, where those that it was written in are far from them.
            Results are in the game's own units either way.
        check_smoothness: where the game has operations such as `abs` or `maximum`, test whether a solution
            lies on a kink of one. The second-order test says nothing there, and counts as failed.
        smoothing: how far a game is smoothed where no exact solution is found: what the barrier on a
            player's constraints adds up to over the stages, as a share of the range of its cost. Kinks of
            `abs`, `maximum` and `minimum` in the costs are rounded off by the same share. Less is nearer to
            exact, and slower.
        tolerance: on the largest residual of the necessary conditions, relative to each player's own scale
            at each stage.
        start_tolerance: on constraints that the start has already decided, which no control can affect.
        violation_price: the largest multiplier, for all players or for each. A constraint that costs more
            per unit to keep is broken instead, and the status is INFEASIBLE.
            None sets it about a million times the changes in the player's cost that matter.
        max_iterations: the most LQ solves, over all phases.
        time_limit: in seconds, checked before each LQ solve.
        callback: called with an `Iterate` at every iteration. An exception that it raises ends the solve.
    """

    method: Method = "auto"
    information: Information = "feedback"
    singular_stages: SingularStages = "constraint-to-go"
    convexify: bool | None = None
    accept_saddles: bool = False
    rescale: bool = True
    check_smoothness: bool = True
    smoothing: float = 3e-3
    tolerance: float = 1e-6
    start_tolerance: float = 1e-5
    violation_price: float | Sequence[float] | None = None
    max_iterations: int = 1000
    time_limit: float | None = None
    callback: Callable[[Iterate], object] | None = None

    def __post_init__(self) -> None:
        for name, kind in (
            ("method", Method),
            ("information", Information),
            ("singular_stages", SingularStages),
        ):
            if getattr(self, name) not in get_args(kind):
                raise ValueError(f"{name} must be one of {get_args(kind)}, got {getattr(self, name)!r}")
        if not (self.callback is None or callable(self.callback)):
            raise ValueError(f"callback must be a function of one Iterate, got {self.callback!r}")
        # Whatever kinds of number were given, the solver sees Python's own.
        for name, plain in _REQUIRED.items():
            object.__setattr__(self, name, plain(getattr(self, name), name))
        for name, plain in _OPTIONAL.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, plain(getattr(self, name), name))


def _flag(value: Any, name: str) -> bool:
    if getattr(value, "size", 1) != 1 or value not in (True, False):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def _prices(value: Any, name: str) -> float | tuple[float, ...]:
    prices = finite_array(value, name)
    if prices.ndim > 1 or not prices.size:
        raise ValueError(f"{name} must be one number, or one for each player, got {value!r}")
    if not (prices > 0).all():
        raise ValueError(f"{name} must be positive, got {value!r}")
    return tuple(prices.tolist()) if prices.ndim else float(prices)


_REQUIRED: dict[str, Callable[[Any, str], Any]] = {
    "max_iterations": whole_number,
    "accept_saddles": _flag,
    "rescale": _flag,
    "check_smoothness": _flag,
    "smoothing": positive_number,
    "tolerance": positive_number,
    "start_tolerance": positive_number,
}
_OPTIONAL: dict[str, Callable[[Any, str], Any]] = {
    "convexify": _flag,
    "violation_price": _prices,
    "time_limit": positive_number,
}
_USUAL = {"method", "max_iterations", "time_limit"}
_remembered = lru_cache(maxsize=1024, typed=True)(replace)


def changed(options: Options, changes: dict[str, Any]) -> Options:
    """Checking all the fields takes as long as a short solve, so the usual changes are remembered."""
    if not changes:
        return options
    if options.callback is None and changes.keys() <= _USUAL and changes.get("time_limit") is None:
        with suppress(TypeError):  # something is not hashable
            return _remembered(options, **changes)
    return replace(options, **changes)
