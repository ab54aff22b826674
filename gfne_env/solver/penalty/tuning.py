"""The constants of the augmented Lagrangian method.

Costs are shares of the players' cost ranges, and weights are multiples of the inverse dual curvature
(normalisation.py), so none has a unit. A value with no other source was only tuned, on
examples/benchmarks/public_games and the freeway presets.
"""

# The first barrier and weight. A plain guess may have to pass through constraints; one that was chosen should
# stay on its side of them.
FROM_PLAIN_GUESS, FROM_CHOSEN_GUESS = (0.1, 2.0), (0.01, 50.0)
CROSSOVER_BARRIERS = (1e-3, 1e-5, 1e-8, 1e-12, 1e-16)  # at which the finish is tried

# The outer loop
BARRIER_FALL = 0.2  # in an iteration, as IPOPT's does by default
LATE_BARRIER, LATE_BARRIER_FALL = 1e-4, 0.03  # below the first, Newton's method keeps up with a faster fall
WEIGHT_GROWTH, URGENT_WEIGHT_GROWTH = 1.5, 5.0
ENOUGH_PROGRESS = 1 / 4**2  # in the squared constraint error, or growth is urgent: the customary quarter
MOST_WEIGHT = 1e6
INNER_STEPS = 12
LEAST_LEFT = 0.1  # of what a step promised, is taken to be still to gain after it
MOST_UNCONVERGED = 3  # inner loops in a row, after which the players are taken to be circling a kink
MOST_OUTER_ITERATIONS = 25  # between crossovers
STALE_TRAVEL = 1.0  # the dual curvatures are measured afresh after steps that were worth this much
OUTGROWN = 10.0  # the cost ranges are measured afresh when one step promises this much
NO_MOVE = 1e-16  # a step that promises less is rounding

# The penalties
DEFAULT_PRICE = 1e6  # times the multiplier that a player's whole cost range would pay for
LIMIT_PRICE = 1e3  # times that again: limits on the controls are given up only if they contradict each other
LIMIT_WEIGHT = 20.0  # breaking a limit on the controls opens no new way, and leads far from the true game
LEAST_DUAL, MOST_DUAL = 0.1, 100.0  # the dual iterate's range about the penalty's multiplier, as in IPOPT
VANISHING_BARRIER = 1e-10  # below it, the working set is chosen for the least residual

# Normalisation
STUCK_ROW = 1e-6  # a row that moves this much less than the most movable variable cannot move, for now
FEW_ROWS = 4  # of one player at a stage. More than that divide the stage's barrier among them
MOST_RANGE = 10.0  # times what the player pays
IDLE_RANGE = (
    0.02  # of what a stage would cost with every variable off by its size, if it pays next to nothing
)
LEAST_RANGE = 1e-9  # of its cost scale
TINY = 1e-290  # can still be multiplied without underflow

# The Hessians of a step
EXACT_SHARES = (0.0, 0.5, 0.75, 1.0)  # of the exact ones: reached at once, or after any failure one by one
NEWTONS_REACH = 0.1  # they are tried once a step promises less than this
LONGEST_WAIT = 5  # steps, before they are tried again
POOR_MODEL = 4  # halvings of a step, after which they are given up for a while
BLIND_MODEL = 2  # halvings, after which they are tried early
CURVATURE_SHARE = 0.3  # of the bound on the curvature of the dynamics and constraints, in the convex models
RUIZ_SWEEPS = 3  # each takes about the square root of what imbalance is left
LEAST_DAMPING, MOST_DAMPING = 1e-3, 1e12  # times the metric
DAMPING_FACTOR = 10.0  # Marquardt's

# The length of a step
OPPOSED_STEPS = -0.5  # the cosine between two steps below which the players are overshooting one another
SHORTEST_CAP, CAP_GROWTH = 0.02, 1.3
TOLERATED_EXCESS = 0.9  # of the predicted changes: for one player, Armijo's rule with 0.1
MOST_RISK = 0.3  # by which the others' moves may raise a player's cost in one step
RISKLESS_STEP = 1e-3  # a step this short is taken whatever it risks
FAINT_DISCOUNT = 0.1  # a subgame that counts less than this towards the whole is tested by itself
MOST_DEVIATION = 1.0  # of a rollout from its prediction, in the states' sizes
HALVINGS = 8
ROUNDING = 1e-13  # of a sum of costs
FLAT_SLOPE = 0.1  # of the first slope, which is near enough to a minimum along the step
BISECTION_WIDTH, SHORTEST_CUT = 0.05, 1e-6

# Settling, where no finish succeeds
SETTLING_PENALTIES = ((1e-3, 30.0), (1e-2, 3.0))  # barriers and weights at which the gains jump less and less
SETTLING_STEP = 0.7
SETTLED = 1e-6  # a step that promises less moves by about a thousandth
UNSETTLED = 1e-2  # an iteration that never comes below this has not settled at all
EXACT_SETTLING_STEPS, CONVEX_SETTLING_STEPS, RESTORING_STEPS = 60, 200, 12
UNAVERAGED_STEPS = 20  # of the convex ones, before their models are averaged
RESTORING_DAMPING = 1e3  # of steps that only restore feasibility. The weights rise by its square

# Leaving a saddle. Costs are shares of the player's cost scale
FIRST_GAIN = 1e-13  # that the first trial should promise: just above rounding
DOUBLINGS = 60  # from a guess of all zeros, that scale is itself next to nothing
MOST_LOOSENING = 0.1  # of the active rows' terms in the Lagrangian
UNSTUCK = 0.9999  # of a violation that no control could lessen at the saddle
KINK_NUDGE = 0.01  # of each control's extent: ten times the probes that find a kink
