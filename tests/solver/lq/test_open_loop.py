"""Open-loop LQ solves, against one dense system in all the controls, and against closed forms."""

import tracemalloc

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse.linalg
from lq_oracles import random_data
from numpy.testing import assert_allclose

from gfne_env.games import Game, LinearConstraint, LQGame, LQPlayer, Player
from gfne_env.solver import Phase, Solver, Status, solve
from gfne_env.solver.core.evaluation import approximate
from gfne_env.solver.lq.passes import find_exact_policies, find_step

OPEN_LOOP = {"information": "open-loop"}


class Condensed:
    """A game's states as affine functions of w = (all controls, 1). A row is (stage, owners, a, b)."""

    def __init__(self, data, rows, first=0):
        T, _, m = data.shape
        size = (T - first) * m
        x, self.z = np.outer(data.x0, np.eye(size + 1)[size]), {}
        for t in range(first, T + 1):
            self.z[t] = np.vstack([x, np.eye(m, size + 1, (t - first) * m) * (t < T)])
            if t < T:
                x = np.hstack([data.A[t], data.B[t]]) @ self.z[t]
                x[:, -1] += data.c[t]
        self.owner = np.tile(np.repeat(range(len(data.sizes)), data.sizes), T - first)
        self.gradients = [sum(z.T @ H[t] @ z for t, z in self.z.items())[:-1] for H in data.H]
        for gradient, h in zip(self.gradients, data.h, strict=True):
            gradient[:, -1] += sum(h[t] @ z for t, z in self.z.items())[:-1]
        self.own_gradients = np.array([self.gradients[i][j] for j, i in enumerate(self.owner)])
        self.rows = np.array([a @ self.z[t] + b * np.eye(size + 1)[size] for t, _, a, b in rows])
        self.rows, self.owners = self.rows.reshape(-1, size + 1), [owners for _, owners, _, _ in rows]
        self.pushes = self.rows[:, :-1] * [np.isin(self.owner, owners) for owners in self.owners or [()]]

    def solve(self):
        """The controls and the multipliers."""
        count, equations = len(self.rows), np.vstack([self.own_gradients, self.rows])
        matrix = np.hstack([equations[:, :-1], np.vstack([-self.pushes.T, np.zeros((count, count))])])
        return np.split(np.linalg.solve(matrix, -equations[:, -1]), [len(self.owner)])

    def hessian(self, i):
        return self.gradients[i][:, :-1][np.ix_(self.owner == i, self.owner == i)]

    def least_eigenpair(self, i):
        own_rows = self.rows[[i in owners for owners in self.owners], :-1][:, self.owner == i]
        free = scipy.linalg.null_space(own_rows) if len(own_rows) else np.eye(own_rows.shape[1])
        values, vectors = np.linalg.eigh(free.T @ self.hessian(i) @ free)
        return values[0], free @ vectors[:, 0]


def listed(rows):
    return [(t, i, a, b) for t, owners, a, b in rows for i in owners]


def drawn(seed):
    """With more rows at some stages than controls: on states, at the end, on a control, and shared."""
    rng = np.random.default_rng(seed)
    data = random_data(rng, sizes=(1, 2, 1), n=3, T=7)
    data.H -= rng.uniform(0, 2, (3, 1, 1, 1)) * np.eye(7) * (seed % 2)  # in half, some may not be convex
    places = [(7, (0,), 0), (7, (0,), 0), (5, (1,), 0), (5, (1,), 1), (4, (0, 2), 0), (3, (0, 1, 2), 1)]
    rows = [(t, owners, *data.random_row(rng, t, 0, controls)[2:]) for t, owners, controls in places]
    rows.append((6, (0,), np.eye(7)[3], 0.3))
    data.equalities = listed(rows)
    return data, rows


@pytest.mark.parametrize("seed", [pytest.param(1, marks=pytest.mark.every_mode), 0, 2, 3, 5, 7])
def test_controls_multipliers_and_second_order_are_the_dense_systems(seed):
    data, rows = drawn(seed)
    solver = Solver(data.game(), accept_saddles=True, **OPEN_LOOP)
    for first in (0, 1):
        solution, dense = solver.solve(data.x0, first_stage=first), Condensed(data, rows, first)
        controls, multipliers = dense.solve()
        assert solution.converged and solution.iterations == 2
        assert not solution.gains.any() and (solution.observed_stages == first).all()
        assert_allclose(solution.controls.ravel(), controls, rtol=1e-7, atol=1e-8)
        for k, (t, owners, *_) in enumerate(rows):
            index = sum(s == t and owners[0] in others for s, others, *_ in rows[:k])
            found = solution.multipliers.equality[owners[0]][t - first, index]
            assert found == pytest.approx(multipliers[k], rel=1e-7, abs=1e-8)
        assert solution.second_order == tuple(dense.least_eigenpair(i)[0] > 0 for i in range(3))


