"""Equilibria next to a known one.

Where a constraint binds over several stages, the other players' incentives depend on exactly which stages
those are, and several patterns can each be an equilibrium.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np

from ..games.layout import INEQUALITY
from .kernels.arrays import FREE, HELD
from .pivoting import Rule, pivot_to_solution
from .progress import Halt, Progress
from .solution import Residuals, WarmStart
from .workspace import Workspace

_PATIENCE = 4


def find_variants(work: Workspace, attempts: int) -> Iterator[Residuals]:
    """Leave the workspace at each new solution found by toggling one row of a known active set."""
    queue, seen = deque([work.save()]), {work.working_set()}
    while queue:
        known = queue.popleft()
        for stage, row in _rows_to_toggle(work, known):
            if (attempts := attempts - 1) < 0:
                return
            work.load(known)
            work.rows.mode[work.first + stage, row] = FREE if known.mode[stage, row] == HELD else HELD
            work.adopt_forces()
            work.progress = Progress(work.options)
            try:
                residuals = pivot_to_solution(work, Rule.BLOCK, _PATIENCE)
            except Halt:
                continue
            if residuals is not None and work.working_set() not in seen:
                seen.add(work.working_set())
                queue.append(work.save())
                yield residuals


def _rows_to_toggle(work: Workspace, known: WarmStart) -> list[list[int]]:
    """The active inequalities, and the same constraints a stage earlier and later."""
    inequality = work.layout.kind[work.first :] == INEQUALITY
    held = inequality & (known.mode == HELD)
    near = held.copy()
    near[1:] |= held[:-1]
    near[:-1] |= held[1:]
    return np.argwhere(near & inequality).tolist()
