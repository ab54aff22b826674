"""What an annotation says of an array. Kernels check nothing, so each array is checked on its way to them.

`NDArray[np.int8]` gives the dtype. `Annotated[Floats, "stages rows"]` gives the rank too, and names the axes.
Those of one name must be equally long throughout a struct, and throughout a call. `_` is of any length.
"""

from dataclasses import dataclass
from typing import Annotated, Any, get_args, get_origin

import numpy as np
from numpy.typing import NDArray

Vector = Annotated[NDArray[np.float64], "_"]
Matrix = Annotated[NDArray[np.float64], "_ _"]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

Lengths = dict[str, int]  # of axes, by name


@dataclass(frozen=True, slots=True)
class ArrayHint:
    label: str
    dtype: np.dtype[Any]
    axes: tuple[str, ...] | None

    def check(self, array: Any, lengths: Lengths) -> None:
        """Raise unless the array is as annotated. The lengths of its named axes join those already known."""
        if not isinstance(array, np.ndarray) or array.dtype != self.dtype:
            got = array.dtype if isinstance(array, np.ndarray) else type(array).__name__
            raise TypeError(f"{self.label} must be an array of {self.dtype}, got {got}")
        if not ((flags := array.flags).c_contiguous and flags.aligned):
            raise TypeError(f"{self.label} must be contiguous and aligned, got strides {array.strides}")
        if self.axes is None:
            return
        if array.ndim != len(self.axes):
            raise TypeError(f"{self.label} must have rank {len(self.axes)}, got shape {array.shape}")
        for axis, length in zip(self.axes, array.shape, strict=True):
            if axis != "_" and lengths.setdefault(axis, length) != length:
                raise ValueError(f"{self.label} must have {lengths[axis]} {axis}, got shape {array.shape}")


def array_hint(hint: Any, label: str) -> ArrayHint | None:
    """None if the annotation is not of an array with a dtype."""
    axes = None
    if get_origin(hint) is Annotated:
        hint, names = get_args(hint)[0], get_args(hint)[-1]
        axes = tuple(names.split())
    if get_origin(hint) not in (np.ndarray, NDArray):
        return None
    while get_args(hint):  # down to the scalar type
        hint = get_args(hint)[-1]
    return ArrayHint(label, np.dtype(hint), axes)


def agree(lengths: Lengths, others: Lengths, label: str) -> None:
    """Add a struct's lengths to those already known, with which they must agree."""
    if not lengths:
        lengths.update(others)
        return
    for axis, length in others.items():
        if lengths.setdefault(axis, length) != length:
            raise ValueError(f"{label} must have {lengths[axis]} {axis}, got {length}")