def test_a_saddle_is_left_along_the_least_eigenvector_and_decrements_are_newtons():
    data, rows = drawn(0)
    data.H -= 2.5 * np.eye(7)
    solver, dense = Solver(data.game(), accept_saddles=True, **OPEN_LOOP), Condensed(data, rows)
    assert solver.solve(data.x0).second_order == (False, False, False)
    work = solver._work
    work.lq.gradient[:] += 1.0  # so that there is a step
    find_exact_policies(work, np.ones(work.rows.mode.shape))
    find_step(work)
    work.merge_decrements()
    work.find_descents()
    for i in range(3):
        value, vector = dense.least_eigenpair(i)
        assert_allclose(work.curvatures()[:, i], value, rtol=1e-3)
        assert abs(work.policies.descent[:-1].ravel()[dense.owner == i] @ vector) == pytest.approx(1)
        step = work.step.z[:-1, 3:].ravel()[dense.owner == i]
        assert work.decrements[i] == pytest.approx(step @ dense.hessian(i) @ step)


def test_rows_that_follow_from_others_change_nothing():
    data, rows = drawn(4)
    (_, _, a, b), (_, _, c, d) = rows[:2]
    # The first terminal row again, a stage earlier and through the dynamics.
    earlier = a[:3] @ np.hstack([data.A[6], data.B[6]]), a[:3] @ data.c[6] + b
    data.equalities += [(7, 0, 2 * a - c, 2 * b - d), (6, 0, *earlier), (6, 0, 3 * np.eye(7)[3], 0.9)]
    solution = solve(data.game(), data.x0, **OPEN_LOOP)
    assert solution.converged and solution.iterations == 2
    assert_allclose(solution.controls.ravel(), Condensed(data, rows).solve()[0], atol=1e-8)


def test_a_row_that_only_another_player_can_move_is_not_enforced():
    mover = LQPlayer(B=[[1], [0]], R=[[1]])
    bystander = LQPlayer(B=[[0], [1]], R=[[1]], equalities=[LinearConstraint(x=[1, 0], stages=[3])])
    solution = solve(LQGame(A=np.eye(2), players=[mover, bystander], horizon=3), [1, 0], **OPEN_LOOP)
    assert solution.status is Status.INFEASIBLE and solution.worst_violation.player == 1
    assert_allclose(solution.controls, 0, atol=1e-9)


def test_a_game_is_solved_though_its_last_stage_alone_is_singular():
    data = random_data(np.random.default_rng(0), sizes=(1, 1), n=2, T=4)
    data.H[:, 4] = 0.0
    data.H[:, 3, 2:, 2:] = [[1.0, 1.0], [1.0, 1.0]]  # there both players' conditions are on u0 + u1
    solution = solve(data.game(), data.x0, accept_saddles=True, **OPEN_LOOP)
    assert solution.converged and solution.iterations == 2
    assert_allclose(solution.controls.ravel(), Condensed(data, []).solve()[0], atol=1e-8)


def test_a_singular_game_names_the_player_and_the_stage():
    R = np.ones((5, 1, 1))
    R[2] = 0.0
    players = [LQPlayer(B=[[1]], R=[[1]], Q=[[1]]), LQPlayer(B=[[0]], R=R, name="bob")]
    solution = solve(LQGame(A=[[1]], players=players, horizon=5), [1], method="paper", **OPEN_LOOP)
    assert solution.status is Status.SINGULAR
    assert "stage 2 does not determine the controls of bob" in solution.message


def test_a_chain_of_integrators_in_fine_steps_reaches_its_end_with_the_least_effort():
    n, T, step = 4, 1000, 1e-3
    A, B = np.eye(n) + step * np.eye(n, k=1), step * np.eye(n)[:, -1:]
    player = LQPlayer(B=B, R=[[1]], equalities=[LinearConstraint(x=np.eye(n), stages=[T])])
    start = np.array([1e-3, 0, 0, 0])
    solution = solve(LQGame(A=A, players=[player], horizon=T), start, **OPEN_LOOP)
    reach = np.hstack([np.linalg.matrix_power(A, T - 1 - t) @ B for t in range(T)])
    assert solution.converged and all(solution.second_order)
    assert_allclose(solution.controls[:, 0], np.linalg.lstsq(reach, -start)[0], atol=1e-8)


