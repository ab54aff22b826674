"""Games in which a constraint between players binds over many stages."""

from itertools import combinations

import numpy as np

from gfne_env.games import Game, Player, SharedConstraint, rk4, stack
from gfne_env.solver import Guess

from .problem import Problem, around, problem

SWAP_START = [-1.0, 0, 0, 0, 1, 0, 0, 0]


def point_masses(goals, effort, time_step, horizon, radius=1.0):
    """Each heads for its goal, and all pairs share the duty of staying a radius apart."""

    def mass(x, a):
        return [x[:2] + time_step * x[2:] + time_step**2 / 2 * a, x[2:] + time_step * a]

    def player(i):
        def miss(x, goals):
            return np.sum((x[4 * i : 4 * i + 2] - goals[i]) ** 2)

        def cost(x, u, goals):
            return miss(x, goals) + effort * np.sum(u[2 * i : 2 * i + 2] ** 2)

        return Player(control_size=2, cost=cost, terminal_cost=miss)

    def apart(i, j):
        def room(x, radius):
            return np.sum((x[4 * i : 4 * i + 2] - x[4 * j : 4 * j + 2]) ** 2) - radius**2

        return SharedConstraint(players=[i, j], state_inequalities=room)

    count = len(goals)
    return Game(
        state_size=4 * count,
        horizon=horizon,
        dynamics=stack([(mass, 4, 2)] * count),
        players=[player(i) for i in range(count)],
        shared=[apart(*pair) for pair in combinations(range(count), 2)],
        parameters={"goals": goals, "radius": radius},
    )


def swap(effort, time_step):
    """Two point masses swap places in 10 stages, from about SWAP_START."""
    return point_masses([[1, -0.1], [-1, 0.1]], effort, time_step, horizon=10)


@problem
def goal_swap():
    """After the demo of MCPTrajectoryGameSolver.jl: two point masses swap places, nearly head on."""
    return Problem(swap(effort=0.05, time_step=0.1), *around(SWAP_START, 0.2))


def crowd(count):
    """Point masses on a circle all cross its centre. Ten of them share 45 separations."""
    angles = 2 * np.pi * np.arange(count) / count
    places = 0.4 * count * np.column_stack([np.cos(angles), np.sin(angles)])
    game = point_masses(-places, effort=0.5, time_step=0.2, horizon=20, radius=0.8)
    return Problem(game, *around(np.hstack([places, 0 * places]), 0.2))


@problem
def roundabout():
    """After iLQGames's roundabout, with smooth figures of our own: two bicycles circulate, and one joins."""

    def bicycle(x, u):
        return [x[3] * np.cos(x[2]), x[3] * np.sin(x[2]), x[3] * np.tan(u[0]) / 2.7, u[1]]

    def car(i, speed):
        def radius(x):
            return np.hypot(x[4 * i], x[4 * i + 1])

        def cost(x, u):
            return (
                (radius(x) - 12) ** 2 + (x[4 * i + 3] - speed) ** 2 + 20 * u[2 * i] ** 2 + u[2 * i + 1] ** 2
            )

        return Player(
            control_size=2,
            cost=cost,
            state_inequalities=lambda x: [radius(x) - 10.5, x[4 * i + 3]],
            control_bounds=([-0.5, -4], [0.5, 2]),
        )

    def apart(i, j):
        def room(x):
            return np.sum((x[4 * i : 4 * i + 2] - x[4 * j : 4 * j + 2]) ** 2) - 25

        return SharedConstraint(players=[i, j], state_inequalities=room)

    game = Game(
        state_size=12,
        horizon=40,
        dynamics=rk4(stack([(bicycle, 4, 2)] * 3), 0.15),
        players=[car(*each) for each in enumerate((7, 8, 6))],
        shared=[apart(*pair) for pair in combinations(range(3), 2)],
    )
    return Problem(
        game, *around([12, 0, np.pi / 2, 6, 0, -12, 0, 7, 12, 14, np.pi, 5], [0.5, 0.5, 0.05, 1] * 3)
    )


