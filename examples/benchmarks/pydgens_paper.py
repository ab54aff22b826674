"""The paper's game in PYDGENS, whose feedback solver has no constraints: separation becomes a penalty."""

import jax
import jax.numpy as jnp
import numpy as np
from pydgens.ir.costtypes import PlayerCostSpecContinuous
from pydgens.ir.gametypes import NonlinearGameType1
from pydgens.ir.systemtypes import SampledContinuousSystemType1
from pydgens.ir.timetypes import TimeGrid
from pydgens.solvers.ilqsolver import solve_ilqgame_feedback

from gfne_env.agents.equilibria import start_state
from gfne_env.freeway import model

PENALTY = 100.0


def make_solver(scenario):
    """A function that solves the game from its start, with PYDGENS's default settings."""
    start, count = start_state(scenario, 0), len(scenario.cars)

    def rates(t, x, u):
        pairs = zip(x.reshape(count, 4), u.reshape(count, 2), strict=True)
        return jnp.concatenate(
            [jnp.array(model.advance(car, control, 1.0, jnp)) - car for car, control in pairs]
        )

    def cost_of(i):
        def running(t, x, u):
            cars = x.reshape(count, 4)
            overlaps = (
                jnp.minimum(model.clearance(scenario, cars[i], cars[j], jnp), 0) for j in scenario.yields[i]
            )
            own = sum(model.cost_parts(scenario, cars, u.reshape(count, 2), start.goals)[i])
            return own + PENALTY * sum(overlap**2 for overlap in overlaps)

        return PlayerCostSpecContinuous(running=running)

    grid = TimeGrid(nt=scenario.horizon + 1, dt=scenario.time_step)
    system = SampledContinuousSystemType1(tg=grid, nx=4 * count, nu=2 * count, dynamics=rates)
    costs = [cost_of(i) for i in range(count)]
    game = NonlinearGameType1(cs=system, N=count, costs=costs, u_splits=jnp.full(count, 2))

    def solve():
        converged, trajectory, *_ = solve_ilqgame_feedback(game, jnp.array(start.cars.ravel()))
        return bool(converged), np.array(jax.block_until_ready(trajectory.xs))

    return solve


def describe(result):
    converged, states = result
    closest = np.hypot(*(states[:, :2] - states[:, 4:6]).T).min()
    return f"It reports converged={converged}; cars 0 and 1 come within {closest:.2f} m."
