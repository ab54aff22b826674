"""A nonlinear game with a terminal constraint on the whole state.

A lifter must bring a pendulum to rest upright, with limited torque. A second player pushes on the same
pendulum, dislikes speed, and has no stake in the goal.
"""

import numpy as np

from gfne_env.games import Game, Player
from gfne_env.solver import Guess, Solver


def dynamics(x, u):
    angle, rate = x
    return [angle + 0.2 * rate, rate + 0.2 * (u[0] + u[1] - np.sin(angle))]


lifter = Player(
    name="lifter",
    control_size=1,
    cost=lambda x, u: u[0] ** 2,
    inequalities=lambda x, u: [2 - u[0], 2 + u[0]],
    terminal_equalities=lambda x, goal: x - goal,
)
damper = Player(name="damper", control_size=1, cost=lambda x, u: 5 * u[1] ** 2 + 0.2 * x[1] ** 2)
game = Game(
    state_size=2, horizon=25, dynamics=dynamics, players=[lifter, damper], parameters={"goal": [np.pi, 0]}
)

solver = Solver(game)
upright = solver.solve([0, 0], Guess(states=np.linspace([0, 0], [np.pi, 0], 26)))
print(upright.message, "Final state:", upright.states[-1].round(4), "Costs:", upright.costs.round(3))

tilted = solver.solve([0, 0], upright, parameters={"goal": [2.8, 0]})  # no new tracing, and a warm start
print(tilted.message, "Final state:", tilted.states[-1].round(4))
print(
    "Controls at stage 10, if the pendulum lags by 0.1 rad:", tilted.policy(10, tilted.states[10] - [0.1, 0])
)
