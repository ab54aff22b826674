"""The solver's settings."""

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Literal, get_args

from ..games.checks import whole_number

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
            it away from saddle points, which are equilibria too. The last phase is always exact.
        tolerance: on the largest residual of the necessary conditions.
        start_tolerance: on constraints that the start has already decided, which no control can affect.
        violation_price: the largest multiplier. A constraint that costs more per unit to keep is broken
            instead, and the status is INFEASIBLE. None raises the price for as long as that helps.
        max_iterations: the most LQ solves, over all phases.
        time_limit: in seconds, checked before each LQ solve.
    """

    method: Method = "auto"
    information: Information = "feedback"
    singular_stages: SingularStages = "constraint-to-go"
    convexify: bool = False
    tolerance: float = 1e-6
    start_tolerance: float = 1e-5
    violation_price: float | None = None
    max_iterations: int = 1000
    time_limit: float | None = None

    def __post_init__(self) -> None:
        for name, kind in (("method", Method), ("information", Information), ("singular_stages", SingularStages)):
            if getattr(self, name) not in get_args(kind):
                raise ValueError(f"{name} must be one of {get_args(kind)}, got {getattr(self, name)!r}")
        whole_number(self.max_iterations, "max_iterations")
        for name in ("tolerance", "start_tolerance", "violation_price", "time_limit"):
            value = getattr(self, name)
            if value is None and name in ("violation_price", "time_limit"):
                continue
            if not isinstance(value, Real) or not 0 < float(value) < math.inf:
                raise ValueError(f"{name} must be a positive number, got {value!r}")

    def with_limits(self, max_iterations: int | None, time_limit: float | None) -> "Options":
        """These options with other limits, where any are given."""
        if max_iterations is None and time_limit is None:
            return self
        iterations = self.max_iterations if max_iterations is None else max_iterations
        return replace(self, max_iterations=iterations, time_limit=self.time_limit if time_limit is None else time_limit)
