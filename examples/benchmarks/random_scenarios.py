"""The equilibrium agent in self-play, on scenarios that are drawn whole at random.

Where the first step is neither exact nor smoothed, `existence.py` checks whether it could have been.
"""

import sys
import warnings
from collections import Counter

from harness import QUICK, print_machine, print_table

# isort: split
from drawn_scenarios import KINDS, draw_scenario
from existence import VERDICTS, existence

from gfne_env import ScenarioWarning
from gfne_env.agents import play_episode

warnings.simplefilter("ignore", ScenarioWarning)  # that the default penalty is too low at speed
FIRST = ["converged", "smoothed", "unfinished", "cooperative", "infeasible", "fallback"]

print_machine("numba", "casadi")
counts = {kind: Counter() for kind in [*KINDS, "all"]}
checked = []
for seed in range(2 if QUICK else 200):
    scenario = draw_scenario(seed)
    episode = play_episode(scenario)
    first = str(episode.outcomes[0, 0])
    collided, broken = (int(episode.infos[key].any()) for key in ("collided", "violation"))
    if broken:
        print(f"Seed {seed} breaks a constraint.", file=sys.stderr, flush=True)
    tally = {first: 1, "drawn": 1, "collide": collided, "break any": broken}
    if QUICK or first not in ("converged", "smoothed"):
        verdict, car = existence(scenario)
        tally[verdict] = 1
        checked.append([seed, first, verdict, "" if car is None else scenario.car_names[car]])
    for kind in (KINDS[seed % len(KINDS)], "all"):
        counts[kind].update(tally)
columns = ["drawn", *FIRST, *VERDICTS, "collide", "break any"]
print_table(["kind", *columns], [[kind, *(c[key] for key in columns)] for kind, c in counts.items()])
print_table(["seed", "first step", "equilibrium", "cannot avoid the others"], checked, text_columns=4)
