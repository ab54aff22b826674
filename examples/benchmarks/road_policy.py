"""How policies do at road speed, over all the seats, beside the equilibrium agent in their place.

Usage: python road_policy.py [PRESET ...] [--policy POLICY ...] [--among POLICY ...] [--episodes N] [--seed S]
"""

import argparse
import sys
from itertools import product

from harness import QUICK, print_machine, print_table

# isort: split
import numpy as np

from gfne_env import load_scenario
from gfne_env.agents import make_policy, play_episode

ITSELF = "itself"

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("presets", nargs="*", default=["on-ramp", "weave", "highway"])
parser.add_argument("--policy", nargs="+", default=["ppo-road", "ppo-mixed"])
parser.add_argument("--among", nargs="+", default=["gfqne"], help=f"a policy, or {ITSELF}")
parser.add_argument("--episodes", type=int, default=1 if QUICK else 30, help="for each seat")
parser.add_argument("--seed", type=int, default=0, help="of the first episode")
parser.add_argument("--quick", action="store_true")
options = parser.parse_args()


def episodes_by_seat(scenario, policy, others, seed):
    """With the policy in each seat in turn. In self-play those are all one episode."""
    drivers = dict.fromkeys(scenario.car_names, others)
    if others is policy:
        return [play_episode(scenario, drivers, seed)] * len(drivers)
    return [play_episode(scenario, drivers | {car: policy}, seed) for car in drivers]


def measures(scenario, name, among):
    """(seeds, 4), each a mean over the seats: the return, collided, at fault, and in the goal lane."""
    policy, rows = make_policy(name, scenario), []
    others = policy if among in (ITSELF, name) else make_policy(among, scenario)
    for seed in range(options.seed, options.seed + options.episodes):
        for seat, episode in enumerate(episodes_by_seat(scenario, policy, others, seed)):
            touches = episode.infos["collided"][:, seat].any()
            in_lane = episode.infos["in_goal_lane"][-1, seat]
            rows.append([episode.returns[seat], touches, episode.at_fault[seat], in_lane])
    return np.reshape(rows, (options.episodes, -1, 4)).mean(axis=1)


print_machine("numba", "casadi")
rows = []
for scenario, among in product(map(load_scenario, options.presets), options.among):
    reference = measures(scenario, "gfqne", among)[:, 0]
    for name in options.policy:
        own = measures(scenario, name, among)
        gaps, (earned, *shares) = own[:, 0] - reference, own.mean(axis=0)
        gap = f"{gaps.mean():+,.0f} ± {gaps.std() / np.sqrt(len(gaps)):,.0f}"
        rows.append(
            [scenario.name, among, name, f"{earned:,.0f}", gap, *(f"{share:.1%}" for share in shares)]
        )
        print(*rows[-1], sep="; ", file=sys.stderr, flush=True)
print_table(["preset", "among", "policy", "return", "vs gfqne", "collides", "at fault", "goal lane"], rows, 3)
