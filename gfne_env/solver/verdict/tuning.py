"""The constants of the tests that a verdict must pass."""

# Kinks. Probes are shares of each variable's extent
NEAR_PROBE = 1e-5  # ten default tolerances, since a solution lies only that near its kink
FAR_PROBE = 1e-3  # a smooth function changes a hundred times as much over it
LEAST_EXTENT = 1e-2  # of a variable that hardly moves, in the units of the solve
LEAST_JUMP = 1e-9  # of the largest entry of its kind: well above rounding

DIVERGED = 1e5  # times the guess's size, or the unit. Natural units are right to about 1e3
INDIFFERENCE_PROBE = 0.1  # of a control's extent: far enough for a quartic cost to show
ROUNDING = 1e-12  # of a sum of costs
PLAINLY_WORSE = 0.1  # the mean rise in the players' costs. Smoothing adds about a hundredth
WIDE_SMOOTHING = 0.05  # a best reply gains 5 to 15% of the smoothing, as a share of the player's cost
