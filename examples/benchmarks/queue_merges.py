"""Both equilibrium agents as the merging car, in a queue and its variations, among each kind of driver.

Usage: python queue_merges.py [--episodes N]. Every other episode is a drawn variation.
"""

import sys
from itertools import product

from harness import QUICK, print_machine, print_table

# isort: split
import numpy as np
from queues import drawn_queue, queue

from gfne_env.agents import play_episode

AGENTS = ["gfqne"] if QUICK else ["gfqne", "adaptive"]
OTHERS = ["idm"] if QUICK else ["gfqne", "idm", "idm-timid", "idm-pushy", "mpc"]
EPISODES = int(sys.argv[sys.argv.index("--episodes") + 1]) if "--episodes" in sys.argv else 1 if QUICK else 20
FIRST_SEED = 520_000


def measure(agent, others, seed):
    scenario = queue(followers=1, place=0.5) if QUICK else drawn_queue(seed) if seed % 2 else queue()
    episode = play_episode(scenario, dict.fromkeys(scenario.car_names, others) | {"car_0": agent}, seed)
    got_in = episode.infos["in_goal_lane"][-1, 0] and not episode.infos["violation"][:, 0].any()
    if not got_in:
        print(f"{agent} among {others} fails with seed {seed}", file=sys.stderr, flush=True)
    unsound = np.isin(episode.outcomes[:, 0], ["unfinished", "fallback"]).mean()
    return got_in, episode.infos["collided"][:, 0].any(), unsound, -episode.returns[0]


def row(agent, others, results):
    got_in, collided, unsound, costs = np.transpose(results)
    counts = len(results), int(got_in.sum()), int(collided.sum())
    return [agent, others, *counts, f"{unsound.mean():.1%}", f"{np.median(costs):.0f}"]


print_machine("numba", "casadi")
seeds = range(FIRST_SEED, FIRST_SEED + EPISODES)
results = {pair: [measure(*pair, seed) for seed in seeds] for pair in product(AGENTS, OTHERS)}
rows = [row(*pair, own) for pair, own in results.items()]
rows.append(row("all", "", [each for own in results.values() for each in own]))
print_table(
    ["car_0", "among", "episodes", "gets in", "collides", "unfinished or fallback", "median cost"], rows, 2
)