@pytest.mark.parametrize(("unit", "weight"), [(1.0, 1.0), (1e-2, 0.0), (1e-3, 0.0)])
@pytest.mark.parametrize(
    ("A", "B"),
    [([[1.1, 0.05], [0.1, 1.12]], [[0.05], [-0.02]]), ([[1.13, -0.19], [-0.01, 1.08]], [[0.068], [0.033]])],
)
def test_one_step_is_exact_in_an_unstable_system_on_a_long_run_of_state_constraints(A, B, unit, weight):
    """The first run's zero dynamics are unstable too. Condensing it would take numbers of 1e60.

    The terminal cost is concave, so only the rows make the problem convex.
    """
    A, B, T = np.array(A), np.array(B), 1000
    rows = [LinearConstraint(x=[1, 0], offset=0.1)]
    rows.append(LinearConstraint(x=np.eye(2), stages=[T]))
    player = LQPlayer(B=unit * B, R=[[unit**2]], Q=weight * np.eye(2), terminal_Q=-np.eye(2), equalities=rows)
    solver = Solver(LQGame(A=A, players=[player], horizon=T), rescale=False, **OPEN_LOOP)
    work = solver._work
    work.point.z[0, 0] = 1.0
    levels = np.zeros((T + 1, 3))
    levels[:200, 0] = levels[500:, 0] = -np.inf  # quicker than to trace every stage
    work.set_levels(levels)
    work.read_game()
    approximate(work)
    find_exact_policies(work, np.ones(work.rows.mode.shape))
    find_step(work)
    assert (work.curvatures() > 0).all()

    sparse, at = scipy.sparse, scipy.sparse.eye(T + 1, format="csr")
    moves = sparse.kron(at[:-1], np.hstack([A, B])) - sparse.kron(at[1:], np.eye(2, 3))
    fixed = [(at[:1], np.eye(2, 3)), (at[200:500], np.eye(1, 3)), (at[T:], np.eye(3))]
    C = sparse.vstack([moves, *(sparse.kron(*each) for each in fixed)])
    system = sparse.bmat([[sparse.kron(at, np.diag([weight, weight, 1])), C.T], [C, None]], format="csc")
    right = np.concatenate([np.zeros(5 * T + 3), [1, 0], np.full(300, -0.1), np.zeros(3)])
    expected = sparse.linalg.spsolve(system, right)[: 3 * T + 3].reshape(-1, 3)
    assert_allclose((work.point.z + work.step.z) * [1, 1, unit], expected, atol=1e-7)


@pytest.mark.parametrize(("load", "holds"), [(490, True), (510, False)])
def test_a_clamped_beam_is_a_minimum_up_to_its_first_eigenvalue(load, holds):
    """With both ends clamped, the integral of x''^2 - load x^2 is positive below 4.730^4 = 500.6."""
    T, ends = 400, [LinearConstraint(x=np.eye(2), stages=[400])]
    beam = LQPlayer(B=[[0], [1 / T]], R=[[1]], Q=[[-load, 0], [0, 0]], equalities=ends)
    game = LQGame(A=[[1, 1 / T], [0, 1]], players=[beam], horizon=T)
    solution = solve(game, [0.1, 0], accept_saddles=True, **OPEN_LOOP)
    assert solution.converged and solution.second_order == (holds,)


@pytest.mark.parametrize(("weight", "holds"), [(1.0, True), (-0.2, True), (-0.3, False)])
def test_an_unstable_mode_that_a_player_cannot_reach_does_not_make_a_saddle(weight, holds):
    """Its own mode has a gain of 2 at most, so the cost is convex down to a weight of about -1/4."""
    for angle in (0.3, 0.7, 1.1):
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        player = LQPlayer(B=turn[:, :1], R=[[1]], Q=weight * np.eye(2))
        game = LQGame(A=turn @ np.diag([0.5, 1.3]) @ turn.T, players=[player], horizon=100)
        solution = solve(game, [0, 0], accept_saddles=True, **OPEN_LOOP)
        assert solution.converged and solution.second_order == (holds,)


@pytest.mark.parametrize(("coupling", "holds"), [(0.99, True), (1.4, True), (1.42, False)])
def test_one_stage_that_is_not_convex_is_weighed_against_the_others(coupling, holds):
    """With x = u of the stage before, the cost is 2 u0^2 + 2 coupling u0 u1 + u1^2 + u2^2."""

    def cost(x, u, t):
        return u[0] ** 2 + (x[0] ** 2 + 2 * coupling * x[0] * u[0]) * (t == 1)

    players = [Player(control_size=1, cost=cost)]
    game = Game(state_size=1, horizon=3, dynamics=lambda x, u: u, players=players)
    solution = solve(game, [0], accept_saddles=True, **OPEN_LOOP)
    assert solution.converged and solution.second_order == (holds,)


