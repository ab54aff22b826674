"""The constants of the augmented Lagrangian method.

Costs are shares of the players' cost ranges, and weights are multiples of the inverse dual curvature
(normalisation.py), so none has a unit. A value with no other source was only tuned, on
examples/benchmarks/public_games and the freeway presets.
"""

# The first barrier and weight. A plain guess may have to pass through constraints; one that was chosen should
# stay on its side of them.
FROM_PLAIN_GUESS, FROM_CHOSEN_GUESS = (0.1, 2.0), (0.01, 50.0)
# For a second try, if the first left the constraints for where the game has no meaning: its steps promise
# more than OUTGROWN, or fail, while a constraint is broken by that share of its scale and has worsened.
WITHIN_CONSTRAINTS, FAR_OUTSIDE = (0.01, 1000.0), 0.1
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
JUMP_DAMPING = 1.0  # at which a short step of several players that still fails is taken untested
SHORT_STEP = 0.25  # several players' damping rises after one so short, up to the metric itself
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

# Settling. The movement of an iterate is about twice what the players would still gain by their steps
SETTLING_WEIGHT = 30.0  # at 300 the gains jump again, and at 3 the multipliers creep
PINNED = 1e-7  # of a row's scale: no barrier leaves a row that can move so near to zero
SETTLING_STEPS = 200
SETTLING_STEP = 0.7  # the longest that is safeguarded. Whole steps let the players' differences grow
ANDERSON_DEPTH = 5
ANDERSONS_REACH = 3e-3  # the movement below which steps are extrapolated
ANDERSONS_PATIENCE = 4  # idle steps, after which they are safeguarded again
PROGRESS = 0.7  # a step is idle unless the movement falls below this share of its least
DRIFTING = 0.8  # the cosine between two steps above which they keep their direction
MOST_IDLE, BARRIER_RISE = 7, 3.0
MOST_BARRIER = 0.3
LEAST_WEIGHT = 3.0  # it falls as the barrier rises
MOST_CONVEX_BARRIER = 0.01  # more would only cost accuracy, where the steps verify nothing
EXACT_RETRY = 0.01  # the fall in movement after which the exact Hessians are tried again
LINEAR_FALL, EXPONENTIAL_FALL = 0.3, 0.135  # the shares of a multiplier that each kind of fall leaves
RESTING = 3e-5  # the movement at which steps by convex models stop
USABLE = 3e-3  # the most that an approximate solution may have
INFEASIBLE_HANDICAP = 10.0  # on the movement of an iterate whose feasibility would have to be restored
RESTORING_STEPS, RESTORING_DAMPING = 8, 1e3  # the weights rise by the square of that damping

# Newton's method, where settling has verified nothing
NEWTON_WEIGHTS = (SETTLING_WEIGHT, 10.0, 3.0)  # each rounds the gains off further, at no cost to any player
NEWTON_SHARES = (0.5, 0.8, 0.92)  # of the exact Hessians, on the way from the convex models to all of them
NEAR_ROOT = 0.1  # the residual at which the next share is taken
HOPELESS_DIRECTIONS = 12  # for one step. Where it finds a root it takes about 6, and in a crowd 15 to 30
RIGID = 1e4  # times the penalty's stiffness: the most that a row has in the second-order test

# From a smoothed solution
OUTDATED = 3.0  # its mu and rho are kept while they are within this factor of fresh ones
FAR_OUTDATED = 10.0  # it is followed while its whole barrier is within this factor of a fresh one
KEEPS_RAISED_BARRIER = 0.01  # of each input's size. After a larger change, that of the option is tried again
UNDECIDED = 10.0  # a row is so if gamma^2 times its dual curvature is within this factor of its mu
MOST_UNDECIDED = 2  # rows, with which the quick finish is still tried

# Kinks in the costs
ON_KINK = 0.01  # of a unit's worth: a trajectory that stays this near to a kink tells nothing of its range

# Leaving a saddle. Costs are shares of the player's cost scale
FIRST_GAIN = 1e-13  # that the first trial should promise: just above rounding
DOUBLINGS = 60  # from a guess of all zeros, that scale is itself next to nothing
MOST_LOOSENING = 0.1  # of the active rows' terms in the Lagrangian
UNSTUCK = 0.9999  # of a violation that no control could lessen at the saddle
SAME_COST = 1e-6  # relative: a point that has settled with the saddle's own costs is on it
KINK_NUDGE = 0.01  # of each control's extent: ten times the probes that find a kink
