"""Time and memory for each car, with 20 cars and with 200, of the environments and the simple drivers.

Time is the processor's, for a step, with both sizes taking turns. Memory is the most that Python and NumPy
held while the environment was made and stepped, from a scenario that no cache had seen.
"""

import itertools
import statistics
import time
import tracemalloc

from harness import QUICK, print_machine, print_table  # isort: skip

import gymnasium
import numpy as np

import gfne_env

SIZES, BATCH = (20, 200), 8
STEPS, ROUNDS = (1, 1) if QUICK else (10, 3)
NAMES = (f"run {k}" for k in itertools.count())


def parallel(view):
    def make(scenario):
        env = gfne_env.parallel_env(scenario, observation=view)
        actions = dict.fromkeys(env.possible_agents, np.zeros(2))
        return env, lambda: env.step(actions), 1

    return make


def batched(view):
    def make(scenario):
        env = gfne_env.BatchedFreewayEnv(scenario, BATCH, observation=view)
        return env, lambda: env.step(np.zeros((BATCH, len(scenario.cars), 2))), BATCH

    return make


def single_car(opponents):
    def make(scenario):
        env = gymnasium.make(
            "gfne/SingleCar-v0", scenario=scenario, opponents=opponents, observation="nearest"
        )
        return env, lambda: env.step(np.zeros(2)), 1

    return make


def vector(opponents):
    def make(scenario):
        settings = {"scenario": scenario, "opponents": opponents, "observation": "nearest"}
        env = gymnasium.make_vec("gfne/SingleCar-v0", BATCH, **settings)
        return env, lambda: env.step(np.zeros((BATCH, 2))), BATCH

    return make


def measured(make, cars):
    """Microseconds for each car and step, and kB for each car."""
    tracemalloc.start()
    env, step, copies = make(gfne_env.load_scenario("highway", cars=cars, name=next(NAMES)))
    env.reset(seed=0)
    step()
    memory = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    started = time.process_time()
    for _ in range(STEPS):
        step()
    return (time.process_time() - started) / STEPS / (cars * copies) * 1e6, memory / (cars * copies) / 1e3


CASES = {
    "parallel, nearest": parallel("nearest"),
    "parallel, grid": parallel("grid"),
    "parallel, full": parallel("full"),
    "batched, nearest": batched("nearest"),
    "batched, grid": batched("grid"),
    **{f"one car among {name}": single_car(name) for name in ("idm", "lane-keeping", "gfqne-net")},
    **{f"vector among {name}": vector(name) for name in ("idm", "lane-keeping", "ramming", "gfqne-net")},
}

print_machine()
rows = []
for name, make in itertools.islice(CASES.items(), 1 if QUICK else None):
    measured(make, SIZES[0])  # so that nothing is loaded or compiled later
    rounds = [[measured(make, cars) for cars in SIZES] for _ in range(ROUNDS)]
    (few_us, few_kb), (many_us, many_kb) = (
        map(statistics.median, zip(*runs, strict=True)) for runs in zip(*rounds, strict=True)
    )
    rows.append([name, *(f"{value:.1f}" for value in (few_us, many_us)), f"{many_us / few_us:.2f}"])
    rows[-1] += [*(f"{value:.1f}" for value in (few_kb, many_kb)), f"{many_kb / few_kb:.2f}"]
print_table(["for each car", "µs of 20", "µs of 200", "ratio", "kB of 20", "kB of 200", "ratio"], rows)
