"""From Python to machine code. Nothing here knows of games.

`expressions/` compiles traced CasADi functions, and `kernels/` extends Numba for the solver's own loops.
"""