def bounded(seed):
    """Each control is within 0.3, and two players share a bound on a state."""
    data = random_data(np.random.default_rng(seed), sizes=(1, 1, 1), n=3, T=6)
    rows = [(t, (i,), side * np.eye(6)[3 + i], 0.3) for t in range(6) for i in range(3) for side in (1, -1)]
    # The bound is where zero controls lead, on the side to which the players would like to stray.
    free = Condensed(data, [])
    wanted = np.clip(free.solve()[0], -0.3, 0.3)
    for t in (3, 4, 6):
        side = -np.sign(free.z[t][0, :-1] @ wanted)
        rows.append((t, (0, 1), side * np.eye(6)[0], -side * free.z[t][0, -1]))
    data.inequalities = listed(rows)
    return data, rows


@pytest.mark.parametrize("seed", [pytest.param(0, marks=pytest.mark.every_mode), 1, 2])
def test_block_pivoting_solves_the_complementarity_problem_without_the_approach(seed):
    data, rows = bounded(seed)
    solution = solve(data.game(), data.x0, **OPEN_LOOP)
    assert solution.converged and solution.phase is Phase.ACTIVE_SET
    slacks = Condensed(data, rows).rows @ [*solution.controls.ravel(), 1]
    controls, multipliers = Condensed(data, [rows[k] for k in np.flatnonzero(slacks < 1e-9)]).solve()
    assert (
        slacks.min() > -1e-9 and slacks[-3:].min() < 1e-9 and len(multipliers) > 3 and multipliers.min() > 0
    )
    assert_allclose(solution.controls.ravel(), controls, atol=1e-8)


def test_the_approach_finds_what_block_pivoting_does_and_both_keep_to_a_price():
    data, _ = bounded(0)
    solver = Solver(data.game(), **OPEN_LOOP)
    pivoted, approached = solver.solve(data.x0), solver.solve(data.x0, method="smoothed")
    assert approached.converged and approached.phase is not Phase.ACTIVE_SET
    assert_allclose(approached.controls, pivoted.controls, atol=1e-6)
    dearest = max(gamma.max() for gamma in pivoted.multipliers.inequality)
    assert solver.solve(data.x0, violation_price=dearest / 100).status is Status.INFEASIBLE
    assert solver.solve(data.x0, max_iterations=3).iterations == 3


def test_a_concave_game_is_left_to_the_approach_which_finds_its_minimum():
    player = LQPlayer(B=[[1]], R=[[-1]], r=[1.5], control_bounds=(-1, 1))
    solution = solve(LQGame(A=[[1]], players=[player], horizon=2), [0], **OPEN_LOOP)
    assert solution.converged and all(solution.second_order)
    assert_allclose(solution.controls, -1)


def test_contradictory_bounds_end_infeasible_after_block_pivoting_has_failed():
    far = [LinearConstraint(x=[1], offset=-5, stages=[3])]
    player = LQPlayer(B=[[1]], R=[[1]], control_bounds=(-1, 1), inequalities=far)
    solution = solve(LQGame(A=[[1]], players=[player], horizon=3), [0], **OPEN_LOOP)
    assert solution.status is Status.INFEASIBLE
    assert_allclose(solution.controls, 1, atol=1e-6)


@pytest.mark.parametrize(
    ("changes", "is_linear"),
    [
        ({}, True),
        ({"cost": lambda x, u: (x[0] - 3) ** 4 + u[0] ** 2}, False),
        ({"inequalities": lambda x, u: 9 - x[0] ** 2}, False),
        ({"dynamics": lambda x, u: np.sin(x) + u}, False),
        ({"cost": lambda x, u: abs(x[0] - 3) + u[0] ** 2}, False),
        ({"control_bounds": None}, False),
    ],
)
def test_a_linear_game_is_known_by_its_functions(changes, is_linear):
    arguments = {"cost": lambda x, u: (x[0] - 3) ** 2 + u[0] ** 2, "control_bounds": (-1, 1)} | changes
    dynamics = arguments.pop("dynamics", lambda x, u: x + u)
    game = Game(state_size=1, horizon=3, dynamics=dynamics, players=[Player(control_size=1, **arguments)])
    assert Solver(game, **OPEN_LOOP)._work.is_linear_with_inequalities == is_linear


def test_memory_is_linear_in_the_horizon():
    def peak(horizon):
        stop = [LinearConstraint(x=[0, 1], stages=[horizon])]
        players = [LQPlayer(B=[[0], [0.1]], R=[[1]], Q=np.eye(2), equalities=rows) for rows in (stop, [])]
        game = LQGame(A=[[0.99, 0.1], [0, 0.99]], players=players, horizon=horizon)
        tracemalloc.start()
        assert solve(game, [1, 0], **OPEN_LOOP).converged
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(10)  # loads the code
    assert peak(8000) < 9 * peak(1000)
