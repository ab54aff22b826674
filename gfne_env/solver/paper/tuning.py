"""The constants of the line search, which the paper leaves open."""

SUFFICIENT_DECREASE = 1e-4  # the customary constant of Armijo's rule
SHORTEST_STEP = 1e-4  # after which the search has failed. Tuned on the paper's game
