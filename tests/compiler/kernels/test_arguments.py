"""What Python may hand to a kernel."""

from typing import Annotated, NamedTuple

import numpy as np
import pytest

from gfne_env.arrays import Floats
from gfne_env.compiler.kernels import Ints, Struct, entry, struct

Grid = Annotated[Floats, "rows columns"]


class Margins(NamedTuple):
    left: Annotated[Floats, "rows"]
    counts: Ints


@struct
class Sheet(Struct):
    grid: Grid
    margins: Margins


@struct
class Column(Struct):
    values: Annotated[Floats, "rows"]


@entry()
def corner(sheet: Sheet, column: Column, weights: Grid) -> float:
    r, c = sheet.grid.shape
    return sheet.grid[r - 1, c - 1] * weights[r - 1, c - 1] + column.values[r - 1]


def sheet(grid=None, left=None, counts=None):
    margins = Margins(
        np.zeros(2) if left is None else left, np.zeros(1, np.int64) if counts is None else counts
    )
    return Sheet(grid=np.full((2, 3), 5.0) if grid is None else grid, margins=margins)


WRONG = [
    (np.ones((2, 3), np.float32), "must be an array of float64, got float32"),
    (np.ones((2, 3), np.int64), "must be an array of float64, got int64"),
    (np.ones((2, 3), ">f8"), "must be an array of float64, got >f8"),
    ([[1.0] * 3] * 2, "must be an array of float64, got list"),
    (np.ones(6), "must have rank 2"),
    (np.ones((3, 2)).T, "must be contiguous"),
    (np.broadcast_to(1.0, (2, 3)), "must be contiguous"),
    (np.zeros(49, np.uint8)[1:].view(float).reshape(2, 3), "must be contiguous and aligned"),
    (np.ones((1, 3)), "must have [12] rows"),
]


@pytest.mark.parametrize(("wrong", "message"), WRONG)
def test_a_wrong_array_is_refused_by_a_struct_and_by_an_entry(wrong, message):
    with pytest.raises((TypeError, ValueError), match=f"(Sheet.grid|Margins.left) {message}"):
        sheet(wrong)
    with pytest.raises((TypeError, ValueError), match=f"corner's weights {message}"):
        corner(sheet(), Column(values=np.ones(2)), wrong)
    assert corner(sheet(), weights=np.full((2, 3), 2.0), column=Column(values=np.ones(2))) == 11


def test_the_structs_of_a_call_must_be_of_the_right_kinds_and_of_one_size():
    column, weights = Column(values=np.ones(2)), np.ones((2, 3))
    for wrong in (column, None, weights):
        with pytest.raises(TypeError, match="needs a Sheet"):
            corner(wrong, column, weights)
    with pytest.raises(ValueError, match="column must have 2 rows, got 1"):
        corner(sheet(), Column(values=np.ones(1)), weights)
    with pytest.raises(TypeError, match="takes 3 arguments, got 2"):
        corner(sheet(), column)


def test_all_objects_of_a_struct_are_laid_out_alike():
    margins = sheet().margins
    with pytest.raises(TypeError, match=r"counts is view\(int64, 2\), not view\(int64, 1\)"):
        sheet(counts=np.zeros((1, 1), np.int64))
    with pytest.raises(TypeError, match="grid is None"):
        Sheet(margins=margins)
    with pytest.raises(TypeError, match=r"Sheet\.margins is annotated"):
        Sheet(grid=np.ones((2, 3)), margins=tuple(margins))


def test_a_struct_keeps_alive_the_arrays_that_kernels_see():
    column = Column(values=np.full(2, 7.0))
    column.values = None
    in_its_place = [np.zeros(2) for _ in range(9)]
    assert corner(sheet(), column, np.ones((2, 3))) == 12 and in_its_place