@problem
def quadrotor_swap():
    """Two quadrotors swap places, from hovering. Their constants are Algames.jl's, and the rest is ours."""
    inertia, hover = np.array([0.0023, 0.0023, 0.004]), 0.5 * 9.81 / 4 / 1.245

    def quadrotor(x, u):
        (sr, sp, sy), (cr, cp, cy), w, f = np.sin(x[3:6]), np.cos(x[3:6]), x[9:], 1.245 * u
        up = np.array([cy * sp * cr + sy * sr, sy * sp * cr - cy * sr, cp * cr])
        torque = np.array([0.175 * (f[1] - f[3]), 0.175 * (f[2] - f[0]), u[0] - u[1] + u[2] - u[3]])
        swing = w[1] * sr + w[2] * cr
        angles = [w[0] + swing * sp / cp, w[1] * cr - w[2] * sr, swing / cp]
        lift = up * np.sum(f) / 0.5 - np.array([0, 0, 9.81])
        return [x[6:9], angles, lift, (torque - np.cross(w, inertia * w)) / inertia]

    def pilot(i, goal):
        def miss(x):
            own = x[12 * i : 12 * i + 12]
            return np.sum((own[:3] - goal) ** 2) + 0.1 * np.sum(own[3:] ** 2)

        return Player(
            control_size=4,
            cost=lambda x, u: miss(x) + np.sum((u[4 * i : 4 * i + 4] - hover) ** 2),
            terminal_cost=lambda x: 20 * miss(x),
            control_bounds=(0, 2 * hover),
        )

    game = Game(
        state_size=24,
        horizon=30,
        dynamics=rk4(stack([(quadrotor, 12, 4)] * 2), 0.1),
        players=[pilot(0, [1.5, 0, 1]), pilot(1, [-1.5, 0, 1])],
        shared=[SharedConstraint(state_inequalities=lambda x: np.sum((x[:3] - x[12:15]) ** 2) - 0.6**2)],
    )
    start = [-1.5, 0.05, 1, *[0] * 9, 1.5, -0.05, 1.1, *[0] * 9]
    spread = np.tile(np.repeat([0.2, 0.05, 0.1, 0], 3), 2)
    return Problem(game, *around(start, spread), Guess(controls=np.full((30, 8), hover)))


@problem
def race_chicane():
    """DGSQP's race of two cars through a chicane of 45 degrees, in the track's frame. The mass is ours.

    A car's state is x, y, speed, heading error, distance along the track, offset, and its last controls.
    """
    dt, bend = 0.1, np.pi / 16
    start = np.array([0.5, 0.4, 2.5, 0, 0.5, 0.4, 0, 0, 1.1, -0.35, 2.3, 0, 1.1, -0.35, 0, 0])

    def advance(x, u):
        (px, py, v, error, s, offset, _, _), (push, steer) = x, u
        curvature = np.where(s < 1, 0, np.where(s < 5, -bend, np.where(s < 6, 0, np.where(s < 10, bend, 0))))
        tangent = bend * (np.minimum(np.maximum(s - 6, 0), 4) - np.minimum(np.maximum(s - 1, 0), 4))
        slip = np.arctan(np.tan(steer) / 2)
        turn, along = v * np.sin(slip) / 0.13, v * np.cos(slip + error) / (1 - offset * curvature)
        course = slip + error + tangent
        return [
            [px + dt * v * np.cos(course), py + dt * v * np.sin(course)],
            v + dt * (push - 0.1 * (v**2 + turn**2) / 2.4),
            error + dt * (turn - curvature * along),
            [s + dt * along, offset + dt * v * np.sin(slip + error), push, steer],
        ]

    def car(i):
        me, other, own, most = 8 * i, 8 - 8 * i, slice(2 * i, 2 * i + 2), dt * np.array([10, np.pi])

        def change(x, u):
            return u[own] - x[me + 6 : me + 8]

        return Player(
            control_size=2,
            cost=lambda x, u: (u[own] @ u[own] + change(x, u) @ change(x, u)) / 2,
            terminal_cost=lambda x: -10 * x[me + 4] + 5 * np.arctan(x[other + 4] - x[me + 4]),
            inequalities=lambda x, u: [most - change(x, u), most + change(x, u)],
            state_inequalities=lambda x: [1 - x[me + 5], 1 + x[me + 5]],
            control_bounds=([-2.1, -0.436], [2.1, 0.436]),
        )

    def draw(generator):
        drawn = start.copy()
        for me in (0, 8):
            s, offset = start[me + 4 : me + 6] + generator.uniform(-1, 1, 2) * 0.05 - [0.15, 0]
            drawn[me : me + 6] = s, offset, generator.uniform(2, 3), 0, s, offset
        return drawn

    apart = SharedConstraint(state_inequalities=lambda x: (x[0] - x[8]) ** 2 + (x[1] - x[9]) ** 2 - 0.8**2)
    dynamics = stack([(advance, 8, 2)] * 2)
    game = Game(state_size=16, horizon=25, dynamics=dynamics, players=[car(0), car(1)], shared=[apart])
    return Problem(game, start, draw)
