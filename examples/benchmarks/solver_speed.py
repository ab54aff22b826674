"""The solver's speed, and its growth with the horizon and the cars."""

import dataclasses
import gc
import tracemalloc

from harness import QUICK, median_seconds, peak_memory_mb, print_machine, print_table, use_cores

# isort: split
import numpy as np

from gfne_env import Car, Scenario, Weights, load_scenario
from gfne_env.agents import FreewaySolver, GFQNEAgent, play_episode, start_state
from gfne_env.solver import solve_many


def cold_solver(scenario):
    """A function that makes the guess and solves from it."""
    freeway, state = FreewaySolver(scenario), start_state(scenario, 0)
    return freeway, lambda: freeway.solve(
        state, freeway.guess(state, next(freeway.orders(state, scenario.passing_order)))
    )


def decision_ms(scenario, drivers, episodes):
    """(episodes, steps) for car_0."""
    play_episode(scenario, drivers)
    seeds = range(1 if QUICK else episodes)
    return 1e3 * np.array([play_episode(scenario, drivers, seed).decision_seconds[:, 0] for seed in seeds])


def crowded_ms(**options):
    """The agent takes each seat in turn, among IDM drivers."""
    scenario = load_scenario("highway", cars=3 if QUICK else 12)
    agent, times = GFQNEAgent(scenario, **options), []
    for seat, car in [(0, "car_0"), *enumerate(scenario.car_names)]:  # the first episode loads the code
        drivers = dict.fromkeys(scenario.car_names, "idm") | {car: agent}
        times.append(1e3 * play_episode(scenario, drivers, seat).decision_seconds[:, seat])
    return "{:.0f}, {:.0f}".format(*np.percentile(times[1:], [50, 99]))


def many_ms(freeway, start, threads):
    """From zero controls, and starts around the given one."""
    starts = start.cars.ravel() + np.random.default_rng(0).normal(0, 0.02, (2 if QUICK else 32, 12))
    arguments = {"parameters": {"goals": start.goals}, "threads": threads, **vars(freeway.solver.options)}
    use_cores(threads)
    seconds = median_seconds(lambda: solve_many(freeway.game, starts, **arguments), 3)
    use_cores(1)
    return 1e3 * seconds


def convoy(cars, horizon):
    """Pairs of cars, in each of which a polite one must cut in ahead of a faster one."""
    closing = 20 / horizon
    members = []
    for k in range(0, cars, 2):
        start = -12.0 * k
        members += [
            Car(x=start, y=2, speed=1.5, desired_speed=1.5, goal_lane=0, polite_to={f"car_{k + 1}": 5}),
            Car(x=start - 10, y=-2, speed=1.5 + closing, desired_speed=1.5 + closing, goal_lane=0),
        ]
    order = [f"car_{k}" for k in range(cars)]
    return Scenario(
        cars=members, horizon=horizon, weights=Weights(heading=20), road_edges=True, passing_order=order
    )


def growth_row(cars, horizon):
    tracemalloc.start()
    _, solve = cold_solver(convoy(cars, horizon))
    solution = solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    each = 1e3 * median_seconds(solve, 5) / solution.iterations
    return [cars, horizon, solution.status, solution.iterations, f"{each:.2f}", f"{peak / 1e6:.1f}"]


print_machine("numba", "casadi", "scipy")
# First, or the peak of the larger games would hide any growth.
small, peaks = GFQNEAgent("overtake"), []
for count in (1, 1) if QUICK else (100, 900):
    for seed in range(count):
        play_episode("overtake", small, seed + 100 * len(peaks))
    gc.collect()
    peaks.append(peak_memory_mb())
print("\nPeak memory after 100 and 1,000 episodes of overtake: {:.0f} and {:.0f} MB".format(*peaks))

paper = load_scenario("paper")
freeway, solve_paper = cold_solver(paper)
cold = median_seconds(solve_paper, 50)
solved, start = solve_paper(), start_state(paper, 0)
verify = median_seconds(lambda: freeway.solve(start, solved), 500)
agent = GFQNEAgent(paper)
erratic = decision_ms(paper, {"car_0": agent, "car_1": "random", "car_2": agent}, 10)
noisy = decision_ms(dataclasses.replace(paper, action_noise=0.1), "gfqne", 10)
rows = [
    ["Cold solve of paper, guess included", f"{1e3 * cold:.1f}"],
    ["Verifying its solution: derivatives and one LQ solve", f"{1e3 * verify:.2f}"],
    ["The 100 solves of a paper episode", f"{np.median(decision_ms(paper, agent, 10).sum(axis=1)):.0f}"],
    [
        "A step beside a random car_1: median, p99",
        "{:.1f}, {:.0f}".format(*np.percentile(erratic, [50, 99])),
    ],
    [
        "A step with action noise 0.1: median, p99",
        "{:.1f}, {:.0f}".format(*np.percentile(noisy, [50, 99])),
    ],
    ["A warm step in traffic: median", f"{np.median(decision_ms('traffic', 'gfqne', 10)[:, 1:]):.1f}"],
    ["A step on highway with 12 cars, among IDM drivers: median, p99", crowded_ms()],
    ["The same with time_limit=0.4", crowded_ms(time_limit=0.4)],
    [
        "solve_many, 32 starts from zero controls: one core, two",
        "{:.0f}, {:.0f}".format(*(many_ms(freeway, start, threads) for threads in (1, 2))),
    ],
]
print_table(["work", "ms"], rows)

sizes = [(2, 20)] if QUICK else [(4, 100), (4, 1000), (2, 100), (6, 100), (12, 100)]
print_table(
    ["cars", "stages", "status", "LQ solves", "ms per solve", "MB of arrays"], [growth_row(*s) for s in sizes]
)
print(f"\nPeak memory of the whole process so far: {peak_memory_mb():.0f} MB")
