"""Public games in which players touch: from 20 starts, on a small budget, and under a receding horizon."""

import statistics
import time
from collections import Counter

from harness import QUICK, print_machine, print_table

# isort: split
import numpy as np
from public_games import PROBLEMS
from public_games.contact import crowd

from gfne_env.solver import RecedingHorizon, Solver, Status, best_replies

NAMES = [
    "shared_swap",
    "goal_swap",
    "roundabout",
    "quadrotor_swap",
    "race_chicane",
    "dgsqp_merge",
    "river_basin",
    "ilqgames_intersection",
    "pydgens_intersection",
][: 1 if QUICK else None]
STARTS = 2 if QUICK else 20
CROWDS, CROWD_STARTS = [] if QUICK else [4, 10], 5
SMALL_BUDGET = 100
NEARBY, NOTICEABLE = 0.1, 0.01  # in every state and control; of a player's cost
STEPS, DISTURBANCE = 3 if QUICK else 20, 0.01  # the standard deviation, in every state


def is_usable(solution):
    feasible = max(solution.residuals.violation, solution.residuals.dynamics) <= 1e-6
    return solution.converged or (feasible and solution.status in (Status.SMOOTHED, Status.APPROXIMATE))


def judged(game, solution):
    replies = best_replies(game, solution, NEARBY)
    if any(r.solved and r.gain > NOTICEABLE * abs(solution.costs[r.player]) for r in replies):
        return "beaten"
    return "good" if all(r.solved for r in replies) else "unjudged"


def cold_row(name, problem, count=STARTS):
    solver, starts = Solver(problem.game), [problem.start(seed) for seed in range(count)]
    hurried = [solver.solve(start, problem.guess, max_iterations=SMALL_BUDGET) for start in starts]
    started = time.process_time()
    solutions = [solver.solve(start, problem.guess) for start in starts]
    seconds = time.process_time() - started
    verdicts = Counter(judged(problem.game, s) for s in solutions if is_usable(s))
    return [
        name,
        sum(s.converged for s in solutions),
        sum(s.status is Status.SMOOTHED for s in solutions),
        *(verdicts[kind] for kind in ("good", "unjudged", "beaten")),
        f"{statistics.median(s.iterations for s in solutions):.0f}",
        f"{1e3 * seconds / count:.0f}",
        sum(map(is_usable, hurried)),
    ]


def receding_row(name, shrinking):
    problem, solutions = PROBLEMS[name](), []
    controller = RecedingHorizon(problem.game, problem.guess, shrinking=shrinking)
    for seed in range(STARTS // 2):
        state, generator = problem.start(seed), np.random.default_rng(seed)
        controller.reset()
        for _ in range(STEPS):
            controller.control(state)
            solutions.append(controller.solution)
            state = controller.solution.states[1] + generator.normal(0, DISTURBANCE, len(state))
    # No control can mend a constraint that the disturbance itself has broken.
    pushed = [s.status is Status.INFEASIBLE and s.finished and not s.residuals.given_up for s in solutions]
    solves = [s.iterations for s in solutions]
    counts = len(solutions), sum(s.converged for s in solutions), sum(map(is_usable, solutions)), sum(pushed)
    horizon = "shrinking" if shrinking else "receding"
    return [name, horizon, *counts, f"{statistics.median(solves):.0f}, {statistics.mean(solves):.0f}"]


print_machine("numba", "casadi")
columns = [
    "game",
    "exact",
    "smoothed",
    "good",
    "unjudged",
    "beaten",
    "LQ solves",
    "ms",
    f"usable in {SMALL_BUDGET}",
]
rows = [cold_row(name, PROBLEMS[name]()) for name in NAMES]
rows += [cold_row(f"crowd of {size}, {CROWD_STARTS} starts", crowd(size), CROWD_STARTS) for size in CROWDS]
print_table(columns, rows)
columns = ["game", "horizon", "steps", "exact", "usable", "pushed out", "LQ solves"]
print_table(columns, [receding_row("shared_swap" if QUICK else "roundabout", s) for s in (False, True)], 2)
