"""What an agent's actions came from."""

CONVERGED, SMOOTHED, INFEASIBLE = "converged", "smoothed", "infeasible"
UNFINISHED, COOPERATIVE, FALLBACK, EVASIVE = "unfinished", "cooperative", "fallback", "evasive"
BEST_FIRST = (CONVERGED, SMOOTHED, INFEASIBLE, UNFINISHED, COOPERATIVE, FALLBACK, EVASIVE)
