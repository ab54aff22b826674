"""Steps per second of the vector environment beside each kind of opponent, and beside highway-env.

The learner is car_0 of `lane-change`, and acts N(0, 0.3). Resets are included in the time, and are not
counted as steps. The cases take turns, so that a machine whose speed drifts treats them alike.
"""

import gc
import time
import tracemalloc
from collections import Counter
from importlib.util import find_spec

from harness import CORES, QUICK, highway_steps, print_machine, print_table, use_cores

# isort: split
import numpy as np

from gfne_env.agents import SingleCarVectorEnv

ROUNDS, SIZE = (1, 2) if QUICK else (5, 64)


def episodes(opponents, threads, repeats):
    """A function that plays that many episodes in each environment, and gives the number of steps."""
    env = SingleCarVectorEnv(SIZE, "lane-change", opponents=opponents, threads=threads)
    horizon = env.scenario.horizon

    def play(seed):
        use_cores(threads)
        actions = np.random.default_rng(seed).normal(0, 0.3, (repeats, horizon, SIZE, 2))
        for number, episode in enumerate(actions):
            env.reset(seed=SIZE * (repeats * seed + number))
            for action in episode:
                env.step(action)
        return repeats * horizon * SIZE

    return play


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
cases[ONE_CORE] = episodes("gfqne", 1, 1)
if len(CORES) > 1:
    cases["the same on two cores"] = episodes("gfqne", 2, 1)
cases |= {f"{name} opponents": episodes(name, 1, 1 if QUICK else 50) for name in ("idm", "ppo")}

steps, seconds = Counter(), Counter()
for seed in range(ROUNDS + 1):
    for name, play in cases.items():
        use_cores(1)
        gc.collect()
        started = time.perf_counter()
        count = play(seed)
        if seed:  # the first round compiles
            steps[name], seconds[name] = steps[name] + count, seconds[name] + time.perf_counter() - started
rates = {name: steps[name] / seconds[name] for name in cases}
rows = [[name, f"{r:,.0f}", f"{r / rates[PEER]:,.1f}" if PEER in rates else "-"] for name, r in rates.items()]
print_table(["environment", "steps per second", "times highway-env"], rows)
sizes = [2] if QUICK else [16, 64, 256]
print_table(["environments with equilibrium opponents", "MB"], [[n, f"{megabytes(n):.1f}"] for n in sizes])
