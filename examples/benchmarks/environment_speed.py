"""Steps per second with random actions, resets included, beside mpe2 and highway-env if installed."""

from importlib.util import find_spec

from harness import QUICK, highway_steps, median_seconds, print_machine, print_table

# isort: split
import numpy as np

import gfne_env


def parallel_rate(env, steps):
    env.reset(seed=0)
    actions = [{agent: env.action_space(agent).sample() for agent in env.agents} for _ in range(steps)]

    def run():
        for action in actions:
            if not env.agents:
                env.reset()
            env.step(action)

    return steps / median_seconds(run, 7)


def batched_rate(scenario, size):
    env = gfne_env.BatchedFreewayEnv(scenario, size)
    env.reset(seed=0)
    shape = (env.scenario.horizon + 1, size, len(env.possible_agents), 2)
    actions = np.random.default_rng(0).uniform(-1, 1, shape).astype(np.float32)

    def run():
        for action in actions:
            env.step(action)

    return env.scenario.horizon * size / median_seconds(run, 7)  # the restarting step is not counted


def highway_rate(steps):
    play = highway_steps(steps)
    return steps / median_seconds(lambda: play(0), 3)


print_machine("pettingzoo", "gymnasium", "mpe2", "highway-env")
steps, rates = 100 if QUICK else 4000, {}
if find_spec("mpe2"):
    from mpe2 import simple_spread_v4

    rates["mpe2 simple_spread, 3 agents"] = parallel_rate(simple_spread_v4.parallel_env(), steps // 4)
peer = next(iter(rates.values()), None)
if find_spec("highway_env"):
    rates["highway-fast-v0, 3 vehicles"] = highway_rate(steps // 20)
for name in ("paper", "lane-change", "traffic"):
    rates[name] = parallel_rate(gfne_env.parallel_env(name), steps)
for name in ("paper", "lane-change", "traffic"):
    rates[f"{name}, batch of 2,048"] = batched_rate(name, 16 if QUICK else 2048)
rows = [[name, f"{rate:,.0f}", f"{rate / peer:,.1f}" if peer else "-"] for name, rate in rates.items()]
print_table(["environment", "steps per second", "times mpe2"], rows)
