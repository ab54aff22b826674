"""The second-order test of a smoothed solution: is each player's plan a strict local best reply?

The penalty's weight caps each row's stiffness in the LQ game. That rounds off the gains, but a player may
then seem to gain by a move that its constraint forbids. Here the others keep those gains, and the player
itself meets its rows with the barrier's whole stiffness, gamma^2 / mu.
"""

import numpy as np

from ...arrays import Floats
from ..core.workspace import Workspace
from . import tuning
from .penalties import Penalties


def find_reply_curvatures(work: Workspace, penalties: Penalties) -> None:
    """After an LQ solve with those penalties, test again each player who failed with the capped stiffness."""
    for player in np.flatnonzero(~(work.curvatures() > 0).all(axis=0)).tolist():
        if (curvatures := _reply_curvatures(work, _stiffness(work, penalties), player)) is not None:
            work.curvatures()[:, player] = curvatures


def _stiffness(work: Workspace, penalties: Penalties) -> Floats:
    """(T + 1, R). A row without a barrier is all but rigid where it acts."""
    count, stiffness = penalties.rows.count, np.zeros(work.controllable.shape)
    position, mu, gamma = penalties.rows.position[:count], penalties.mu[:count], penalties.multiplier[:count]
    give = np.where(mu > 0, mu / gamma**2, 0.0) + penalties.softness[:count] / tuning.RIGID
    stiffness.flat[position] = np.where(work.rows.curvature.flat[position] > 0, 1 / give, 0.0)
    return stiffness


def _reply_curvatures(work: Workspace, stiffness: Floats, player: int) -> Floats | None:
    """The least pivot at each stage of the player's own Riccati recursion, or None if one is not positive."""
    layout, n, last = work.layout, work.layout.n, len(work.controllable) - 1
    own = np.flatnonzero(layout.control_owner == player)
    value, curvatures = _stage_hessian(work, stiffness, player, last)[:n, :n], []
    for stage in range(last - 1, work.first - 1, -1):
        dynamics = np.zeros((n, n + layout.m))
        dynamics[layout.dynamics_row, layout.dynamics_column] = work.lq.dynamics[stage]
        # All of z, as a function of the state and the player's own controls.
        choice = np.eye(n + layout.m)[:, [*range(n), *(n + own)]]
        choice[n:, :n] = work.policies.K[stage, :, :n]
        choice[n + own, :n] = 0.0
        whole = _stage_hessian(work, stiffness, player, stage) + dynamics.T @ value @ dynamics
        form = choice.T @ whole @ choice
        try:
            factor = np.linalg.cholesky(form[n:, n:])
        except np.linalg.LinAlgError:
            return None
        coupling = np.linalg.solve(factor, form[n:, :n])
        value = form[:n, :n] - coupling.T @ coupling
        curvatures.append(np.diag(factor).min(initial=np.inf) ** 2)
    return np.array(curvatures[::-1])


def _stage_hessian(work: Workspace, stiffness: Floats, player: int, stage: int) -> Floats:
    """That of the player's Lagrangian, with the stiffness of its own rows."""
    layout, size = work.layout, work.layout.n + work.layout.m
    entries = slice(layout.hessian_start[player], layout.hessian_start[player + 1])
    hessian, slopes = np.zeros((size, size)), np.zeros((stiffness.shape[1], size))
    hessian[layout.hessian_row[entries], layout.hessian_column[entries]] = work.lq.hessian[stage, entries]
    slopes[layout.jacobian_row, layout.row_column] = work.lq.jacobian[stage]
    own_stiffness = stiffness[stage] * layout.members[layout.group[stage], player]
    return hessian + (slopes.T * own_stiffness) @ slopes
