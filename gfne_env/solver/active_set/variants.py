"""Equilibria next to a known one.

Where a constraint binds over several stages, the other players' incentives depend on exactly which stages
those are, and several patterns can each be an equilibrium.
"""

from collections import deque
from collections.abc import Iterator
from itertools import product

import numpy as np

from ...arrays import Floats
from ...games.symbolic.layout import INEQUALITY
from ..core.arrays import ACTIVE, INACTIVE
from ..core.halts import OutOfBudget
from ..core.progress import Progress
from ..core.rows import adopt_modes
from ..core.workspace import Assessment, Workspace
from ..options import Options
from ..solution import WarmStart
from . import tuning
from .pivoting import pivot_to_solution


def find_variants(
    work: Workspace, progress: Progress, options: Options, price: Floats, attempts: int
) -> Iterator[Assessment]:
    """Leave the workspace at each new solution found by a small change to a known active set."""
    queue, seen = deque([work.save()]), {work.working_set()}
    while queue:
        known = queue.popleft()
        for mode in _nearby_modes(work, known):
            if (attempts := attempts - 1) < 0:
                return
            work.load(known._replace(mode=mode))
            adopt_modes(work, price)
            progress.begin(options)
            try:
                found = pivot_to_solution(work, progress, price, tuning.VARIANT)
            except OutOfBudget:
                continue
            if found is not None and work.working_set() not in seen:
                seen.add(work.working_set())
                queue.append(work.save())
                yield found


def _nearby_modes(work: Workspace, known: WarmStart) -> Iterator[np.ndarray]:
    """Each constraint's contacts a little earlier or later; then each toggled, at them or next to them."""
    inequality = work.layout.kind[work.first :] == INEQUALITY
    active = inequality & (known.mode == ACTIVE)
    for row, shift in product(np.flatnonzero(active.any(axis=0)), tuning.VARIANT_SHIFTS):
        mode, shifted = known.mode.copy(), np.flatnonzero(active[:, row]) + shift
        if shifted[0] >= 0 and shifted[-1] < len(active) and inequality[shifted, row].all():
            mode[active[:, row], row], mode[shifted, row] = INACTIVE, ACTIVE
            yield mode
    near = active.copy()
    near[1:] |= active[:-1]
    near[:-1] |= active[1:]
    for stage, row in np.argwhere(near & inequality):
        mode = known.mode.copy()
        mode[stage, row] = INACTIVE if active[stage, row] else ACTIVE
        yield mode
