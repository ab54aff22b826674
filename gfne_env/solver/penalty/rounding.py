"""How far the kinks of the costs are rounded off: by the barrier's share of each one's range."""

import casadi
import numpy as np

from ...arrays import Floats
from ...compiler.expressions.columns import SYMBOLIC
from ..core.workspace import Workspace
from . import tuning


def kink_ranges(work: Workspace) -> Floats:
    """For each kink, the mean distance from it along the point. If that is none, a unit's worth."""
    ranges, counts = np.zeros((2, len(work.rounding))), np.zeros(len(work.rounding))
    z = work.point.z * work.units.variable
    for run, switches in zip(work.game.runs, work.game.derivatives.switches, strict=False):
        if len(stages := z[max(run.start, work.first) : run.stop]):
            with SYMBOLIC:
                function: casadi.Function = switches.map(len(stages))
                values = function(stages.T, work.evaluator.parameters, work.units.variable)
            own = slice(switches.numel_out(0))
            ranges[:, own] += np.nan_to_num([np.abs(value.full()).sum(axis=1) for value in values])
            counts[own] += len(stages)
    distance, per_unit = ranges / np.maximum(counts, 1)
    return np.where(distance > tuning.ON_KINK * per_unit, distance, per_unit)
