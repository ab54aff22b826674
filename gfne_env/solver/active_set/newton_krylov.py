"""Newton's method with the true Jacobian, in which the gains move with the iterate.

A solution is a point whose LQ step is zero. That step takes the gains as fixed, and where they are sensitive
it leads away from the solution, however near it starts. Here the step itself is the residual. Its derivative
along a direction is a difference of two LQ solves, and a Krylov method needs nothing else (Knoll and Keyes,
"Jacobian-free Newton-Krylov methods").
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ...arrays import Floats
from ..core.krylov import Krylov
from . import tuning


class TooSensitive(Exception):
    """A Newton step would need more directions than were allowed."""


def newton_iterates(
    residual: Callable[[Floats], Floats], here: Floats, give_up_at: float = math.inf
) -> Iterator[tuple[Floats, float]]:
    """From zero, where the residual is `here`, yield each move and its residual's norm while that falls.

    Each is that of the last call of `residual`. The Jacobian is kept while its steps gain quickly. If it has
    been measured along `give_up_at` directions for one step, this raises TooSensitive.
    """
    move = np.zeros(len(here))

    def slope(direction: Floats) -> Floats:
        return (residual(move + tuning.DIFFERENCE * direction) - here) / tuning.DIFFERENCE

    jacobian, norms = Krylov(slope, len(here)), [math.inf, math.inf, float(np.linalg.norm(here))]
    while 0 < (norm := norms[-1]) < tuning.LEAST_GAIN * norms[-3]:
        known = jacobian.count
        step = jacobian.solve(
            -here, tuning.FORCING * norm, int(min(tuning.MOST_DIRECTIONS - known, give_up_at))
        )
        if jacobian.count - known >= give_up_at:
            raise TooSensitive
        if found := _search(residual, move, step, norm, may_halve=not known):
            move, here = found
            norms.append(float(np.linalg.norm(here)))
            yield move, norms[-1]
        elif not known:
            return
        if norms[-1] > tuning.QUICK_GAIN * norm or jacobian.count == tuning.MOST_DIRECTIONS:
            jacobian = Krylov(slope, len(here))


def _search(
    residual: Callable[[Floats], Floats], move: Floats, step: Floats, norm: float, may_halve: bool
) -> tuple[Floats, Floats] | None:
    """The move that Armijo's rule accepts along the step, and its residual."""
    length = 1 / max(np.abs(step).max(), 1.0)
    for _ in range(1 + may_halve * tuning.NEWTON_HALVINGS):
        there = residual(move + length * step)
        if np.linalg.norm(there) < (1 - tuning.SUFFICIENT_FALL * length) * norm:
            return move + length * step, there
        length /= 2
    return None
