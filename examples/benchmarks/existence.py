"""Whether a scenario has a feasible equilibrium, by a check that uses neither the search nor the solver.

A car's lone optimum is its best path on an empty road. The car must drive it in every equilibrium if it keeps
clear of the cars that it yields to, and those, and any that it is polite to, must drive theirs: none of them
then reacts to anyone, and no policy does better. If another car cannot avoid those paths, no equilibrium
keeps the constraints.

That it cannot is proved, by reachable sets. That a lone optimum is global and unique rests on evidence: from
several starts, IPOPT finds no other path that is as cheap.

The solver's equilibria are local, so one may have a car pass another where staying behind is cheaper. If the
proof relies on the path of a car that yields, such an equilibrium remains possible, and the verdict says so.
"""

import casadi
import numpy as np
from reachable_sets import cannot_avoid, state_bounds

from gfne_env.freeway import advance, clearance, cost_parts

EXISTS = "exists"  # the lone optima are an equilibrium
NONE = "none"  # a car cannot avoid those that heed nobody
LOCAL_AT_BEST = "local at best"  # none, unless a car that yields settles for a worse local optimum
NEEDS_ROOM = "needs room"  # none, unless politeness takes a car off its lone optimum
OPEN = "open"
VERDICTS = [NONE, LOCAL_AT_BEST, NEEDS_ROOM, EXISTS, OPEN]

STARTS = 8
SAME = 1e-4  # costs within this share, and states within this distance, are equal
SUBSTEPS = 20  # at which paths must be clear, since the game also forbids hopping through a car


def existence(scenario):
    """One of the VERDICTS, and the car that cannot avoid the others, or None."""
    drawn = any(low != high for car in scenario.cars for low, high in car.ranges)
    drawn |= any(len(car.goal_lanes) > 1 for car in scenario.cars)
    if drawn or scenario.traffic or scenario.lane_end or scenario.comfort_gap:
        raise ValueError("the check needs one fixed start, and no traffic, lane_end or comfort_gap")
    cars = range(len(scenario.cars))
    optima = {car: path for car in cars if (path := lone_optimum(scenario, car)) is not None}
    if_selfish = undisturbed(scenario, optima, polite=False)
    if len(if_selfish) == len(cars):
        return EXISTS, None
    certain = undisturbed(scenario, optima, polite=True)
    leaders = {car: path for car, path in certain.items() if not scenario.yields[car]}
    for verdict, paths in ((NONE, leaders), (LOCAL_AT_BEST, certain), (NEEDS_ROOM, if_selfish)):
        for car in cars:
            ahead = {other: paths[other] for other in scenario.yields[car] if other in paths}
            in_trouble = car in optima and not keeps_clear(scenario, car, optima[car], ahead)
            if in_trouble and cannot_avoid(scenario, car, optima[car][0], ahead):
                return verdict, car
    return OPEN, None


def undisturbed(scenario, optima, polite):
    """The lone optima of the cars that must drive them, with politeness or as if there were none."""
    paths = {}
    for _ in optima:
        for car in optima.keys() - paths.keys():
            heeded = {*scenario.yields[car], *(other for other, _ in scenario.politeness[car] if polite)}
            if heeded <= paths.keys() and keeps_clear(
                scenario, car, optima[car], {other: paths[other] for other in scenario.yields[car]}
            ):
                paths[car] = optima[car]
    return paths


def keeps_clear(scenario, car, path, others):
    def finely(states):
        return np.linspace(states[:-1], states[1:], SUBSTEPS + 1).T

    return all(
        clearance(scenario, finely(path), finely(theirs), np, (car, other)).min() >= 0
        for other, theirs in others.items()
    )


def lone_optimum(scenario, car):
    """States (steps + 1, 4), or None if IPOPT finds no optimum, or two that are as good."""
    *start, speed = (low for low, _ in scenario.cars[car].ranges)
    goal = (scenario.lanes[scenario.cars[car].goal_lanes[0]], speed, 0.0)
    steps, count = scenario.horizon, len(scenario.cars)
    stages = casadi.SX.sym("stages", 6, steps)  # each holds a control, and the state that it leads to
    state, cost, defects = start, 0, []
    for stage in casadi.horzsplit(stages):
        control, after = casadi.vertsplit(stage[:2]), casadi.vertsplit(stage[2:])
        cost += sum(cost_parts(scenario, [state] * count, [control] * count, [goal] * count)[car][:4])
        defects.append(stage[2:] - casadi.vertcat(*advance(state, control, scenario.time_step, casadi)))
        state = after
    program = {"x": casadi.vec(stages), "f": cost, "g": casadi.vertcat(*defects)}
    quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "max_iter": 200}}
    ipopt = casadi.nlpsol("lone", "ipopt", program, quiet)
    limits = np.multiply.outer([-1, 1], scenario.limits.controls)
    low, high = (np.tile(side, (steps, 1)) for side in np.hstack([limits, state_bounds(scenario)]))
    low[-1, 3], high[-1, 3] = goal[0] - scenario.goal_tolerance, goal[0] + scenario.goal_tolerance

    found, generator = [], np.random.default_rng(0)
    for wildness in np.linspace(0, 1, STARTS):
        state, guess = start, []
        for control in wildness * generator.uniform(*limits, (steps, 2)):
            state = advance(state, control, scenario.time_step, np)
            guess += [*control, *state]
        result = ipopt(x0=guess, lbx=low.ravel(), ubx=high.ravel(), lbg=0, ubg=0)
        if ipopt.stats()["success"]:
            found.append(
                (float(result["f"]), np.vstack([start, result["x"].full().reshape(steps, 6)[:, 2:]]))
            )
    if not found:
        return None
    least, best = min(found, key=lambda each: each[0])
    rivals = [path for cost, path in found if cost <= least * (1 + SAME)]
    return best if np.abs(rivals - best).max() < SAME else None
