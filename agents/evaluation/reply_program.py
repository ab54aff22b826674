"""One seat's best actions, by IPOPT, if the other cars follow given paths with given linear reactions."""

from functools import lru_cache
from typing import NamedTuple

import casadi
import numpy as np

from gfne_env.arrays import Floats
from gfne_env.compiler.expressions.columns import as_column, entries, numpy_on_symbols
from gfne_env.freeway import Scenario
from gfne_env.freeway.physics import model
from gfne_env.freeway.physics.model import CAR_SIZE, CONTROL_SIZE
from gfne_env.freeway.planning import constraints
from gfne_env.freeway.planning.game import CarProblem

_IPOPT = {"print_level": 0, "sb": "yes", "max_iter": 60, "tol": 1e-6, "mu_init": 1e-2, "bound_push": 1e-4}
# The linear systems are small, and every answer is replayed, so their polish is not worth its time.
_IPOPT |= {"min_refinement_steps": 0, "mumps_permuting_scaling": 0, "mumps_scaling": 0}


class Path(NamedTuple):
    """A played episode, padded to the horizon."""

    states: Floats  # (T + 1, 4 N)
    controls: Floats  # (T, 2 N), as they took effect
    actions: Floats  # (T, 2), the seat's own, as chosen
    gains: Floats  # (T, 2 N, 4 N), how the others' controls move with the state
    goals: Floats
    reward: float  # the seat's return


class ReplyProgram:
    """Constraints are explicit, each with a slack at the reward's penalty: the return itself has kinks."""

    def __init__(self, scenario: Scenario, seat: int) -> None:
        self._most = np.array(scenario.limits.controls)
        count, steps = len(scenario.cars), scenario.horizon
        n, m, self._own = CAR_SIZE * count, CONTROL_SIZE * count, slice(2 * seat, 2 * seat + 2)
        shapes = [(steps + 1, n), (steps, m), (steps, m, n), (count, 2 + scenario.draws_politeness)]
        given = [casadi.SX.sym("p", int(np.prod(shape))) for shape in shapes]
        later, changes = casadi.SX.sym("x", n, steps), casadi.SX.sym("u", CONTROL_SIZE, steps)
        seen, played = (casadi.reshape(p, width, -1) for p, width in zip(given[:2], (n, m), strict=True))
        states, stage = casadi.horzcat(seen[:, 0], later), _stage(scenario, seat)
        cost, defects, rows = casadi.SX(0), [], []
        for t in range(steps):
            gains = casadi.reshape(given[2][t * m * n : (t + 1) * m * n], n, m).T
            controls = played[:, t] + gains @ (states[:, t] - seen[:, t])
            controls[self._own] = played[self._own, t] + changes[:, t] * casadi.DM(self._most)
            following, paid, _, _ = stage(states[:, t], controls, given[3])
            _, _, running, terminal = stage(states[:, t + 1], controls, given[3])
            cost += paid
            defects.append(states[:, t + 1] - following)
            rows.append(running if t < steps - 1 else terminal)
        values = casadi.vertcat(*rows)
        slack = casadi.SX.sym("s", values.numel())
        self._values = casadi.Function("values", [later, given[3]], [values])
        program = {
            "x": casadi.veccat(changes, later, slack),
            "p": casadi.vertcat(*given),
            "f": cost + scenario.penalty * casadi.sum1(slack),
            "g": casadi.vertcat(*defects, values + slack),
        }
        options = {"ipopt": _IPOPT, "print_time": False, "show_eval_warnings": False}
        self._ipopt = casadi.nlpsol("reply", "ipopt", program, options)

    def improve(self, path: Path, radius: float) -> tuple[Floats, float]:
        """Actions within `radius` of the path's, and the return that they are expected to earn."""
        slack = np.maximum(-self._values(path.states[1:].T, path.goals.ravel()).full().ravel(), 0.0)
        actions, free = np.clip(path.actions, -1, 1), np.full(path.states[1:].size, np.inf)
        data = path.states, path.controls, path.gains, path.goals
        answer = self._ipopt(
            x0=np.concatenate([np.zeros(actions.size), path.states[1:].ravel(), slack]),
            p=np.concatenate([array.ravel() for array in data]),
            lbx=np.concatenate([np.maximum(-1 - actions, -radius).ravel(), -free, 0 * slack]),
            ubx=np.concatenate([np.minimum(1 - actions, radius).ravel(), free, slack + np.inf]),
            lbg=0.0,
            ubg=np.concatenate([np.zeros(len(free)), slack + np.inf]),
        )
        changes = np.nan_to_num(answer["x"].full().ravel()[: actions.size]).reshape(actions.shape)
        return np.clip(actions + changes, -1, 1), -float(answer["f"])


reply_program = lru_cache(maxsize=12)(ReplyProgram)


def _stage(scenario: Scenario, seat: int) -> casadi.Function:
    """From states, controls and goals to the next states, and the seat's cost, rows and final rows."""
    count = len(scenario.cars)
    inputs = [
        casadi.SX.sym("s", count * width) for width in (CAR_SIZE, CONTROL_SIZE, 2 + scenario.draws_politeness)
    ]
    cars, controls, goals = (entries(column, (count, column.numel() // count)) for column in inputs)
    with numpy_on_symbols():
        error, tolerance = model.lane_error(cars[seat], goals[seat]), scenario.goal_tolerance
        outputs = [
            [model.advance(*pair, scenario.time_step, np) for pair in zip(cars, controls, strict=True)],
            CarProblem(scenario, seat).cost(cars, controls, goals),
            constraints.values_of(scenario, seat, cars, goals[seat], np),
            [
                constraints.values_of(scenario, seat, cars, goals[seat], np, last=True),
                tolerance + error,
                tolerance - error,
            ],
        ]
        return casadi.Function("stage", inputs, [as_column(output) for output in outputs])
