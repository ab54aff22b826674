"""Open-loop play, in which all stages are merged. Its LQ solves take time and memory linear in the horizon.

Kernels reach these through the workspace's methods, so that a feedback solve compiles none of them.
"""

from functools import cached_property, partial
from itertools import chain

import numpy as np

from ...compiler.expressions.columns import SYMBOLIC
from ...compiler.kernels import Struct, entry, struct
from ...games import Game
from ...games.symbolic.layout import INEQUALITY, Approximation
from ..core.arrays import Shapes, Work, allocate
from ..core.workspace import Workspace, sizes_of
from .costate_sweep import Front, Maps, Substitutions, Sweep, sweep_backward, sweep_forward
from .independent_rows import Pushes, choose_independent_rows
from .least_eigenvector import eigenvector, least_eigenvalue
from .own_problems import OwnProblem, find_own_decrements, has_convex_stages, least_pivot
from .reachable import Reachable


@struct
class OpenLoop(Struct):
    """The arrays that an open-loop solve has beside the workspace's."""

    pushes: Pushes
    sweep: Sweep
    own: OwnProblem
    reach: Reachable


@entry(nogil=True)
def _backward(w: Work, arrays: OpenLoop) -> None:
    """Choose the rows to enforce, sweep, and test each player's second order. The gains stay zero."""
    policies, T = w.policies, len(w.controllable) - 1
    choose_independent_rows(w, arrays.pushes)
    if not sweep_backward(w, arrays.sweep):
        return
    w.singular_stage = -1
    for i in range(len(w.decrements)):
        is_convex = has_convex_stages(w, arrays.own, i)
        curvature = 1.0 if is_convex else least_pivot(w, arrays.own, arrays.reach, i, 0.0)
        for t in range(w.first, T):
            policies.curvature[t, i], policies.observed[t] = curvature, w.first


@entry()
def _forward(w: Work, arrays: OpenLoop) -> None:
    sweep_forward(w, arrays.sweep.substitutions)


@entry()
def _is_above(w: Work, arrays: OpenLoop, player: int, shift: float) -> bool:
    """Whether the least eigenvalue of the player's reduced Hessian is above `shift`."""
    return least_pivot(w, arrays.own, arrays.reach, player, shift) > 0.0


class OpenLoopWorkspace(Workspace):
    """A workspace whose LQ solves find open-loop equilibria."""

    def __init__(self, game: Game, once: bool) -> None:
        sizes = sizes_of(game)
        kinds = Pushes, Front, Substitutions, Reachable
        shapes: dict[type, Shapes] = {kind: kind.shapes(sizes) for kind in kinds}
        shapes[OwnProblem] = OwnProblem.shapes(sizes, max(game.control_sizes))
        super().__init__(game, once, merges=True, other_shapes=list(chain(*shapes.values())))
        pushes, front, substitutions, reach, own = (allocate(*pair) for pair in shapes.items())
        narrow, wide = Maps.of(sizes, 0), Maps.of(sizes, sizes.n)
        sweep = Sweep(narrow=narrow, wide=wide, front=front, substitutions=substitutions)
        self.arrays = OpenLoop(pushes=pushes, sweep=sweep, own=own, reach=reach)

    @cached_property
    def is_linear_with_inequalities(self) -> bool:
        """Whether the game has inequalities, and is its own LQ approximation at every point."""
        derivatives = self.game.derivatives
        if derivatives.may_have_kinks or not (self.all_rows == INEQUALITY).any():
            return False
        outputs = [Approximation._fields.index(name) for name in ("dynamics", "hessian", "jacobian")]
        with SYMBOLIC:  # z is the functions' first input
            return not any(f.jac_sparsity(out, 0).nnz() for f in derivatives.functions for out in outputs)

    def merge_backward(self) -> None:
        _backward(self, self.arrays)

    def merge_forward(self) -> None:
        _forward(self, self.arrays)

    def merge_decrements(self) -> None:
        find_own_decrements(self)

    def find_descents(self) -> None:
        """A failed pivot shows no useful direction, so find the reduced Hessian's least eigenvector."""
        k, policies = self.first, self.policies
        for player in np.flatnonzero(policies.curvature[k] <= 0).tolist():
            value = least_eigenvalue(partial(_is_above, self, self.arrays, player))
            if value is not None:
                own = self.layout.control_owner == player
                policies.curvature[k:-1, player] = value
                policies.descent[k:-1, own] = eigenvector(self, player, value)
