"""The constants of the scales, the units and the guess. "Tuned" is on examples/benchmarks/public_games."""

# The scales against which residuals are judged
PAPERS_CURVATURE = 20.0  # of the paper's costs in a control, so that on its game the tolerance is absolute
RESOLVABLE = 1e-4  # times the default tolerance, this is what long sums of large terms can still resolve
LEAST_SIZE = 1e-9  # a variable that stays below this is zero
LEAST_EXTENT = 1e-3  # where sizes are compared, a smaller one counts as this large. Tuned
LEAST_RANGE = 0.3  # of a variable, as a share of the widest or of the unit. Tuned

# The multiplier at which a row is given up, in its own scale, unless the user sets a price
PAPERS_PRICE = 1e6  # the paper's method only pushes on a row with it, to see what pushes back
DEFAULT_PRICE = 1e9  # beyond any true multiplier, with seven digits left for the costs

# Natural units. Those without a unit of their own are logarithms to base 2
WIDEST_SPREAD = 10  # of units that are left as written. At 16, a guess that does not move can pass the test
FARTHEST_UNIT = 9  # from 1, likewise. It leaves the public games as they are written
ROW_RANGE = 13  # a row within this of 1 is left as written, which costs four of the sixteen digits
UNIT_RESOLUTION = 20  # no unit is further below its variable's size, or rounding would pass for movement
OUTLIER = 3.0  # the misfit at which a term's weight begins to fall. Tuned
# By kind of term. A variable may range far beyond the scale of the dynamics' curvature, and an offset or a
# distant bound makes a size or a slack as large as one likes. Tuned
TERM_WEIGHTS = (1.0, 0.25, 1e-3, 1.0)
FIT_TOLERANCE = 1e-12  # on the squared residual, so that even the lightest terms are fitted
REWEIGHTINGS = 10  # tuned
ROUGH_STEPS, ROUGH_MARGIN = 3, 3.0  # of the first fit, whose verdict stands if it has that much room. Tuned

AMPLE_SOLVES = 300  # a search for the working set takes up to 80, and settling up to about 200

# Guesses, steps and linear systems
EXPLOSIVE_GROWTH = 1e3  # of a rollout in twice the time. A polynomial of degree 9 grows less
MUCH_THE_SAME = 0.1  # of each input's size. Units are powers of two, so such a change does not outdate them
SHORTEST_STEP = 2.0**-20  # twenty halvings, in search of a point at which the game is finite
SINGULAR_PIVOT = 1e-13  # relative to its column: some hundreds of times the machine's precision
