"""The solver's settings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Literal, get_args

from ..games.checks import finite_array, whole_number

Method = Literal["auto", "smoothed", "paper"]
Information = Literal["feedback", "open-loop"]
SingularStages = Literal["constraint-to-go", "merge"]


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to solve.

    Attributes:
        method: "paper" is the paper's Algorithms 1 and 2 alone. "smoothed" first solves with smoothed
            complementarity, which needs no feasible guess, then finds the active set. "auto" tries the
            active set straight from the guess, and goes on as "smoothed" if that makes no progress.
        information: "feedback" for a GFQNE, "open-loop" for a generalized open-loop Nash equilibrium.
        singular_stages: what to do where a player's constraints outnumber what its controls can do at a
            stage: hand them back as a constraint-to-go, or merge stages as the paper does.
        convexify: leave the curvature of dynamics and constraints out of the smoothed phase. That steers
            it away from saddle points, which are equilibria too. None does so only if exact curvature
            fails, or from a warm start. The last phase is always exact.
        tolerance: on the largest residual of the necessary conditions.
        start_tolerance: on constraints that the start has already decided, which no control can affect.
        violation_price: the largest multiplier, for all players or for each. A constraint that costs more
            per unit to keep is broken instead, and the status is INFEASIBLE.
            None raises the price for as long as that helps.
        max_iterations: the most LQ solves, over all phases.
        time_limit: in seconds, checked before each LQ solve.
    """

    method: Method = "auto"
    information: Information = "feedback"
    singular_stages: SingularStages = "constraint-to-go"
    convexify: bool | None = None
    tolerance: float = 1e-6
    start_tolerance: float = 1e-5
    violation_price: float | Sequence[float] | None = None
    max_iterations: int = 1000
    time_limit: float | None = None

    def __post_init__(self) -> None:
        for name, kind in (
            ("method", Method),
            ("information", Information),
            ("singular_stages", SingularStages),
        ):
            if getattr(self, name) not in get_args(kind):
                raise ValueError(f"{name} must be one of {get_args(kind)}, got {getattr(self, name)!r}")
        whole_number(self.max_iterations, "max_iterations")
        price = self.violation_price
        if price is not None and not (finite_array(price, "violation_price") > 0).all():
            raise ValueError(f"violation_price must be positive, got {price!r}")
        for name in ("tolerance", "start_tolerance", "time_limit"):
            value = getattr(self, name)
            unset = value is None and name == "time_limit"
            if not unset and not (isinstance(value, Real) and 0 < float(value) < math.inf):
                raise ValueError(f"{name} must be a positive number, got {value!r}")
