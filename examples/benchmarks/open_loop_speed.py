"""Open-loop solves: beside feedback ones as the horizon grows, and beside nashopt on its own linear game.

nashopt runs if it is installed: `pip install nashopt qpsolvers`. Both sides solve one problem from no guess,
and what each builds once for a game is not timed. Their controls are compared. nashopt's game also has a
slack for each player, which stays 0, and its Lemke solver needs a lower bound on the increments, which is
far away. Every figure is a median of CPU time, with the sides taking turns.
"""

import sys
import time
import tracemalloc
from contextlib import suppress
from functools import partial
from importlib.util import find_spec

from harness import QUICK, print_machine, print_table

# isort: split
import numpy as np

from gfne_env.games import Game, LinearConstraint, LQGame, LQPlayer, Player, rk4
from gfne_env.solver import Solver

PLAYERS, STATES, MOST_INPUT = 4, 8, 4.0
OUTPUT_WEIGHT, INCREMENT_WEIGHT = 0.1, 0.5
TARGETS = np.arange(1.0, PLAYERS + 1)
PEERS = ["lemke", "lemke_dual", "dr_daqp"] if find_spec("nashopt") else []
SAME = 1e-6  # in every input


def median_ms(functions, repeats):
    """Of each function, after a round that is not counted."""
    times = np.zeros((2 if QUICK else repeats + 1, len(functions)))
    for row in times:
        for k, function in enumerate(functions):
            started = time.process_time()
            function()
            row[k] = time.process_time() - started
    return 1e3 * np.median(times[1:], axis=0)


def plant(seed):
    """As in nashopt's example_mpc.py, with 4 players: stable, and at rest each output equals its input."""
    generator = np.random.RandomState(seed)
    A = generator.rand(STATES, STATES)
    A *= 0.95 / np.abs(np.linalg.eigvals(A)).max()
    B, C = generator.randn(STATES, PLAYERS), generator.randn(PLAYERS, STATES)
    return A, B, np.linalg.solve(C @ np.linalg.solve(np.eye(STATES) - A, B), C)


def tracking(horizon, seed=1):
    """Each player steers one output by the increments of a bounded input, which is part of the state."""
    A, B, C = plant(seed)
    moves, outputs = np.vstack([B, np.eye(PLAYERS)]), np.hstack([C, np.zeros((PLAYERS, PLAYERS))])
    players = []
    for i, own in enumerate(np.eye(PLAYERS)):
        Q, q = OUTPUT_WEIGHT * np.outer(outputs[i], outputs[i]), -OUTPUT_WEIGHT * TARGETS[i] * outputs[i]
        last = np.concatenate([np.zeros(STATES), own])
        bounds = LinearConstraint(x=[last, -last], u=[own, -own], offset=[0, MOST_INPUT])
        costs = {"R": [[INCREMENT_WEIGHT]], "Q": Q, "q": q, "terminal_Q": Q, "terminal_q": q}
        players.append(LQPlayer(B=moves[:, [i]], inequalities=[bounds], **costs))
    dynamics = np.hstack([np.vstack([A, np.zeros((PLAYERS, STATES))]), moves])
    return LQGame(A=dynamics, players=players, horizon=horizon), np.zeros(STATES + PLAYERS)


def cart(horizon):
    """The manual's two players, over 20 seconds."""
    left = Player(control_size=1, cost=lambda x, u: (x[0] + 1) ** 2 + u[0] ** 2, control_bounds=(-0.5, 0.5))
    right = Player(
        control_size=1, cost=lambda x, u: (x[0] - 2) ** 2 + 2 * u[1] ** 2, terminal_equalities=lambda x: x[1]
    )
    dynamics = rk4(lambda x, u: [x[1], u[0] + u[1] - x[1] ** 3], 20 / horizon)
    return Game(state_size=2, horizon=horizon, dynamics=dynamics, players=[left, right]), np.zeros(2)


def growth_row(make, horizon):
    """Each side is timed over one iteration at the open-loop solution: derivatives, LQ solve and tests."""
    game, start = make(horizon)
    feedback = Solver(game)
    Solver(game, information="open-loop").solve(start)  # loads the code
    tracemalloc.start()
    open_loop = Solver(game, information="open-loop")
    solution = open_loop.solve(start)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    def once(solver):
        """Returns the CPU seconds from the start of a solve to its first iterate."""
        reached = []

        def stop(_):
            reached.append(time.process_time())
            raise InterruptedError

        started = time.process_time()
        with suppress(InterruptedError):
            solver.solve(start, solution, rescale=False, callback=stop)
        return reached[0] - started

    ours, theirs = 1e3 * np.median(
        [[once(open_loop), once(feedback)] for _ in range(2 if QUICK else 31)], axis=0
    )
    figures = f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.1f}", f"{peak / 1e6:.1f}"
    return [make.__name__, horizon, solution.status, solution.iterations, *figures]


def peer_of(horizon, seed):
    from nashopt import NashLinearMPC

    mpc = NashLinearMPC(
        [1] * PLAYERS,
        *plant(seed),
        [np.diag(OUTPUT_WEIGHT * own) for own in np.eye(PLAYERS)],
        [INCREMENT_WEIGHT] * PLAYERS,
        horizon,
        umin=np.zeros(PLAYERS),
        umax=np.full(PLAYERS, MOST_INPUT),
        dumin=np.full(PLAYERS, -1000.0),
        Qeps2=1e-3,
    )
    return lambda name: mpc.solve(
        np.zeros(STATES), np.zeros(PLAYERS), TARGETS, solver=name, solver_options={}
    )


def peer_row(horizon, seed):
    game, start = tracking(horizon, seed)
    ours = partial(Solver(game, information="open-loop").solve, start)
    solution, peers = ours(), [partial(peer_of(horizon, seed), name) for name in PEERS]
    if not solution.converged:
        sys.exit(f"At {horizon} stages and seed {seed}: {solution.message}")
    cells = []
    for peer in peers:  # in pairs, or each of nashopt's solvers would warm the caches for the next
        cell = "{:.2f} to {:.2f}".format(*median_ms([ours, peer], 41))
        apart = np.abs(peer().U - solution.states[1:, STATES:]).max()
        cells.append(cell if apart < SAME else f"{cell}, off by {apart:.0e}")
    return [horizon, seed, len(solution.active_set), solution.iterations, *cells]


PEER_CASES = [(10, seed) for seed in range(18)] + [(40, seed) for seed in range(6)]

print_machine("numba", "casadi", "nashopt")
horizons = [40] if QUICK else [40, 300, 1600, 10_000]
print_table(
    ["game", "stages", "status", "LQ solves", "open loop ms", "feedback ms", "ratio", "MB"],
    [
        growth_row(make, horizon)
        for make in ([tracking] if QUICK else [cart, tracking])
        for horizon in horizons
    ],
)
print_table(
    ["stages", "seed", "active", "our LQ solves", *(f"our ms to {name}'s" for name in PEERS)],
    [peer_row(10, 1)] if QUICK else [peer_row(*case) for case in PEER_CASES],
)
