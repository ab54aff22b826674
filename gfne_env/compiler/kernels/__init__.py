"""How the solver's Python becomes machine code: a few extensions of Numba. Nothing here knows of games."""

from .annotations import Flags, Ints, Matrix, Vector
from .calls import call_code, call_library, call_method
from .linking import entry, inner, kernel
from .stopping import Stopped, stop_if_asked, stop_on
from .structs import Struct, struct
from .views import clear, copy

__all__ = [
    "Flags",
    "Ints",
    "Matrix",
    "Stopped",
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
    "stop_if_asked",
    "stop_on",
    "struct",
]
