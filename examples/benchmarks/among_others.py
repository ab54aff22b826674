"""Both equilibrium agents on the road presets, with another kind of driver in one seat or in all but one.

Usage: python among_others.py [--save FOLDER]. The folder gets each agent's ten worst episodes, to replay.
"""

import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import NamedTuple

from harness import CORES, QUICK, print_machine, print_table, use_cores

# isort: split
import numpy as np

from gfne_env import load_scenario
from gfne_env.agents import play_episode

AGENTS = ["gfqne", "adaptive"]
RIVALS = ["idm"] if QUICK else ["lane-keeping", "idm", "mpc", "ppo-road"]
EPISODES = {"on-ramp": 1} if QUICK else {"on-ramp": 26, "weave": 26, "highway": 6}  # for each lineup
FIRST_SEED, CRAWL, NEAR = 100_000, 16.0, 60.0


class Case(NamedTuple):
    preset: str
    rival: str
    alone: bool  # whether the agent has only that seat, or else all the others
    seat: int
    seed: int


def play(agent, case):
    names = load_scenario(case.preset).car_names
    ours = [k for k in range(len(names)) if (k == case.seat) == case.alone]
    drivers = {car: agent if k in ours else case.rival for k, car in enumerate(names)}
    return play_episode(case.preset, drivers, case.seed), ours


def crawls(cars, car):
    """Below CRAWL, with no car near ahead that was about as slow by then."""
    ahead = cars[..., 0] - cars[:, [car], 0]
    is_held_up = ((ahead > 0) & (ahead < NEAR) & (cars[..., 2] < CRAWL + 1)).any(axis=1)
    return ((cars[:, car, 2] < CRAWL) & (is_held_up.cumsum() == 0)).any()


def measure(job):
    episode, ours = play(*job)
    return {
        "cost": -episode.returns[ours].mean(),
        "collides": episode.infos["collided"][:, ours].any(),
        "at fault": episode.at_fault[ours].any(),
        "breaks own": episode.infos["violation"][:, ours].any(),
        "crawls": any(crawls(episode.cars, car) for car in ours),
        "unfinished": np.isin(episode.outcomes[:, ours[0]], ["unfinished", "fallback"]).mean(),
        "ms": 1e3 * episode.decision_seconds[:, ours[0]].mean(),
    }


def print_safety(results):
    counts, rows = ["collides", "at fault", "breaks own", "crawls"], []
    for agent, preset in product([*AGENTS, "mpc"], EPISODES):
        own = [each for case, each in results[agent].items() if case.preset == preset]
        means = np.mean([each["unfinished"] for each in own]), np.median([each["ms"] for each in own])
        rows.append([agent, preset, len(own), *(sum(each[key] for each in own) for key in counts)])
        rows[-1] += [f"{means[0]:.2%}", f"{means[1]:.1f}"]
    print_table(["agent", "preset", "episodes", *counts, "unfinished", "ms a step"], rows, 2)


def print_costs(results):
    by_seat = defaultdict(list)
    for case in results["mpc"]:
        by_seat[case.preset, case.rival, case.seat].append([own[case]["cost"] for own in results.values()])
    means, rows = {key: np.mean(costs, axis=0) for key, costs in by_seat.items()}, []
    for key in product(EPISODES, RIVALS):
        costs = np.array([each for seat, each in means.items() if seat[:2] == key])
        excess = costs[:, 1] / np.minimum(costs[:, 0], costs[:, 2]) - 1
        rows.append(
            [*key, *costs.mean(axis=0).round().astype(int), f"{excess.max():+.0%} (car_{excess.argmax()})"]
        )
        rows[-1].append((excess > 0.1).sum())
    rows.append(
        ["all", "", *np.mean(list(means.values()), axis=0).round(1), "", sum(row[-1] for row in rows)]
    )
    print_table(["preset", "among", *results, "adaptive's worst seat", "seats 10% over"], rows, 2)


def print_worst(results, folder):
    """By collisions, broken constraints, and then the cost beyond the least that any agent paid there."""
    for agent in AGENTS:
        own = results[agent]
        excess = {c: own[c]["cost"] - min(r[c]["cost"] for r in results.values() if c in r) for c in own}
        worst = sorted(own, key=lambda c: (own[c]["collides"], own[c]["breaks own"], excess[c]))[:-11:-1]
        rows = [[*c, own[c]["collides"], own[c]["breaks own"], round(excess[c])] for c in worst]
        print_table([f"worst of {agent}", *Case._fields[1:], "collides", "breaks own", "excess"], rows, 2)
        for rank, case in enumerate(worst if folder else ()):
            play(agent, case)[0].save(folder / f"{agent}_{rank}.npz")


if __name__ == "__main__":
    folder = Path(sys.argv[sys.argv.index("--save") + 1]) if "--save" in sys.argv else None
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
    cases = [
        Case(preset, rival, alone, seat, FIRST_SEED + seat * count + k)
        for preset, count in EPISODES.items()
        for rival, alone, seat, k in product(
            RIVALS, (True, False), range(len(load_scenario(preset).cars)), range(count)
        )
    ]
    jobs = [(agent, case) for case in cases for agent in [*AGENTS, *["mpc"] * case.alone]]
    results = {agent: {} for agent in [*AGENTS, "mpc"]}
    print_machine("numba", "casadi")
    use_cores(len(CORES))
    with ProcessPoolExecutor(len(CORES), initializer=use_cores, initargs=(len(CORES),)) as pool:
        for (agent, case), measures in zip(jobs, pool.map(measure, jobs, chunksize=8), strict=True):
            results[agent][case] = measures
    print_safety(results)
    print_costs(results)
    print_worst(results, folder)
