"""What kernels may say, against NumPy. It must mean the same compiled, checked and as plain Python."""

import math

import numpy as np
import pytest
from numba.core import config
from numpy.testing import assert_array_equal
from numpy.typing import NDArray

from gfne_env.compiler.kernels import (
    Matrix,
    Struct,
    Vector,
    call_method,
    clear,
    copy,
    entry,
    inner,
    kernel,
    struct,
)
from gfne_env.compiler.kernels.lanes import LANES, add_times, load, store, times

pytestmark = pytest.mark.every_mode
checked = pytest.mark.skipif(
    not (config.BOUNDSCHECK or config.DISABLE_JIT), reason="bounds are checked under `make test-modes`"
)
_ODD = 6364136223846793005


@struct
class Tally(Struct):
    count: int
    total: float
    is_open: bool
    unsigned: NDArray[np.uint32]
    small: NDArray[np.int8]

    def hear(self):
        if self.count < 0:
            raise LookupError(self.count)
        self.total += 0.5


@entry()
def shuffle(rows: Matrix, flat: Vector) -> int:
    copy(rows[1:3], flat[2:])
    clear(rows[0][1:99])
    rows[3, 0] = rows[1:].ravel()[5]
    copy(flat[1:], flat)
    return rows[2:].size + len(flat[len(flat) :]) + rows.shape[1]


def test_indices_slices_and_copies_are_numpys():
    rows, flat = np.arange(16.0).reshape(4, 4), -np.arange(11.0)
    expected, before = rows.copy(), flat.copy()
    expected[1:3], expected[0, 1:], expected[3, 0] = flat[2:10].reshape(2, 4), 0, flat[7]
    assert shuffle(rows, flat) == 12
    assert_array_equal(rows, expected)
    assert_array_equal(flat[1:], before[:-1])


@entry()
def mix(row: Vector, at: int) -> None:
    first = load(row, 0, LANES)
    store(row, 0, times(2.0, load(row, at, LANES)))
    store(row, at, add_times(first, 3.0, load(row, at, LANES)))


def test_lanes_are_values_and_not_views():
    row = np.arange(8.0)
    mix(row, 4)
    assert row.tolist() == [8, 10, 12, 14, 12, 16, 20, 24]


@inner
def inverse(x):
    return 1.0 / x


@entry()
def leave_domains(out: Vector, x: float) -> None:
    nothing = 0.0
    out[0], out[1], out[2] = inverse(nothing), math.sqrt(x), math.log(nothing)
    out[3], out[4], out[5] = (1e200 * x) ** 2, max(1.0, out[1]), nothing / float(len(out[:0]))


def test_floats_never_raise():
    leave_domains(out := np.zeros(6), -1)
    assert_array_equal(out, [np.inf, np.nan, -np.inf, np.inf, 1.0, np.nan])


@kernel
def scramble(key: int, factor: int) -> int:
    return key * factor


@entry()
def count_up(tally: Tally) -> int:
    tally.count, tally.is_open = tally.unsigned[0] - tally.unsigned[1], tally.small[0] * 100 > 127
    call_method(tally, "hear")
    return scramble(factor=_ODD, key=tally.small[0])


def test_integers_are_64_bits_wide_and_both_sides_see_a_structs_fields():
    tally = Tally(unsigned=np.array([5, 2], np.uint32), small=np.array([100], np.int8))
    key = count_up(tally)
    assert type(key) is int and key == (100 * _ODD + 2**63) % 2**64 - 2**63
    assert (tally.count, tally.total, tally.is_open) == (3, 0.5, True)
    tally.unsigned[0] = 0
    with pytest.raises(LookupError, match="-2"):
        count_up(tally)


@entry()
def entry_at(rows: Matrix, r: int, c: int) -> float:
    return rows[r, c]


@entry()
def slice_length(values: Vector, start: int, stop: int) -> int:
    return len(values[start:stop])


@entry()
def copy_tails(target: Vector, source: Vector, first: int) -> None:
    copy(target[first:], source[first:])


@checked
def test_whatever_leaves_an_array_is_caught():
    values = np.zeros(100)[50:56]  # so that what is not caught does no harm
    assert [slice_length(values, *ends) for ends in [(6, 6), (2, 99), (0, 0)]] == [0, 4, 0]
    for function, *arguments in [
        *((entry_at, values.reshape(2, 3), *at) for at in [(2, 0), (0, 3), (-1, 0), (1, -1)]),
        *((slice_length, values, *ends) for ends in [(7, 9), (-2, 6), (0, -1), (3, 2)]),
        (copy_tails, values, values[:5], 2),
        (mix, values, 3),
        (mix, values, -1),
    ]:
        with pytest.raises(IndexError, match="out of bounds"):
            function(*arguments)
