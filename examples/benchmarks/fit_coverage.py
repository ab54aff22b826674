"""How often a fit's 95% intervals hold the truth, and how often it warns. Arguments choose cases by a word.

Every draw has its own start and noise, and every fit begins at wrong parameters.
"""

import statistics
import sys
import time
import warnings
from itertools import count, islice

from harness import QUICK, print_machine, print_table

# isort: split
import numpy as np
from public_games.contact import SWAP_START, swap

from gfne_env.games import Game, Player, euler
from gfne_env.solver import Solver, Status, fit_parameters

DRAWS = 1 if QUICK else 50
NOISE = 0.01
INTERVAL = 1.96  # standard errors


def cart(limit):
    """The manual's cart with a drag to fit. From the starts below, a limit of 1 binds at the first stages."""

    def left(x, u, goals):
        return (x[0] - goals[0]) ** 2 + u[0] ** 2

    def right(x, u, goals):
        return (x[0] - goals[1]) ** 2 + 2 * u[1] ** 2

    return Game(
        state_size=2,
        horizon=30,
        dynamics=euler(lambda x, u, drag: [x[1], u[0] + u[1] - drag * x[1] ** 3], 0.1),
        players=[
            Player(control_size=1, cost=left),
            Player(control_size=1, cost=right, control_bounds=(-limit, limit)),
        ],
        parameters={"goals": [1.0, 2.0], "drag": 1.0},
    )


def guide_and_follower():
    """Two unicycles, from Li et al., "Cost inference for feedback dynamic games"."""

    def unicycle(state, control):
        return [state[3] * np.cos(state[2]), state[3] * np.sin(state[2]), control[0], control[1]]

    def guide(x, u, weights):
        return weights[0] * x[4] ** 2 + 2 * u[:2] @ u[:2]

    def follower(x, u, weights):
        return weights[1] * (x[4] - x[0]) ** 2 + weights[2] * (x[7] - 1) ** 2 + 2 * u[2:] @ u[2:]

    return Game(
        state_size=8,
        horizon=40,
        dynamics=euler(lambda x, u: [unicycle(x[:4], u[:2]), unicycle(x[4:], u[2:])], 0.1),
        players=[Player(control_size=2, cost=guide), Player(control_size=2, cost=follower)],
        parameters={"weights": [8.0, 4.0, 4.0]},
    )


def plays(game, nominal, status):
    """Equilibria of that status from starts within 0.2 of the nominal one, each with its generator."""
    solver = Solver(game)
    for seed in count():
        generator = np.random.default_rng(seed)
        solution = solver.solve(nominal + generator.uniform(-0.2, 0.2, len(nominal)))
        if solution.status is status:
            yield solution, generator


def disturbed(game, solution, generator):
    """The players plan again at every stage, and noise is added to each next state."""
    solver, states = Solver(game), [solution.states[0]]
    for stage in range(game.horizon):
        solution = solver.solve(states[-1], solution, first_stage=stage)
        states.append(generator.normal(solution.states[1], NOISE))
    return np.array(states)


def row(label, game, nominal, name, hidden=(), knows_start=False, status=Status.CONVERGED, **how):
    truth, held, unwarned, misfits, widths, seconds = game.parameters[name], [], [], 0, [], []
    for solution, generator in islice(plays(game, nominal, status), DRAWS):
        if how.get("is_disturbed"):
            seen = disturbed(game, solution, generator)
        else:
            seen = generator.normal(solution.states, NOISE)
        seen[:, hidden] = np.nan
        started = time.process_time()
        fit = fit_parameters(
            game,
            seen,
            name,
            noise=how.get("stated_noise", NOISE),
            starts=solution.states[0] if knows_start else None,
            bounds=how.get("bounds"),
            parameters={name: truth * generator.uniform(0.5, 1.5, truth.shape)},
        )
        seconds.append(time.process_time() - started)
        half_widths = INTERVAL * fit.standard_errors[name]
        held.append(np.mean(np.abs(fit.parameters[name] - truth) <= half_widths))
        unwarned += [] if fit.warning else held[-1:]
        misfits += fit.misfit
        widths.append(np.max(half_widths) / np.abs(truth).max())
    return [
        label,
        f"{np.mean(held):.0%}",
        DRAWS - len(unwarned),
        misfits,
        f"{np.mean(unwarned):.0%}" if unwarned else "-",
        f"{statistics.median(widths):.1%}",
        f"{statistics.median(seconds):.2f}",
    ]


FREE, LIMITED = (cart(np.inf), [-1.0, 0.0]), (cart(1.0), [-1.0, 0.0])
CARS = guide_and_follower(), [0, 0.5, np.pi / 2, 1, 1, 0, np.pi / 2, 1]
SLOW_SWAP, QUICK_SWAP = (swap(0.5, 0.3), SWAP_START), (swap(0.05, 0.1), SWAP_START)
WEIGHTS = {"name": "weights", "bounds": {"weights": (0, None)}}
HEADINGS_AND_SPEEDS = [2, 3, 6, 7]
SMOOTHED = {"name": "goals", "status": Status.SMOOTHED}
CASES = {
    "full state": (CARS, WEIGHTS),
    "full state, noise estimated": (CARS, WEIGHTS | {"stated_noise": None}),
    "positions, known start": (CARS, WEIGHTS | {"hidden": HEADINGS_AND_SPEEDS, "knows_start": True}),
    "positions alone": (CARS, WEIGHTS | {"hidden": HEADINGS_AND_SPEEDS}),
    "parameter in the dynamics": (FREE, {"name": "drag"}),
    "active limit": (LIMITED, {"name": "goals"}),
    "exact contact": (SLOW_SWAP, {"name": "goals"}),
    "smoothed contact": (SLOW_SWAP, SMOOTHED),
    "smoothed contact, known start": (SLOW_SWAP, SMOOTHED | {"knows_start": True}),
    "smoothed contact, quick swap": (QUICK_SWAP, SMOOTHED),
    "noise in the dynamics": (CARS, WEIGHTS | {"is_disturbed": True, "stated_noise": None}),
    "noise in the dynamics, cart": (FREE, {"name": "drag", "is_disturbed": True, "stated_noise": None}),
    "noise understated threefold": (FREE, {"name": "drag", "stated_noise": NOISE / 3}),
}

warnings.simplefilter("ignore")  # they are counted
words = [argument for argument in sys.argv[1:] if argument != "--quick"]
chosen = [label for label in CASES if not words or any(word in label for word in words)]
print_machine("scipy", "numba")
columns = [f"{DRAWS} draws", "held", "warned", "of misfit", "held, unwarned", "half-width", "CPU seconds"]
print_table(columns, [row(label, *CASES[label][0], **CASES[label][1]) for label in chosen])
