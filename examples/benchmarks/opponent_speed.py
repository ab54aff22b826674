"""Steps per second of the vector environment beside each kind of opponent, and beside highway-env.

The learner is car_0, of `lane-change` unless a case names another, and acts N(0, 0.3). Resets are timed,
and are not counted as steps. The cases take turns, since a machine's speed drifts.
"""

import gc
import time
import tracemalloc
from collections import Counter, defaultdict
from importlib.util import find_spec
from unittest import mock

from harness import QUICK, highway_steps, print_machine, print_table

# isort: split
import numpy as np

from gfne_env.agents import SingleCarEnv, SingleCarVectorEnv
from gfne_env.solver import Solver

ROUNDS, SIZE = (1, 2) if QUICK else (3, 64)


def episodes(opponents, repeats, scenario="lane-change"):
    """A function that plays that many episodes in each environment, and gives the number of steps."""
    env = SingleCarVectorEnv(SIZE, scenario, opponents=opponents, threads=1)
    horizon = env.scenario.horizon

    def play(seed):
        actions = np.random.default_rng(seed).normal(0, 0.3, (repeats, horizon, SIZE, 2))
        for number, episode in enumerate(actions):
            env.reset(seed=SIZE * (repeats * seed + number))
            for action in episode:
                env.step(action)
        return repeats * horizon * SIZE

    return play


def effort_rows():
    """By the kind of step: its share of the steps, its mean LQ solves, and its share of the time."""
    env, random = SingleCarEnv("lane-change", opponents="gfqne"), np.random.default_rng(0)
    solve, solutions, kinds = Solver.solve, [], defaultdict(list)

    def recorded(*arguments, **keywords):
        solutions.append(solve(*arguments, **keywords))
        return solutions[-1]

    with mock.patch.object(Solver, "solve", recorded):
        for seed in range(SIZE):
            env.reset(seed=seed)
            for step, action in enumerate(random.normal(0, 0.3, (env.scenario.horizon, 2))):
                solutions.clear()
                started = time.perf_counter()
                env.step(action)
                spent = time.perf_counter() - started
                kind = "exact at once" if len(solutions) == 1 and solutions[0].converged else "any other"
                kinds[kind if step else "first"].append([1, sum(s.iterations for s in solutions), spent])
    sums = {kind: np.sum(steps, axis=0) for kind, steps in kinds.items()}
    sums["all"] = whole = sum(sums.values())
    return [
        [kind, f"{count / whole[0]:.1%}", f"{solves / count:.1f}", f"{spent / whole[2]:.0%}"]
        for kind, (count, solves, spent) in sums.items()
    ]


def megabytes(size):
    """What Python and NumPy hold for that many environments, a few steps into their episodes."""
    tracemalloc.start()
    env = SingleCarVectorEnv(size, "lane-change", opponents="gfqne", threads=1)
    env.reset(seed=0)
    for action in np.random.default_rng(0).normal(0, 0.3, (3, size, 2)):
        env.step(action)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return held / 1e6


print_machine("numba", "casadi", "gymnasium", "highway-env")
PEER, ONE_CORE = "highway-fast-v0, 3 vehicles", "equilibrium opponents"
cases = {PEER: highway_steps(20 if QUICK else 400)} if find_spec("highway_env") else {}
cases[ONE_CORE] = episodes("gfqne", 1)
cases |= {f"{name} opponents": episodes(name, 1 if QUICK else 50) for name in ("idm", "ppo")}
for preset in ("on-ramp", "highway"):
    cases[f"gfqne-net opponents, on {preset}"] = episodes("gfqne-net", 1 if QUICK else 10, preset)

steps, seconds = Counter(), Counter()
for seed in range(ROUNDS + 1):
    for name, play in cases.items():
        gc.collect()
        started = time.perf_counter()
        count = play(seed)
        if seed:  # the first round compiles
            steps[name], seconds[name] = steps[name] + count, seconds[name] + time.perf_counter() - started
rates = {name: steps[name] / seconds[name] for name in cases}
rows = [[name, f"{r:,.0f}", f"{r / rates[PEER]:,.1f}" if PEER in rates else "-"] for name, r in rates.items()]
print_table(["environment", "steps per second", "times highway-env"], rows)
print_table(["step", "of the steps", "LQ solves", "of the time"], effort_rows())
sizes = [2] if QUICK else [16, 64, 256]
print_table(["environments with equilibrium opponents", "MB"], [[n, f"{megabytes(n):.1f}"] for n in sizes])
