"""Equilibria of constrained dynamic games. The solver knows nothing of cars."""

from .best_reply import BestReply, best_replies
from .options import Options
from .solution import Constraint, Guess, Iteration, Multipliers, Residuals, Solution, Status
from .solver import Solver, solve

__all__ = [
    "BestReply",
    "Constraint",
    "Guess",
    "Iteration",
    "Multipliers",
    "Options",
    "Residuals",
    "Solution",
    "Solver",
    "Status",
    "best_replies",
    "solve",
]
