"""The constants of the LQ solves. The two rank decisions were only tuned, on the games of the tests."""

# A control whose coefficient is less than this share of a row's largest has no say in it. Enforcing the row
# would take gains of the inverse size, and their squares would swamp the values.
LEAST_INFLUENCE = 1e-6
LEAST_NOVELTY = 1e-10  # a row of which less than this share is new repeats others, but for rounding

# Open loop. A smaller pivot waits for the stage before, which costs time, where taking it would cost digits.
# Each is a share of its equation's largest coefficient on the state. Tuned on chains of integrators and on
# unstable systems, in units up to 1,000 from the natural ones
LEAST_ROW_PIVOT = 1e-3  # its inverse enters the costates
LEAST_CONTROL_PIVOT = 1e-7  # its inverse is a gain, which may well be large
MOST_ADDED = 1e4  # to a player's value by solving one of its rows, relative to its stage cost's curvature
CLEAR_PIVOT = 1e-8  # of the entries that it was made from: a smaller one may have lost half of its digits

# The direction in which to leave an open-loop saddle
LARGEST_CURVATURE = 1e100  # the least eigenvalue is sought between this and its inverse
EIGENVALUE_TOLERANCE = 1e-4  # relative
INVERSE_ITERATIONS = 3  # each shrinks the other eigenvectors by that tolerance over their relative gap
ROW_GIVE = 1e-12  # the regularisation of a row, relative to its squared norm

IDLE_PIVOTS = 8  # in a row that change no fewer rows than the best, before block pivoting gives up. Tuned
