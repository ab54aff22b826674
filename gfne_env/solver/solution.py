"""What a solve starts from, and what it returns."""

import warnings
from dataclasses import dataclass, field, fields
from enum import StrEnum
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import Floats
from ..games import Game
from ..games.checks import finite_array
from ..games.symbolic.layout import Point
from .margins import Margins


class Status(StrEnum):
    """How a solve ended. `Solution.message` gives the particulars and a remedy."""

    CONVERGED = "converged"
    SMOOTHED = "smoothed"
    APPROXIMATE = "approximate"
    INFEASIBLE = "infeasible"
    SINGULAR = "singular"
    STALLED = "stalled"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    NON_FINITE = "non_finite"


class Phase(StrEnum):
    """A part of the method: "active_set", "approach", "finish", or "paper" for all of method="paper"."""

    ACTIVE_SET = "active_set"
    APPROACH = "approach"
    FINISH = "finish"
    PAPER = "paper"


class Iterate(NamedTuple):
    """What a callback sees. The arrays are copies.

    Attributes:
        phase: the one that is running.
        iterations: the LQ solves so far.
        states: (T + 1, n), which need not obey the dynamics yet.
        controls: (T, m).
        costs: (N,).
        residual: the largest relative one, with the gains that the phase is using.
    """

    phase: Phase
    iterations: int
    states: Floats
    controls: Floats
    costs: Floats
    residual: float


class Constraint(NamedTuple):
    """One constraint. All numbers count from 0.

    Attributes:
        stage: where T is the terminal stage.
        player: whose it is.
        index: its place among the player's constraints of this kind at that stage.
        kind: "equality" or "inequality".
    """

    stage: int
    player: int
    index: int  # type: ignore[assignment]
    kind: Literal["equality", "inequality"] = "inequality"


class Residuals(NamedTuple):
    """The largest residual of each group of the necessary conditions.

    Stationarity and complementarity are relative to each player's scale at each stage. The others are in the
    game's own units.

    Attributes:
        stationarity: of the players' Lagrangians, in their own controls and the states.
        dynamics: of the state equation.
        violation: of the constraints that the controls can affect.
        beyond_reach: the violation of those that they cannot.
        given_up: the violation of those that cost more than `violation_price` to keep.
        complementarity: of the inequalities and their multipliers.
        merit: the paper's merit function, which is a sum and not a maximum, in the units of the solve.
    """

    stationarity: float
    dynamics: float
    violation: float
    beyond_reach: float
    given_up: float
    complementarity: float
    merit: float

    @property
    def error(self) -> float:
        """The largest that more iterations could reduce, in those mixed units. See `Solution.residual`."""
        return max(self.stationarity, self.dynamics, self.violation, self.complementarity)


class Iteration(NamedTuple):
    """A row of the iteration table.

    Attributes:
        major: the number of the linearisation, from 1.
        minor: "F1", "F2", ... seek feasibility; "1", "2", ... change the working set; "S" is the approach.
        working_set: the inequalities that were held at zero.
        comment: how the major iteration ended.
        step_length: the share of the step that was taken, in the last row of a major iteration.
        merit: at the point that this step reached.
    """

    major: int
    minor: str
    working_set: tuple[Constraint, ...]
    comment: str = ""
    step_length: float | None = None
    merit: float | None = None


class Multipliers(NamedTuple):
    """The paper's lambda, mu, gamma and psi.

    Attributes:
        dynamics: lambda, (T, N, n).
        equality: mu, for each player (T + 1, its most equalities at a stage).
        inequality: gamma, likewise.
        policy: psi, (T, N, m); zero in a player's own controls and at the first stage.
    """

    dynamics: Floats
    equality: tuple[Floats, ...]
    inequality: tuple[Floats, ...]
    policy: Floats


class WarmStart(NamedTuple):
    """The solver's own arrays at a solution, for starting another solve there."""

    point: Point
    mode: NDArray[np.int8]

    def at(self, stages: slice | NDArray[np.int64]) -> "WarmStart":
        (z, costates, multipliers), mode = self
        return WarmStart(Point(z[stages], costates[stages], multipliers[stages]), mode[stages])


class Smoothing(NamedTuple):
    """The penalties of a smoothed solution, in the game's units. See penalty/penalties.py."""

    asked: float  # the option `smoothing`
    barrier: float  # which is more if the solve did not settle at that
    mu: Floats  # (T + 1, R)
    rho: Floats
    widths: Floats  # of the costs' kinks
    weight: float = 30.0  # a solution that was stored without it was solved again at this one


class SmoothedStart(WarmStart):
    """That of a smoothed solution, which starts another solve with the same penalties."""

    smoothing: Smoothing

    @classmethod
    def of(cls, iterate: WarmStart, smoothing: Smoothing) -> "SmoothedStart":
        start = cls(*iterate)
        start.smoothing = smoothing
        return start

    def at(self, stages: slice | NDArray[np.int64]) -> "SmoothedStart":
        mu, rho = self.smoothing.mu[stages], self.smoothing.rho[stages]
        return self.of(super().at(stages), self.smoothing._replace(mu=mu, rho=rho))


