"""A scenario as a game for the solver, and guesses for it."""
