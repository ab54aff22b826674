"""Recover how polite a driver is from noisy positions, a third of them missing. Writes fit_politeness.png."""

import numpy as np
from matplotlib.figure import Figure

from gfne_env import load_scenario
from gfne_env.agents import FreewaySolver, play_episode, start_state
from gfne_env.render import save_figure
from gfne_env.solver import fit_parameters

TRUE, ASSUMED, NOISE = 3.0, 0.5, 0.3


def on_ramp(politeness):
    """car_1 shares that many times its usual part of the costs of car_0, which merges ahead of it."""
    return load_scenario("on-ramp", cars={"car_0": {"x": 20}, "car_1": {"politeness": politeness}})


played = play_episode(on_ramp(TRUE), "gfqne", seed=0).cars
generator = np.random.default_rng(0)
seen = played + generator.normal(0, NOISE, played.shape)
seen[..., 2:] = np.nan  # no speeds or headings
seen[generator.random(seen.shape[:2]) < 1 / 3] = np.nan

freeway, start = FreewaySolver(on_ramp(ASSUMED)), start_state(on_ramp(ASSUMED), seed=0)
before = freeway.solve(start, freeway.guess(start, next(freeway.orders(start))))
fit = fit_parameters(
    freeway.game,
    seen.reshape(len(seen), -1),
    "goals[1, 2]",  # a car's goals are its lane, its speed and its politeness
    starts=start.cars.ravel(),
    parameters={"goals": start.goals},
    bounds={"goals": (0, None)},
    guess=before,
)
politeness, error = fit.parameters["goals"][1, 2], fit.standard_errors["goals"][1, 2]
print(f"Politeness: {politeness:.2f} ± {error:.2f}, and truly {TRUE}. Residual: {fit.residual:.2f} m")

figure = Figure((7, 4), layout="constrained")
axes, seconds = figure.subplots(), np.arange(len(seen)) * freeway.scenario.time_step
axes.plot(seconds, seen[:, 0, 0] - seen[:, 1, 0], "k.", label="observed")
for label, solution in ((f"assumed {ASSUMED}", before), (f"fitted {politeness:.2f}", fit.solutions[0])):
    axes.plot(seconds, solution.states[:, 0] - solution.states[:, 4], label=f"politeness {label}")
axes.set(
    xlabel="seconds",
    ylabel="metres by which the merging car is ahead",
    title="How much room does car_1 make?",
)
axes.legend()
save_figure(figure, "fit_politeness.png")