@dataclass(frozen=True, kw_only=True)
class Guess:
    """Where a solve starts. It need not obey the dynamics, nor the constraints.

    Attributes:
        states: (T + 1, n); the first is replaced by the true start. None rolls out the controls.
        controls: (T, m). None is zeros.
    """

    states: ArrayLike | None = None
    controls: ArrayLike | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """The outcome of a solve. Unless `converged`, it holds the best iterate, which is no equilibrium.

    Arrays begin at `first_stage`, and T below is the number of stages from there. Stage numbers in
    constraints, messages and `policy` are the game's.

    Attributes:
        status: how the solve ended.
        message: the particulars, and a remedy.
        phase: the one that produced it.
        states: (T + 1, n).
        controls: (T, m).
        gains: (T, m, n), the policy quasi-gradients. Zero in an open-loop solution.
        observed_stages: (T,), the stage whose state each gain multiplies: its own, unless stages are merged.
        costs: (N,).
        multipliers: of the dynamics, constraints and policies.
        residuals: of the necessary conditions, at this very point.
        residual: the largest of those that more iterations could reduce, all taken relative to the game's own
            scales. It is what `tolerance` judges, and what the message prints.
        finished: False if the iteration stalled, met a limit or could not go on, so that this is only its
            best iterate. From a start that breaks a constraint, the status is then still INFEASIBLE.
        active_set: the inequality constraints held at zero. A shared one is listed for each player.
        saddle_stages: for each player, the stages at which the second-order test fails.
        kink_stages: those among them at which it fails because a function is not twice differentiable there.
        smoothing: 0, or for the status SMOOTHED the largest product of an inequality and its multiplier.
        relative_smoothing: 0, or for that status what those products add up to over the stages, as a share
            of the range of each player's cost. It is the option `smoothing`, or more if that did not settle.
        worst_violation: the constraint that is broken most, if any is broken beyond tolerance.
        iterations: the number of LQ solves.
        log: the iteration table.
        history: for each iterate, its phase, the LQ solves so far and its largest relative residual.
        control_bounds: (2, T, m), the lower and upper limit that simple bounds set on each control.
        parameters: the game's for this solve, as one vector.
        margins: those of this solve in their full shapes, or None.
    """

    status: Status
    message: str
    phase: Phase
    first_stage: int
    states: Floats = field(repr=False)
    controls: Floats = field(repr=False)
    gains: Floats = field(repr=False)
    observed_stages: NDArray[np.int64] = field(repr=False)
    costs: Floats
    multipliers: Multipliers = field(repr=False)
    active_set: tuple[Constraint, ...] = field(repr=False)
    residuals: Residuals = field(repr=False)
    saddle_stages: tuple[tuple[int, ...], ...] = field(repr=False)
    smoothing: float
    worst_violation: Constraint | None
    iterations: int
    log: tuple[Iteration, ...] = field(repr=False)
    history: tuple[tuple[Phase, int, float], ...] = field(repr=False)
    parameters: Floats = field(repr=False)
    control_bounds: Floats = field(repr=False)
    margins: Margins | None = field(default=None, repr=False)
    residual: float = field(default=np.nan, repr=False)
    relative_smoothing: float = field(default=0.0, repr=False)
    finished: bool = field(default=True, repr=False)
    kink_stages: tuple[tuple[int, ...], ...] = field(default=(), repr=False)
    _warm_start: WarmStart = field(repr=False)
    _units: tuple[Floats, ...] | None = field(default=None, repr=False)  # see Workspace.use_natural_units
    _is_best_found: bool = field(default=False, repr=False)  # whether every phase ran, and none did better

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def converged(self) -> bool:
        """Whether the unsmoothed necessary conditions were found to hold at this very point."""
        return self.status is Status.CONVERGED

    @property
    def second_order(self) -> tuple[bool, ...]:
        """For each player, whether it is shown to be at a minimum at every stage: on no saddle or kink."""
        return tuple(not stages for stages in self.saddle_stages)

    def policy(self, stage: int, state: ArrayLike, clip: bool | None = None) -> Floats:
        """The joint control u* + K (x - x*). Far from the plan it may break constraints.

        Args:
            stage: of the game.
            state: (n,), at that stage, or where stages are merged at its entry of `observed_stages`.
            clip: whether to cut the control to `control_bounds`. None does not, and warns if it is outside.
        """
        k = stage - self.first_stage
        if not 0 <= k < len(self.controls):
            last = self.first_stage + len(self.controls) - 1
            raise ValueError(f"stage must be from {self.first_stage} to {last}, got {stage}")
        planned = self.states[self.observed_stages[k] - self.first_stage]
        control = self.controls[k] + self.gains[k] @ (finite_array(state, "state", planned.shape) - planned)
        within = np.clip(control, *self.control_bounds[:, k])
        if clip is None and not np.allclose(control, within, atol=1e-6):
            warnings.warn(
                "The affine policy is outside the bounds on the controls. Pass clip=True or clip=False, or "
                "solve again from this state with a RecedingHorizon.",
                stacklevel=2,
            )
        return within if clip else control

    def require_game(self, game: Game) -> None:
        """Raise a ValueError unless this could be a solution of `game`."""
        shape = (game.horizon - self.first_stage, game.control_size, game.state_size)
        if self.gains.shape != shape:
            raise ValueError(
                f"solution is not of this game: its gains have shape {self.gains.shape}, not {shape}"
            )

    def receded(self) -> WarmStart:
        """A guess for the same stages one step later, when a fixed look-ahead moves on."""
        last = len(self.controls)
        return self._warm_start.at(np.array([*range(1, last), last - 1, last]))


class _MadeWhenRead:
    """A seldom used field, which the solver leaves to a method of the solution's `_details`."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, solution: Any, kind: type) -> Any:
        if solution is None:
            return self
        return vars(solution).setdefault(self._name, getattr(solution._details, self._name)())


for _name in ("message", "costs", "multipliers", "margins", "active_set", "log", "history"):
    setattr(Solution, _name, _MadeWhenRead(_name))
