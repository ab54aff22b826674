"""Recognising a constraint that several players list, however each of them wrote it."""

from collections.abc import Sequence
from typing import NamedTuple

import casadi
import numpy as np

from ...arrays import Floats

_SIZES = np.logspace(-3, 4, 64)  # of the arguments that are tried, since a function may be piecewise
_LEAST_SAMPLES = 4  # inside a function's domain
_ROUNDING, _SLOPE_ROUNDING = 1e-9, 1e-6


Look = tuple[bool, tuple[int, ...]]  # whether a row is an equality, and its variables


class Twins(NamedTuple):
    """Row r is `ratio[r]` times row `leader[r]`, which is r itself unless an earlier player lists it too."""

    leader: np.ndarray
    ratio: Floats


def find_twins(rows: casadi.SX, inputs: casadi.SX, owner: np.ndarray, looks: Sequence[Look | None]) -> Twins:
    """Compare the rows' values at many points, since equal functions may be unequal expressions.

    Only rows whose `looks` agree are compared. A constant row has none.
    """
    twins = Twins(np.arange(len(owner)), np.ones(len(owner)))
    alike: dict[Look | None, list[int]] = {}
    for row, look in enumerate(looks):
        alike.setdefault(look, []).append(row)
    candidates = {look: rs for look, rs in alike.items() if look is not None and len(set(owner[rs])) > 1}
    if not candidates:
        return twins
    points = np.random.default_rng(0).standard_normal((inputs.numel(), len(_SIZES))) * _SIZES
    points = np.hstack([points, np.abs(points)])  # for roots and logarithms
    # In some units a variable's part in a value is lost to rounding. Its slope still tells the rows apart.
    slopes = casadi.jacobian(rows, inputs)
    evaluate = casadi.Function("rows", [inputs], [rows, slopes.nz[:]]).map(points.shape[1])
    sampled, sampled_slopes = (output.full().reshape(-1, points.shape[1]) for output in evaluate(points))
    slope_rows = np.array(slopes.sparsity().row())
    for (is_equality, _), members in candidates.items():
        for k, row in enumerate(members):
            for other in members[:k]:
                free = twins.leader[other] == other and owner[row] not in owner[twins.leader == other]
                ratio = _ratio(sampled[row], sampled[other]) if free else 0.0
                if (ratio > 0 or (ratio < 0 and is_equality)) and _mostly_agree(
                    sampled_slopes[slope_rows == row], ratio * sampled_slopes[slope_rows == other]
                ):
                    twins.leader[row], twins.ratio[row] = other, ratio
                    break
    return twins


def _mostly_agree(slopes: Floats, others: Floats) -> bool:
    """Slopes lose more digits than values do, so each need agree at only half of the points."""
    if slopes.shape != others.shape:  # one names a parameter that has no effect on it
        return True
    differ = np.abs(slopes - others) > _SLOPE_ROUNDING * np.abs(others)
    return bool((differ.sum(axis=1) <= np.isfinite(others).sum(axis=1) / 2).all())


def _ratio(values: Floats, others: Floats) -> float:
    """The constant by which `others` must be multiplied to give `values`, or 0 if there is none."""
    known = np.isfinite(values) & np.isfinite(others)
    values, others = values[known], others[known]
    if np.count_nonzero(others) < _LEAST_SAMPLES:
        return 0.0
    with np.errstate(all="ignore"):
        ratio = float(np.median(values[others != 0] / others[others != 0]))
        return ratio if np.allclose(values, ratio * others, rtol=_ROUNDING, atol=0) else 0.0
