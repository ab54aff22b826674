"""The equilibrium agent in large traffic on `highway`, by local games.

Usage: python large_traffic.py [self-play] [mixed] [speed] [local] [--episodes N]. The default is all four.
"""

import sys
import time
import tracemalloc
from importlib.util import find_spec

from harness import QUICK, print_machine, print_table

# isort: split
import numpy as np

from gfne_env import load_scenario, parallel_env
from gfne_env.agents import GFQNEAgent, play_episode

FIRST_SEED, SPACINGS = 610_000, [20] if QUICK else [20, 11]
EPISODES = (
    int(sys.argv[sys.argv.index("--episodes") + 1]) if "--episodes" in sys.argv else 1 if QUICK else 100
)
CARS, OPTIONS = (13, {"neighbours": 1}) if QUICK else (50, {})
COLUMNS = ["spacing", "drivers", "episodes", "collide", "at fault", "exact or smoothed", "in goal lane"]


def highway(cars, spacing=20):
    return load_scenario("highway", cars=cars, traffic={"spacing": spacing}, horizon=12 if QUICK else 30)


def safety_row(spacing, rival):
    """The counts are of collisions that any of the agent's cars was in."""
    scenario, tallies = highway(CARS, spacing), []
    agent = GFQNEAgent(scenario, **OPTIONS)
    for seed in range(FIRST_SEED, FIRST_SEED + EPISODES):
        ours = np.random.default_rng(seed).permutation(CARS)[: CARS // 2 if rival else CARS].tolist()
        drivers = {car: agent if k in ours else rival for k, car in enumerate(scenario.car_names)}
        episode = play_episode(scenario, drivers, seed)
        hits = [hit for hit in episode.collisions if set(hit.cars) & set(ours)]
        for hit in hits:
            print(f"spacing {spacing}, among {rival}, seed {seed}: {hit}", file=sys.stderr, flush=True)
        faults = sum(bool(set(hit.at_fault) & set(ours)) for hit in hits)
        solved = np.isin(episode.outcomes[:, ours], ["converged", "smoothed"]).mean()
        tallies.append([len(hits), faults, solved, episode.infos["in_goal_lane"][-1, ours].mean()])
    (hits, faults, *_), (*_, solved, in_lane) = np.sum(tallies, axis=0), np.mean(tallies, axis=0)
    drivers = f"half {rival}" if rival else "all gfqne"
    return [spacing, drivers, EPISODES, int(hits), int(faults), f"{solved:.1%}", f"{in_lane:.1%}"]


def seconds_of_self_play(cars, seed):
    """Of the processor, for each simulated second, with the environment's own."""
    env = parallel_env(highway(cars))
    agent = GFQNEAgent(env.scenario, **OPTIONS)
    started = time.process_time()
    observations, _ = env.reset(seed=seed)
    while env.agents:
        observations, *_ = env.step(agent.act(observations))
    return (time.process_time() - started) / (env.scenario.horizon * env.scenario.time_step)


def seconds_of_highway_env(seed, steps=15):
    """Its `highway-v0` has 50 IDM vehicles and one more, and a step is a second."""
    import gymnasium

    env = gymnasium.make("highway_env:highway-v0")
    started = time.process_time()
    env.reset(seed=seed)
    for _ in range(steps):
        env.step(1)  # it keeps its lane and speed
    return (time.process_time() - started) / steps


def megabytes(cars):
    """What Python and NumPy hold for the agent and the environment, two steps into an episode."""
    GFQNEAgent(highway(cars))  # the compiled games are the same for any number of cars
    tracemalloc.start()
    env = parallel_env(highway(cars))
    agent, (observations, _) = GFQNEAgent(env.scenario), env.reset(seed=FIRST_SEED)
    for _ in range(2):
        observations, *_ = env.step(agent.act(observations))
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return held / 1e6


def print_speed():
    seconds_of_self_play(20, 0)  # loads the kernels
    times = {20: [], 50: [], 200: [], "highway-v0": []}
    for seed in range(FIRST_SEED, FIRST_SEED + 3):  # they take turns, since a machine's speed drifts
        times[20] += [seconds_of_self_play(20, seed + 3 * k) for k in range(2)]
        times[50].append(seconds_of_self_play(50, seed))
        times[200] += [seconds_of_self_play(200, seed)] if seed == FIRST_SEED else []
        times["highway-v0"].append(seconds_of_highway_env(seed) if find_spec("highway_env") else np.nan)
    means = {case: 1e3 * np.mean(each) for case, each in times.items()}
    rows = [
        [f"{n} cars", f"{means[n]:.0f}", f"{means[n] / n:.1f}", f"{megabytes(n) / n:.2f}"]
        for n in (20, 50, 200)
    ]
    rows.append(["highway-v0, 51 cars", f"{means['highway-v0']:.0f}", f"{means['highway-v0'] / 51:.1f}", ""])
    print_table(["", "ms a simulated second", "for each car", "MB for each car"], rows)


def print_local_against_whole():
    rows = []
    for cars in [3] if QUICK else [8, 12]:
        scenario = highway(cars)
        agents = GFQNEAgent(scenario), GFQNEAgent(scenario, neighbours=OPTIONS.get("neighbours", 3))
        seeds = range(FIRST_SEED, FIRST_SEED + min(EPISODES, 10))
        whole, local = ([play_episode(scenario, agent, seed) for seed in seeds] for agent in agents)
        excess = np.array([a.returns.sum() / b.returns.sum() - 1 for a, b in zip(local, whole, strict=True)])
        steps = (1e3 * np.mean([each.decision_seconds[:, 0] for each in played]) for played in (whole, local))
        rows.append(
            [
                cars,
                len(seeds),
                f"{excess.mean():+.1%}",
                f"{excess.max():+.1%}",
                *(f"{ms:.0f}" for ms in steps),
            ]
        )
    print_table(
        ["cars", "episodes", "local cost over whole", "at worst", "ms a step: whole", "local"], rows, 0
    )


print_machine("numba", "casadi", "highway-env")
parts = {"self-play", "mixed", "speed", "local"}
parts = parts.intersection(sys.argv) or parts - ({"mixed", "speed"} if QUICK else set())
rivals = [None] * ("self-play" in parts) + ["idm", "mpc", "lane-keeping"] * ("mixed" in parts)
for rival in rivals:
    print_table(COLUMNS, [safety_row(spacing, rival) for spacing in SPACINGS], 2)
if "speed" in parts:
    print_speed()
if "local" in parts:
    print_local_against_whole()
