"""Counting how often each working set has come up, to notice cycles."""

import numpy as np

from ...compiler.kernels import Ints, Struct, kernel, struct
from ..core.arrays import INACTIVE, Work

_CAPACITY = 1024  # sets. An attempt meets at most three for each change that it may make
# Odd constants of the SplitMix64 hash, as signed numbers.
_FIRST, _SECOND = -4658895280553007687, -7723592293110705685


@struct
class VisitedSets(Struct):
    """A set's key is the sum of a hash of each row's mode, so that a change of one row is a short sum."""

    known: int
    keys: Ints
    counts: Ints

    def __init__(self) -> None:
        super().__init__(keys=np.zeros(_CAPACITY, np.int64), counts=np.zeros(_CAPACITY, np.int64))


@kernel
def mode_key(position: int, mode: int) -> int:
    if mode == INACTIVE:
        return 0
    key = (4 * position + mode) * _FIRST
    key = (key ^ (key >> 29)) * _SECOND
    return (key ^ (key >> 32)) >> 16  # short enough that sums of them seldom overflow


@kernel
def set_key(w: Work) -> int:
    """Of the present working set."""
    modes, key = w.rows.mode.ravel(), 0
    for position in range(w.first * w.controllable.shape[1], len(modes)):
        if modes[position] != INACTIVE:
            key += mode_key(position, modes[position])
    return key


@kernel
def key_change(w: Work, position: int, mode: int) -> int:
    """What giving a row that mode adds to the key."""
    return mode_key(position, mode) - mode_key(position, w.rows.mode.ravel()[position])


@kernel
def visit(visits: VisitedSets, key: int, times: int) -> int:
    """Count that many more visits, which may be none, and return their number."""
    for k in range(visits.known):
        if visits.keys[k] == key:
            visits.counts[k] += times
            return visits.counts[k]
    if times and visits.known < _CAPACITY:
        visits.keys[visits.known], visits.counts[visits.known] = key, times
        visits.known += 1
    return times
