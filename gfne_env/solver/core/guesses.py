"""From a user's guess to the point at which a solve starts."""

import numpy as np

from ...compiler.kernels import entry
from ...games.checks import all_true, finite_array
from ...games.symbolic.layout import Point
from ..solution import Guess, SmoothedStart, Smoothing, Solution, Status, WarmStart
from . import tuning
from .arrays import Work
from .evaluation import approximate
from .workspace import Workspace

AnyGuess = Guess | Solution | WarmStart | None


def starting_point(work: Workspace, guess: AnyGuess, first: int) -> tuple[WarmStart, bool]:
    """The iterate that a guess stands for, and whether its states are still to be rolled out."""
    stages, (z, costates, multipliers) = len(work.controllable) - first, work.point
    shapes = (stages, *z.shape[1:]), (stages, *costates.shape[1:]), (stages, *multipliers.shape[1:])
    if isinstance(guess, Solution):
        passed, guess = first - guess.first_stage, guess._warm_start
        if passed > 0:
            guess = guess.at(slice(passed, None))
    if isinstance(guess, WarmStart):
        (z, costates, multipliers), mode = guess
        if (z.shape, costates.shape, multipliers.shape) != shapes or mode.shape != shapes[2]:
            raise ValueError(f"guess must be a solution of this game that covers stage {first} onward")
        return guess, False
    if not isinstance(guess, Guess | None):
        raise ValueError(f"guess must be a Guess or a Solution, got {type(guess).__name__}")
    guess, n = guess or Guess(), work.layout.n
    point = Point(*map(np.zeros, shapes))
    states, controls = point.z[:, :n], point.z[:-1, n:]
    if guess.controls is not None:
        controls[:] = finite_array(guess.controls, "guess.controls", controls.shape)
    if guess.states is not None:
        states[:] = finite_array(guess.states, "guess.states", states.shape)
    return WarmStart(point, np.zeros(shapes[2], np.int8)), guess.states is None


def smoothing_of(work: Workspace, guess: AnyGuess) -> Smoothing | None:
    """The penalties that a smoothed guess had, from the workspace's first stage on."""
    start = guess._warm_start if isinstance(guess, Solution) else guess
    if not isinstance(start, SmoothedStart) or start.smoothing.widths.shape != work.rounding.shape:
        return None
    return start.at(slice(work.first - len(work.controllable), None)).smoothing


def solution_nearby(
    work: Workspace, guess: AnyGuess, within: float = tuning.MUCH_THE_SAME
) -> Solution | None:
    """The guess, if it solves this subgame for a start and parameters `within` that share of these."""
    if not isinstance(guess, Solution) or guess.status not in (Status.CONVERGED, Status.SMOOTHED):
        return None
    parameters = work.evaluator.parameters
    start = (work.point.z[work.first] * work.units.variable)[: work.layout.n]
    if guess.first_stage != work.first or guess.parameters.shape != parameters.shape:
        return None
    changes = np.abs(np.concatenate([parameters - guess.parameters, start - guess.states[0]]))
    sizes = np.concatenate([np.abs(guess.parameters), np.abs(guess.states).max(axis=0)])
    return guess if (changes <= within * np.where(sizes > 0, sizes, tuning.LEAST_EXTENT)).all() else None


def fill_in_states(work: Workspace) -> bool:
    """Roll out the point's controls. If that explodes at someone's cost, hold the start and return False."""
    n, z = work.layout.n, work.point.z[work.first :]
    active = z.copy()
    active[:, :n] = z[0, :n]
    work.track(active, 0.0)
    if not all_true(np.isfinite(z)):  # the game's own rollout stays put where it leaves the dynamics' domain
        z[:] = active
        z[:, :n] = work.game.rollout(active[0, :n], active[:-1, n:], work.evaluator.parameters, work.first)
    if not _explodes(work):
        return True
    rolled_out = z.copy()
    is_finite, costs = approximate(work), work.costs()
    z[:] = active
    if not approximate(work) or (is_finite and (costs < work.costs()).all()):
        z[:] = rolled_out
        return True
    return False


@entry()
def _explodes(w: Work) -> bool:
    """Whether some state grows faster than any polynomial would, from the stage at which it leaves zero."""
    z, last = w.point.z, len(w.controllable) - 1
    for a in range(w.layout.n):
        began = w.first
        while began < last and z[began, a] == 0.0:
            began += 1
        early = late = 0.0  # how far it has got by a stage, and in twice the time
        for t in range(began, last + 1):
            early = max(early, abs(z[t, a]))
            for later in range(max(2 * t - began - 1, began), min(2 * t - began, last) + 1):
                late = max(late, abs(z[later, a]))
            if t >= began + 2 and late / tuning.EXPLOSIVE_GROWTH > early:
                return True
    return False
