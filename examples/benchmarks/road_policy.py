"""How a policy does at road speed in each seat: among IDM drivers, equilibrium agents and itself.

Usage: python road_policy.py [PRESET ...] [--policy POLICY] [--among POLICY ...] [--episodes N] [--seed S]
"""

import argparse
import sys

from harness import QUICK, print_machine, print_table

# isort: split
import numpy as np

from gfne_env import load_scenario
from gfne_env.agents import make_policy, play_episode

ITSELF = "itself"

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("presets", nargs="*", default=["on-ramp", "weave", "highway"])
parser.add_argument("--policy", default="ppo-road")
parser.add_argument("--among", nargs="+", default=["idm", "gfqne", ITSELF])
parser.add_argument("--episodes", type=int, default=1 if QUICK else 50, help="for each seat")
parser.add_argument("--seed", type=int, default=0, help="of the first episode")
parser.add_argument("--quick", action="store_true")
options = parser.parse_args()


def measures(scenario, policy, others, seat):
    """Over the episodes, the mean of: at fault, collided, in the goal lane, and the return."""
    drivers = dict.fromkeys(scenario.car_names, others) | {scenario.car_names[seat]: policy}
    rows = []
    for seed in range(options.seed, options.seed + options.episodes):
        episode = play_episode(scenario, drivers, seed)
        faults, touches = episode.at_fault[seat], episode.infos["collided"][:, seat].any()
        rows.append([faults, touches, episode.infos["in_goal_lane"][-1, seat], episode.returns[seat]])
    return np.mean(rows, axis=0)


print_machine("numba", "casadi")
rows = []
for scenario in map(load_scenario, options.presets):
    policy = make_policy(options.policy, scenario)
    for name in options.among:
        others = policy if name == ITSELF else make_policy(name, scenario)
        seats = np.array([measures(scenario, policy, others, seat) for seat in range(len(scenario.cars))])
        _, collides, in_lane, earned = seats.mean(axis=0)
        faults = " ".join(f"{share:.0%}" for share in seats[:, 0])
        rows.append([scenario.name, name, faults, f"{collides:.1%}", f"{in_lane:.1%}", f"{earned:,.0f}"])
        print(*rows[-1], sep="; ", file=sys.stderr, flush=True)
print_table(["preset", "among", "at fault, by seat", "collides", "goal lane", "return"], rows, text_columns=3)
