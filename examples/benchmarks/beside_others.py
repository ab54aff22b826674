"""What the equilibrium agent's actions come from, when one seat is given to another kind of driver.

The last row is self-play on `on-ramp` with a hard headway and no comfort gap, where cars ride on constraints.
"""

import warnings
from collections import Counter

from harness import QUICK, print_machine, print_table

# isort: split
import numpy as np

from gfne_env import ScenarioWarning, load_scenario, parallel_env
from gfne_env.agents import GFQNEAgent, make_policy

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
    """Steps by their outcome, and episodes in which any car collides. The rival takes each seat in turn."""
    env, agent, counts = parallel_env(scenario), GFQNEAgent(scenario), Counter()
    drivers = [agent, rival] if rival else [agent]
    for seed in SEEDS:
        observations, _ = env.reset(seed=seed)
        seat, collided = rival and scenario.car_names[seed % len(scenario.cars)], False
        for driver in drivers:
            driver.reset(seed=seed)
        while env.agents:
            actions = rival.act({seat: observations.pop(seat)}) if rival else {}
            observations, _, _, _, infos = env.step(actions | agent.act(observations))
            collided |= any(info["collided"] for info in infos.values())
        counts.update({**agent.outcomes, "steps": agent.outcomes.total(), "collisions": int(collided)})
    return counts


def cell(preset, name):
    if name == "ppo" and preset not in PPO:
        return "-"
    scenario = load_scenario(preset)
    counts = tally(
        scenario,
        Noise() if name == "noise" else make_policy(PPO[preset] if name == "ppo" else name, scenario),
    )
    return f"{(counts['unfinished'] + counts['fallback']) / counts['steps']:.1%}, {counts['collisions']}"


print_machine("numba", "casadi")
print_table(["preset", *RIVALS], [[preset, *(cell(preset, name) for name in RIVALS)] for preset in PRESETS])
if not QUICK:
    counts = tally(load_scenario("on-ramp", headway=0.5, comfort_gap=0), None)
    shares = [f"{counts[outcome] / counts['steps']:.1%}" for outcome in ("converged", "smoothed")]
    print_table(
        ["self-play", "converged", "smoothed", "collide"],
        [["on-ramp, hard headway", *shares, counts["collisions"]]],
    )
