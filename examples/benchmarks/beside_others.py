"""What the equilibrium agent's actions come from, when one seat is given to another kind of driver.

The last row is self-play on `on-ramp` with a hard headway and no comfort gap, where cars ride on constraints.
"""

import warnings
from collections import Counter

from harness import QUICK, print_machine, print_table

# isort: split
import numpy as np

from gfne_env import ScenarioWarning, load_scenario
from gfne_env.agents import GFQNEAgent, make_policy, play_episode

warnings.simplefilter("ignore", ScenarioWarning)
PPO = {"lane-change": "ppo", "on-ramp": "ppo-road", "weave": "ppo-road", "highway": "ppo-road"}
PRESETS = (
    ["overtake"] if QUICK else ["lane-change", "overtake", "merge", "traffic", "on-ramp", "weave", "highway"]
)
RIVALS = ["lane-keeping", "idm", "mpc", "ppo", "noise"]
SEEDS = range(5000, 5001 if QUICK else 5024)


class Noise:
    def reset(self, seed=None):
        self.generator = np.random.default_rng([seed, 1])

    def act(self, observations):
        return {car: self.generator.normal(0, 0.3, 2) for car in observations}


def tally(scenario, rival):
    """The agent's steps by outcome, and its episodes with a collision. The rival takes each seat in turn."""
    agent, counts = GFQNEAgent(scenario), Counter()
    for seed in SEEDS:
        ours = [not rival or k != seed % len(scenario.cars) for k in range(len(scenario.cars))]
        drivers = {car: agent if own else rival for car, own in zip(scenario.car_names, ours, strict=True)}
        episode = play_episode(scenario, drivers, seed)
        counts.update({**agent.outcomes, "steps": agent.outcomes.total()})
        counts["collisions"] += episode.infos["collided"][:, ours].any()
        counts["at fault"] += episode.at_fault[ours].any()
    return counts


def cell(preset, name):
    if name == "ppo" and preset not in PPO:
        return "-"
    scenario = load_scenario(preset)
    counts = tally(
        scenario,
        Noise() if name == "noise" else make_policy(PPO[preset] if name == "ppo" else name, scenario),
    )
    unfinished = (counts["unfinished"] + counts["fallback"]) / counts["steps"]
    return f"{unfinished:.1%}, {counts['collisions']}, {counts['at fault']}"


print_machine("numba", "casadi")
print_table(["preset", *RIVALS], [[preset, *(cell(preset, name) for name in RIVALS)] for preset in PRESETS])
if not QUICK:
    counts = tally(load_scenario("on-ramp", headway=0.5, comfort_gap=0), None)
    shares = [f"{counts[outcome] / counts['steps']:.1%}" for outcome in ("converged", "smoothed")]
    print_table(
        ["self-play", "converged", "smoothed", "collide"],
        [["on-ramp, hard headway", *shares, counts["collisions"]]],
    )
