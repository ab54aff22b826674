"""The solver's settings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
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
        # Whatever kinds of number were given, the solver sees Python's own.
        for name, check in _CHECKS.items():
            object.__setattr__(self, name, check(getattr(self, name), name))


_Check = Callable[[Any, str], Any]  # from a value and its name, to the value to keep


def _one_of(kind: Any) -> _Check:
    choices = get_args(kind)

    def check(value: Any, name: str) -> Any:
        if value not in choices:
            raise ValueError(f"{name} must be one of {choices}, got {value!r}")
        return value

    return check


def _or_none(check: _Check) -> _Check:
    return lambda value, name: None if value is None else check(value, name)


def _function(value: Any, name: str) -> Any:
    if not callable(value):
        raise ValueError(f"{name} must be a function of one Iterate, got {value!r}")
    return value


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


_CHECKS: dict[str, _Check] = {
    "method": _one_of(Method),
    "information": _one_of(Information),
    "singular_stages": _one_of(SingularStages),
    "callback": _or_none(_function),
    "max_iterations": whole_number,
    "accept_saddles": _flag,
    "rescale": _flag,
    "check_smoothness": _flag,
    "smoothing": positive_number,
    "tolerance": positive_number,
    "start_tolerance": positive_number,
    "convexify": _or_none(_flag),
    "violation_price": _or_none(_prices),
    "time_limit": _or_none(positive_number),
}


def changed(options: Options, changes: dict[str, Any]) -> Options:
    """The same as `replace`, but it checks only the changes. All the fields take as long as a short solve."""
    if not changes:
        return options
    new = object.__new__(Options)
    fields = vars(new)
    fields.update(vars(options))
    for name, value in changes.items():
        if name not in _CHECKS:
            return replace(options, **changes)  # which raises Python's own error
        fields[name] = _CHECKS[name](value, name)
    return new
