"""The arrays in which a game and its local LQ approximation reach the solver.

A stage's variables are z = (x, u). Constraints of all players share one list of rows: each player's
equalities, then its inequalities, with room for the most that any stage has. Arrays over stages have
T + 1 entries, the last for the terminal stage. Matrices are sparse, with one pattern for all stages.

A row belongs to a group of players, on all of whom its multiplier acts. Group i is player i alone, and the
later groups share constraints. Of the twin rows of a shared constraint, the solver sees the first.
"""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats

Indices = NDArray[np.uint32]  # unsigned, so that compiled loops skip the test for negative indices

ABSENT, EQUALITY, INEQUALITY = 0, 1, 2


class Layout(NamedTuple):
    """What does not change from point to point."""

    n: int
    m: int
    control_start: Indices  # (N + 1,) player i has controls control_start[i] .. control_start[i + 1] - 1
    control_owner: Indices  # (m,)
    dynamics_row: Indices  # entries of [A B]
    dynamics_column: Indices
    hessian_start: Indices  # (N + 1,) each player's entries
    hessian_player: Indices  # entries of the players' Lagrangian Hessians in z, both triangles
    hessian_row: Indices
    hessian_column: Indices
    row_diagonal: Indices  # for each of those, the entry on the diagonal in its row
    own_diagonal: Indices  # (m,) each control's diagonal entry in its owner's Hessian
    own_row: Indices  # (m, 2) the start and stop of the entries in that row
    block_start: Indices  # the Hessians of the costs alone, as independent dense blocks
    block_entry: Indices  # each block's entries, row by row
    row_owner: Indices  # (R,) the player who lists the row
    row_start: Indices  # (R + 1,) the constraint Jacobian, in compressed rows
    row_column: Indices
    jacobian_row: Indices  # the row of each entry
    outer_start: Indices  # (R + 1,) where the outer product of each row with itself falls in the Hessian
    outer_entry: Indices  # a block for each player to whom the row ever belongs
    members: NDArray[np.bool_]  # (groups, N)
    kind: Annotated[NDArray[np.int8], "stages rows"]  # ABSENT, EQUALITY or INEQUALITY
    delay: NDArray[np.int32]  # (T + 1, R) how many stages before a row any control can first affect it
    is_limit: NDArray[np.bool_]  # (T + 1, R) the row involves its owners' controls and nothing else
    bounded: NDArray[np.int32]  # (T + 1, R) the control of which the row is a simple bound, or -1
    group: Indices  # (T + 1, R)
    leader: Indices  # (T + 1, R) the row itself, or its first twin, in which case its own kind is ABSENT
    ratio: Floats  # (T + 1, R) the row's value over its leader's


class Point(NamedTuple):
    """An iterate: the paper's X and Lambda."""

    z: Annotated[Floats, "stages variables"]
    costates: Annotated[Floats, "stages players states"]  # lambda; zero at the terminal stage
    multipliers: Annotated[Floats, "stages rows"]  # mu and gamma


class Approximation(NamedTuple):
    """The LQ game around a point, in steps away from it."""

    costs: Floats  # (T + 1, N)
    defect: Floats  # (T + 1, n) f(x, u) minus the next state
    dynamics: Floats  # (T + 1, entries)
    gradient: Floats  # (T + 1, N, n + m) of the costs
    hessian: Floats  # (T + 1, entries) of the Lagrangians
    constraints: Floats  # (T + 1, R)
    jacobian: Floats  # (T + 1, entries)
