"""Between the units in which a game was written and those in which it is solved. See equilibration.py.

With z = D z' for the variables, x = Dx x' for the states among them, and g = E g' for the rows, the solver
works on the primed quantities. A `direction` of 1 leads from them to the game's, and -1 leads back.
"""

from ...compiler.kernels import Matrix, Vector, entry, inner, kernel
from .arrays import Work


@inner
def _times(value: float, unit: float, direction: int) -> float:
    return value * unit if direction > 0 else value / unit


@kernel
def convert_columns(array: Matrix, units: Vector, direction: int) -> None:
    for r in range(len(array)):
        for c in range(array.shape[1]):
            array[r, c] = _times(array[r, c], units[c], direction)


@entry()
def convert_point(w: Work, direction: int) -> None:
    """z = D z', lambda = lambda' / Dx, gamma = gamma' / E."""
    point, units = w.point, w.units
    convert_columns(point.z[w.first :], units.variable, direction)
    for t in range(w.first, len(w.controllable)):
        convert_columns(point.costates[t], units.variable, -direction)
        for r in range(w.controllable.shape[1]):
            point.multipliers[t, r] = _times(point.multipliers[t, r], units.row[t, r], -direction)


@kernel
def convert_tracking(w: Work, direction: int) -> None:
    """Its reference as z, its gaps as x, and K = Du K' / Dx."""
    tracking, unit, n = w.tracking, w.units.variable, w.layout.n
    convert_columns(tracking.reference[w.first :], unit, direction)
    convert_columns(tracking.gaps[w.first :], unit, direction)
    for t in range(w.first, len(w.controllable)):
        for j in range(w.layout.m):
            for a in range(n):
                tracking.gains[t, j, a] = _times(tracking.gains[t, j, a], unit[n + j] / unit[a], direction)


@kernel
def rescale_approximation(w: Work) -> None:
    """From the game's units: [A B]' = [A B] D / Dx, H' = D H D, G' = G D / E, and the vectors likewise."""
    layout, lq, unit = w.layout, w.lq, w.units.variable
    convert_columns(lq.defect[w.first :], unit, -1)
    for t in range(w.first, len(w.controllable)):
        row_unit = w.units.row[t]
        convert_columns(lq.gradient[t], unit, 1)
        for k in range(lq.dynamics.shape[1]):
            lq.dynamics[t, k] *= unit[layout.dynamics_column[k]] / unit[layout.dynamics_row[k]]
        for k in range(lq.hessian.shape[1]):
            lq.hessian[t, k] *= unit[layout.hessian_row[k]] * unit[layout.hessian_column[k]]
        for r in range(len(row_unit)):
            lq.constraints[t, r] /= row_unit[r]
        for k in range(lq.jacobian.shape[1]):
            lq.jacobian[t, k] *= unit[layout.row_column[k]] / row_unit[layout.jacobian_row[k]]
