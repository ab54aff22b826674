"""The equilibrium agent and IDM, in each seat in turn, against hostile drivers; then self-play.

Usage: python robustness.py [PRESET ...] [--only hostile|self-play]
"""

import argparse
import sys
from collections import Counter

from harness import QUICK, print_machine, print_table

# isort: split
import numpy as np

from gfne_env import load_scenario
from gfne_env.agents import make_policy, play_episode

# Against each kind of driver, for a million steps in all. The presets that are quick to solve get most.
EPISODES = {"lane-change": 1500, "overtake": 6300, "merge": 300, "traffic": 60}
EPISODES |= {"on-ramp": 120, "weave": 120, "highway": 20}
SELF_PLAY = ["lane-change", "overtake", "merge", "traffic"]
OPPONENTS = ["random", "braking", "ramming"]
OUTCOMES = ["converged", "smoothed", "infeasible", "unfinished", "cooperative", "evasive", "fallback"]
BLAME = ["collides", "at fault"]
SELF_PLAY_EPISODES = 1 if QUICK else 100


def face(scenario, name, opponent, seeds):
    policy, counts = make_policy(name, scenario), Counter()
    for seed in seeds:
        seat = seed // len(OPPONENTS) % len(scenario.cars)
        drivers = dict.fromkeys(scenario.car_names, opponent) | {scenario.car_names[seat]: policy}
        try:
            episode = play_episode(scenario, drivers, seed)
        except Exception as error:
            counts["non-finite" if "NaN or infinity" in str(error) else "exceptions"] += 1
            print(f"{scenario.name}, seed {seed}: {error!r}", file=sys.stderr)
            continue
        counts.update(episode.outcomes[:, seat].tolist())
        counts["collides"] += episode.infos["collided"][:, seat].any()
        counts["at fault"] += episode.at_fault[seat]
    return counts


def self_play(scenario, name):
    policy = make_policy(name, scenario)
    episodes = [play_episode(scenario, policy, seed) for seed in range(SELF_PLAY_EPISODES)]
    converged = np.mean([episode.outcomes == "converged" for episode in episodes])
    return [
        scenario.name,
        name,
        sum(episode.infos["collided"].any() for episode in episodes),
        sum(episode.infos["in_goal_lane"][-1].all() for episode in episodes),
        f"{np.mean([episode.returns.sum() for episode in episodes]):,.1f}",
        f"{converged:.2%}" if name == "gfqne" else "-",
    ]


def hostile(scenario, opponent):
    episodes = 1 if QUICK else options.episodes or EPISODES.get(scenario.name, 20)
    seeds = range(OPPONENTS.index(opponent), episodes * len(OPPONENTS), len(OPPONENTS))
    agent, idm = (face(scenario, name, opponent, seeds) for name in ("gfqne", "idm"))
    steps = sum(agent[key] for key in OUTCOMES)
    row = [scenario.name, opponent, f"{steps:,}", *(f"{agent[key] / max(steps, 1):.1%}" for key in OUTCOMES)]
    row += [agent["exceptions"], agent["non-finite"]]
    row += [f"{counts[key] / episodes:.0%}" for counts in (agent, idm) for key in BLAME]
    print(*row, sep="; ", file=sys.stderr, flush=True)
    return row


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("presets", nargs="*")
parser.add_argument("--only", choices=["hostile", "self-play"])
parser.add_argument("--episodes", type=int, help="against each kind of hostile driver, on each preset")
parser.add_argument("--quick", action="store_true")
options = parser.parse_args()

print_machine("numba", "casadi")
if options.only != "self-play":
    scenarios = map(load_scenario, options.presets or EPISODES)
    rows = [hostile(scenario, opponent) for scenario in scenarios for opponent in OPPONENTS]
    columns = ["preset", "others", "steps", *OUTCOMES, "exceptions", "non-finite", *BLAME]
    columns += [f"IDM {key}" for key in BLAME]
    print_table(columns, rows, text_columns=2)
if options.only != "hostile":
    rows = [
        self_play(scenario, name)
        for scenario in map(load_scenario, options.presets or SELF_PLAY)
        for name in ["gfqne", "idm", "lane-keeping"] + ["ppo"] * (scenario.name == "lane-change")
    ]
    print_table(["preset", "self-play", "collide", "all in goal lane", "total return", "converged"], rows, 2)
