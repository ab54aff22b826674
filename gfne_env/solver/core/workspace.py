"""The arrays of one solver, and Python's side of them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...arrays import Floats
from ...compiler.kernels import Ints
from ...games import Game
from ...games.checks import all_true
from ...games.settings import checked_trust_region
from ...games.symbolic.layout import ABSENT, EQUALITY, INEQUALITY, Point
from ..options import Options
from ..solution import Constraint, Residuals, WarmStart
from .arrays import (
    ACTIVE,
    Changes,
    Errors,
    Objective,
    Policies,
    RowOperations,
    RowStack,
    RowTreatment,
    Scales,
    Scratch,
    Shapes,
    Sizes,
    Step,
    Units,
    Wide,
    Work,
    allocate,
)
from .equilibration import Equilibration, find_units
from .evaluation import approximate, choose_rows, roll_out
from .evaluator import Evaluator
from .names import RowNames
from .units import convert_point

T = TypeVar("T")


class Assessment(NamedTuple):
    """The residuals at a point, and the relative forms by which it is judged."""

    residuals: Residuals
    error: float
    infeasibility: float  # the part of the error that is in the dynamics and constraints
    beyond_reach: float
    given_up: float

    def breaks_constraints(self, options: Options) -> bool:
        return self.beyond_reach > options.start_tolerance or self.given_up > options.tolerance


class Workspace(Work):
    """Allocated once for the game's whole horizon. It holds no settings.

    Args:
        game: a Game.
        once: whether it is for one solve only.
        merges: whether a subclass solves the LQ games.
        other_shapes: of the arrays that a subclass will add, which count against the memory limit.
    """

    def __init__(
        self, game: Game, once: bool, merges: bool = False, other_shapes: Shapes | None = None
    ) -> None:
        sizes = sizes_of(game)
        players, n, m = sizes.players, sizes.n, sizes.m
        game.require_memory(_bytes_needed(game, sizes, other_shapes or []))

        def new(kind: Any) -> Any:
            return allocate(kind, kind.shapes(sizes))

        self.game, self.names, self.evaluator = game, RowNames(game), Evaluator(game, once)
        layout, point = game.derivatives.layout(game.runs), self.evaluator.point
        rows, policies, scales, scratch = map(new, (RowTreatment, Policies, Scales, Scratch))
        policies.observed[:] = np.arange(sizes.stages)
        super().__init__(
            layout=layout,
            all_rows=layout.kind.copy(),
            levels=np.zeros(layout.kind.shape),
            controllable=np.zeros(layout.kind.shape, bool),
            units=Units(np.ones(n + m), np.ones(layout.kind.shape)),
            trust_region=np.zeros(n),
            rounding=self.evaluator.rounding,
            calls=self.evaluator.calls,
            tracking=self.evaluator.tracking,
            point=point,
            iterate=WarmStart(point, rows.mode),
            origin=Point(*map(np.zeros_like, point)),
            lq=self.evaluator.approximation,
            rows=rows,
            objective=new(Objective),
            policies=policies,
            feedback=new(Policies) if merges else policies,
            step=new(Step),
            decrements=np.zeros(players),
            psi=np.zeros((sizes.stages, players, m)),
            bounds=np.zeros((2, game.horizon, m)),
            scales=scales,
            errors=Errors(violations=np.zeros((2, 3))),
            changes=new(Changes),
            operations=new(RowOperations),
            stack=new(RowStack)._replace(weight=scales.weight),
            scratch=scratch,
            wide=Wide(*(a.reshape(len(a) // players, -1) for a in (scratch.V, scratch.VF, scratch.Y))),
        )
        self.merges = merges
        self.given_levels: Floats | None = None
        self._extras: dict[Any, Any] = {}

    def extra(self, kind: Callable[["Workspace"], T]) -> T:
        """The arrays of a phase, which are made as `kind(self)` when it first runs."""
        if kind not in self._extras:
            self._extras[kind] = kind(self)
        return self._extras[kind]

    def set_levels(self, levels: Floats | None) -> None:
        """(stages, R): from now on rows are measured from these, and those at minus infinity are absent."""
        self.given_levels, self.has_levels = levels, levels is not None
        if levels is not None:
            self.levels[self.first :] = levels
        choose_rows(self)

    def read_game(self) -> None:
        """Go back to the game's units, and take up what has been assigned to it since the last solve."""
        self.trust_region[:] = self.game.trust_region
        if not all_true(self.trust_region > 0.0):  # it was checked, but may have changed in place
            checked_trust_region(self.game.trust_region, self.game.state_size)
        self.evaluator.set_discount(self.game.discount)
        if self.is_rescaled:
            self.units.variable[:] = self.units.row[:] = 1.0
            self.is_rescaled = False

    def use_natural_units(self, known: tuple[Floats, ...] | None = None) -> None:
        """Change to the `known` ones, where () is the game's own, or to those of the approximated point."""
        self.is_rescaled = True  # so that they are reset, should this be interrupted
        if known:
            self.units.variable[:], self.units.row[self.first :] = known
        self.is_rescaled = find_units(self, self.extra(Equilibration)) if known is None else bool(known)
        if self.is_rescaled:
            self.trust_region /= self.units.variable[: self.layout.n]
            convert_point(self, -1)
            approximate(self)

    def converted(self, iterate: WarmStart, direction: int) -> WarmStart:
        """In the game's units, or for a `direction` of -1 back from them."""
        if not self.is_rescaled:
            return iterate
        z, costates, multipliers = iterate.point
        unit, row_unit = self.units.variable**direction, self.units.row[self.first :] ** direction
        return iterate._replace(
            point=Point(z * unit, costates / unit[: self.layout.n], multipliers / row_unit)
        )

    def save(self) -> WarmStart:
        z, costates, multipliers = self.point
        k = self.first
        point = Point(z[k:].copy(), costates[k:].copy(), multipliers[k:].copy())
        return WarmStart(point, self.rows.mode[k:].copy())

    def load(self, saved: WarmStart) -> None:
        k, (z, costates, multipliers) = self.first, self.point
        self.rounding.fill(0.0)
        (z[k:], costates[k:], multipliers[k:]), self.rows.mode[k:] = saved

    def restore(self, saved: WarmStart) -> None:
        self.load(saved)
        approximate(self)

    def track(self, reference: Floats, gains: Floats | float) -> None:
        """Set the point's z to a rollout of the true dynamics that follows a `reference` by those gains."""
        k, tracking = self.first, self.tracking
        tracking.reference[k:], tracking.gains[k:], tracking.gaps[k:] = reference, gains, 0.0
        roll_out(self)

    @property
    def last_solve(self) -> tuple[Any, ...]:
        """The arrays that `follow_policies` reads."""
        return (*self.lq, *self.policies, *self.rows, *self.operations)

    def assessment(self) -> Assessment:
        """A copy of what was last `found`."""
        found = self.errors
        absolute, (_, beyond_reach, given_up) = found.violations.tolist()
        residuals = Residuals._make(
            [found.stationarity, found.dynamics, *absolute, found.complementarity, found.merit]
        )
        return Assessment(residuals, found.error, found.infeasibility, beyond_reach, given_up)

    def costs(self) -> Floats:
        return np.add.reduce(self.lq.costs[self.first :])

    def working_set(self) -> tuple[Constraint, ...]:
        """The inequality constraints that are ACTIVE."""
        return self.names.inequalities(self.rows.mode[self.first :] == ACTIVE)

    def has_contacts(self) -> bool:
        """Whether an inequality is ACTIVE, other than one player's limit on its own controls."""
        k, layout = self.first, self.layout
        is_own_limit = layout.is_limit[k:] & (layout.members.sum(axis=1) == 1)[layout.group[k:]]
        return bool(((self.rows.mode[k:] == ACTIVE) & (layout.kind[k:] == INEQUALITY) & ~is_own_limit).any())

    def flat_controls(self, stage: int, player: int) -> Ints:
        """Those of the player's in which its cost has no curvature at that stage."""
        flat = self.lq.hessian[stage, self.layout.own_diagonal] == 0
        return np.flatnonzero(flat & (self.layout.control_owner == player))

    def violations(self) -> Floats:
        """By how much each row is broken, at the stages from `first` on."""
        g, kind = self.lq.constraints[self.first :], self.layout.kind[self.first :]
        return np.where(kind == EQUALITY, np.abs(g), np.maximum(-g, 0.0)) * (kind != ABSENT)

    def curvatures(self) -> Floats:
        """(stages, N), positive where the second-order test holds for the policies last found."""
        return self.policies.curvature[self.first : -1]

    def find_descents(self) -> None:
        """Bring `policies.descent` and its curvatures up to date, unless the LQ solve has, as it has here."""

    # Kernels call these, for a game that has no machine code.

    def interpret_derivatives(self) -> None:
        self.evaluator.evaluate(self.first)

    def interpret_rollout(self) -> None:
        self.evaluator.roll_out(self.first)


def sizes_of(game: Game) -> Sizes:
    rows, _, hessian_entries, _ = game.derivatives.sizes
    players, n, m = len(game.control_sizes), game.state_size, game.control_size
    return Sizes(game.horizon + 1, players, n, m, rows, hessian_entries, game.derivatives.groups)


def _bytes_needed(game: Game, sizes: Sizes, other_shapes: Shapes) -> float:
    point, approximation = Evaluator.shapes(game)
    kinds = (
        RowTreatment,
        Objective,
        Policies,
        Policies,
        Step,
        Changes,
        RowOperations,
        RowStack,
        Scratch,
        Scales,
    )
    shapes = [shape for kind in kinds for shape, _ in kind.shapes(sizes)]
    shapes += [shape for shape, _ in other_shapes]
    copies = 14  # of the point: the iterate, its origin, the guess, the best, the solution, and Anderson's
    return 8.0 * sum(map(math.prod, [*shapes, *approximation, *point * copies]))
