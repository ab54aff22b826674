"""Small dense linear algebra, in place. Rows that are added or multiplied whole are padded to whole lanes."""

import threading
from functools import cache

import numpy as np
import scipy.linalg
from llvmlite import binding as llvm
from numba.extending import get_cython_function_address
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from ...arrays import Floats
from ...compiler.kernels import Matrix, Struct, Vector, call_library, inner, kernel, struct
from ...compiler.kernels.lanes import LANES, add_times, load, store, times
from . import tuning

_TILE = 3 * LANES  # four rows of this width take 12 of AVX2's 16 registers
_LIMITING = threading.Lock()  # the number of BLAS threads belongs to the whole process

llvm.add_symbol("gfne_dsyev", get_cython_function_address("scipy.linalg.cython_lapack", "dsyev"))


@inner
def dot(x: Floats, y: Floats, size: int) -> float:
    total = 0.0
    for k in range(size):
        total += x[k] * y[k]
    return total


@inner
def add_row(out: Floats, factor: float, row: Floats) -> None:
    """out += factor * row."""
    at = 0
    while at + _TILE <= len(out):
        store(out, at, add_times(load(out, at, _TILE), factor, load(row, at, _TILE)))
        at += _TILE
    for rest in (at, at + LANES):
        if rest < len(out):
            store(out, rest, add_times(load(out, rest, LANES), factor, load(row, rest, LANES)))


@kernel
def multiply_add(out: Matrix, base: Matrix, left: Vector, down: int, along: int, right: Matrix) -> None:
    """out = base + L @ right, where L[r, k] = left[r * down + k * along]. Only `out`'s own size is used.

    Four rows of it at a time stay in registers. Past the last row, that one is computed again.
    """
    last, width = len(out) - 1, out.shape[1]
    tiled = width - width % _TILE
    for r0 in range(0, last + 1, 4):
        r1, r2, r3 = min(r0 + 1, last), min(r0 + 2, last), min(r0 + 3, last)
        a, b, c, d = left[r0 * down :], left[r1 * down :], left[r2 * down :], left[r3 * down :]
        for at in range(0, tiled, _TILE):
            A, B = load(base[r0], at, _TILE), load(base[r1], at, _TILE)
            C, D = load(base[r2], at, _TILE), load(base[r3], at, _TILE)
            for k in range(len(right)):
                row, j = load(right[k], at, _TILE), k * along
                A, B = add_times(A, a[j], row), add_times(B, b[j], row)
                C, D = add_times(C, c[j], row), add_times(D, d[j], row)
            store(out[r0], at, A), store(out[r1], at, B), store(out[r2], at, C), store(out[r3], at, D)
        for at in range(tiled, width, LANES):
            E, F = load(base[r0], at, LANES), load(base[r1], at, LANES)
            G, H = load(base[r2], at, LANES), load(base[r3], at, LANES)
            for k in range(len(right)):
                end, j = load(right[k], at, LANES), k * along
                E, F = add_times(E, a[j], end), add_times(F, b[j], end)
                G, H = add_times(G, c[j], end), add_times(H, d[j], end)
            store(out[r0], at, E), store(out[r1], at, F), store(out[r2], at, G), store(out[r3], at, H)


@kernel
def solve_in_place(M: Matrix, size: int, width: int, column_scale: Vector) -> int:
    """Gauss-Jordan elimination of M[:size, :width]; columns `size` onward become the solutions.

    Returns -1, or the first unknown that the equations do not determine.
    """
    width = (width + LANES - 1) // LANES * LANES
    for c in range(size):
        column_scale[c] = 0.0
    for r in range(size):
        row, largest = M[r], 0.0
        for c in range(size):
            largest = max(largest, abs(row[c]))
        if largest > 0.0:
            inverse = 1.0 / largest
            for c in range(size):
                column_scale[c] = max(column_scale[c], abs(row[c] * inverse))
            for c in range(0, width, LANES):
                store(row, c, times(inverse, load(row, c, LANES)))
    for k in range(size):
        best = k
        for r in range(k + 1, size):
            if abs(M[r, k]) > abs(M[best, k]):
                best = r
        if not abs(M[best, k]) > tuning.SINGULAR_PIVOT * column_scale[k]:
            return k
        inverse, start = 1.0 / M[best, k], k // LANES * LANES  # the columns before are done with
        for c in range(start, width, LANES):
            scaled = times(inverse, load(M[best], c, LANES))
            store(M[best], c, load(M[k], c, LANES))
            store(M[k], c, scaled)
        for r in range(size):
            if r != k and M[r, k] != 0.0:
                add_row(M[r][start:width], -M[r, k], M[k][start:])
    return -1


@struct
class Eigen(Struct):
    """Room for the eigendecomposition of a symmetric matrix, in the top left corner of `matrix`."""

    matrix: Floats
    values: Floats
    room: Floats
    words: NDArray[np.int32]  # LAPACK's other arguments
    letters: NDArray[np.uint8]

    def __init__(self, most: int) -> None:
        words = np.array([0, most, 3 * most, 0], np.int32)
        super().__init__(
            matrix=np.zeros((most, most)),
            values=np.zeros(most),
            room=np.zeros(3 * most),
            words=words,
            letters=np.frombuffer(b"VL", np.uint8).copy(),
        )


@kernel
def decompose(eigen: Eigen, size: int) -> None:
    """The eigenvalues rise, and the matrix's rows become their vectors."""
    words, letters = eigen.words, eigen.letters
    words[0] = size
    call_library(
        "gfne_dsyev",
        (
            letters,
            letters[1:],
            words,
            eigen.matrix,
            words[1:],
            eigen.values,
            eigen.room,
            words[2:],
            words[3:],
        ),
    )


def lu_factor(matrix: Floats) -> tuple[Floats, NDArray[np.int32]]:
    """As SciPy's, but silent if the matrix is singular.

    It uses one core, because OpenBLAS's routine for several overflows a stack of 512 KB.
    """
    with _LIMITING, _openblas().limit(limits=1):
        return scipy.linalg.lapack.dgetrf(matrix)[:2]


@cache
def _openblas() -> ThreadpoolController:
    return ThreadpoolController().select(internal_api="openblas")


@kernel
def median(values: Vector) -> float:
    """By Hoare's selection, which reorders the values."""
    middle, low, high = len(values) // 2, 0, len(values) - 1
    while low < high:
        pivot, i, j = values[middle], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while pivot < values[j]:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = i if j < middle else low, j if middle < i else high
    if len(values) % 2:
        return values[middle]
    below = values[0]
    for k in range(middle):
        below = max(below, values[k])
    return (below + values[middle]) / 2
