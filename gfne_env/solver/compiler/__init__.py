"""How the solver's Python becomes machine code: a few extensions of Numba. Nothing here knows of games."""

from .calls import call_code, call_library, call_method
from .kernels import entry, inner, kernel
from .structs import Struct, struct
from .views import Flags, Ints, Matrix, Vector, clear, copy

__all__ = [
    "Flags",
    "Ints",
    "Matrix",
    "Struct",
    "Vector",
    "call_code",
    "call_library",
    "call_method",
    "clear",
    "copy",
    "entry",
    "inner",
    "kernel",
    "struct",
]
