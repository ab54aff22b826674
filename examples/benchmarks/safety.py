"""How often the equilibrium agent collides: in self-play with noise, and with one seat given to a rival.

Usage: python safety.py [PRESET ...]
"""

import sys

from harness import QUICK, print_machine, print_table

# isort: split
import numpy as np

from gfne_env import load_scenario
from gfne_env.agents import GFQNEAgent, make_policy, play_episode

EVERY = ["lane-change", "overtake", "merge", "traffic", "on-ramp", "weave", "highway"]
PRESETS = [name for name in sys.argv[1:] if name != "--quick"] or EVERY
NOISES, RIVALS = [0.02, 0.1], ["idm", "mpc", "ppo", "noisy agent"]
SEEDS = range(1 if QUICK else 50)


class NoisyAgent:
    """The agent with a shaky hand, of which the scenario says nothing."""

    def __init__(self, scenario):
        self.agent = GFQNEAgent(scenario)

    def reset(self, seed=None):
        self.agent.reset()
        self.generator = np.random.default_rng([seed, 2])

    def act(self, observations):
        return {
            car: self.generator.normal(action, 0.1) for car, action in self.agent.act(observations).items()
        }


def with_noise(preset, noise):
    """Episodes with a collision, and the mean total return."""
    agent = GFQNEAgent(load_scenario(preset, action_noise=noise))
    episodes = [play_episode(agent.scenario, agent, seed) for seed in SEEDS]
    collisions = sum(episode.infos["collided"].any() for episode in episodes)
    return f"{collisions}, {np.mean([episode.returns.sum() for episode in episodes]):.1f}"


def with_rival(preset, name):
    """Episodes in which a car of the agent's collided, and caused it. The rival takes each seat in turn."""
    if name == "ppo" and preset != "lane-change":
        return "-"
    agent = GFQNEAgent(preset)
    rival, cars, faults = (
        NoisyAgent(preset) if name == "noisy agent" else make_policy(name, preset),
        agent.scenario.car_names,
        np.zeros(2, int),
    )
    for seed in SEEDS:
        seat = seed % len(cars)
        episode = play_episode(preset, dict.fromkeys(cars, agent) | {cars[seat]: rival}, seed)
        flags = [episode.infos["collided"].any(axis=0), episode.at_fault]
        faults += np.delete(flags, seat, axis=1).any(axis=1)
    return "{}, {}".format(*faults)


print_machine("numba", "casadi")
rows = []
for preset in PRESETS:
    rows.append([preset, *(with_noise(preset, n) for n in NOISES), *(with_rival(preset, r) for r in RIVALS)])
    print(*rows[-1], sep="; ", file=sys.stderr, flush=True)
print_table(["preset", *(f"noise {noise}" for noise in NOISES), *RIVALS], rows)
