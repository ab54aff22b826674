"""The same game in other units of each state, control and constraint has the same solution."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gfne_env.games import Game, Player, euler, rk4, stack
from gfne_env.solver import Margins, RecedingHorizon, Solver, solve

pytestmark = pytest.mark.filterwarnings("error")


def unicycle(x, u):
    return [x[2] * np.cos(x[3]), x[2] * np.sin(x[3]), u]


# A start that zero controls leave still; the dynamics; and each player's controls, cost and constraints.
STILL = {
    "tug": (
        [0.0],
        lambda x, u: x + u[0] + u[1],
        [(1, lambda x, u, i=i: (x[0] - 1 - i) ** 2 + u[i] ** 2, {}) for i in (0, 1)],
    ),
    "climate": (
        [600.0, 0.0],
        lambda x, u: [0.99 * x[0] + 6 + u[0] + u[1], 0.8 * x[1] + 0.6 * np.log(x[0] / 600)],
        [
            (
                1,
                lambda x, u, i=i: u[i] ** 2 / 2 - (3 + i) * u[i] + 50 * x[1] ** 2,
                {"inequalities": lambda x, u, i=i: [u[i], 2.5 - u[i]]},
            )
            for i in (0, 1)
        ],
    ),
    "shared budget": (
        [0.0, 0.0, 0.0],
        lambda x, u: [x[:2] + u, x[2]],
        [
            (
                1,
                lambda x, u, i=i: (x[i] - 1 - i) ** 2 + u[i] ** 2 + 0.1 * x[0] * x[1],
                {"inequalities": lambda x, u: [0.6 - u[0] - u[1]]},
            )
            for i in (0, 1)
        ],
    ),
    "least effort": (
        [0.0] * 4,
        euler(lambda x, u: [x[1], u[0], x[3], u[1]], 0.2),
        [
            (
                1,
                lambda x, u, i=i: u[i] ** 2,
                {"terminal_equalities": lambda x, i=i: x[2 * i :][:2] - [1 + i, 0]},
            )
            for i in (0, 1)
        ],
    ),
    "cars at rest": (
        [0, 0, 0, 0, 0, 2, 0, np.pi / 2],
        rk4(stack([(unicycle, 4, 2)] * 2), 0.2),
        [
            (
                2,
                lambda x, u, i=i: (
                    np.sum(u[2 * i :][:2] ** 2 + (x[4 * i :][:2] - [3, 1 + 3 * i]) ** 2)
                    + 0.1 * (x[0] - x[4]) ** 2
                ),
                {"inequalities": lambda x, u, i=i: [1.5 - u[2 * i], 1.2 - x[4 * i + 2]]},
            )
            for i in (0, 1)
        ],
    ),
    "hanging pendulum": (
        [np.pi, 0.0],
        rk4(lambda x, u: [x[1], u[0] + np.sin(x[0])], 0.3),
        [(1, lambda x, u: 0.1 * u[0] ** 2 - np.cos(x[0]), {})],
    ),
    "sideways from rest": (
        [0.0] * 3,
        rk4(lambda x, u: [u[0] * np.cos(x[2]), u[0] * np.sin(x[2]), u[1]], 0.2),
        [(2, lambda x, u: u @ u, {"terminal_equalities": lambda x: x - [0, 1, 0]})],
    ),
}
MIRRORED = {"hanging pendulum", "sideways from rest"}  # either of two mirror images is right


def flat(value):
    return [v for part in value for v in flat(part)] if isinstance(value, list | np.ndarray) else [value]


def in_units(name, seed=None, span=9):
    """The game with each quantity multiplied by its own factor. Gives it, its start and those factors."""
    start, dynamics, players = STILL[name]
    generator, sizes = np.random.default_rng(seed), (len(start), sum(p[0] for p in players), 3)
    of_x, of_u, of_g = (10 ** generator.uniform(-span, span, size) for size in sizes)
    if seed is None:
        of_x, of_u, of_g = map(np.ones, sizes)

    def rescaled(kind, function):
        def rows(*plain):
            return [unit * row for unit, row in zip(of_g, flat(function(*plain)), strict=False)]

        return (lambda x: rows(x / of_x)) if "terminal" in kind else lambda x, u: rows(x / of_x, u / of_u)

    game = Game(
        state_size=len(start),
        horizon=15,
        dynamics=lambda x, u: [a * b for a, b in zip(of_x, flat(dynamics(x / of_x, u / of_u)), strict=True)],
        players=[
            Player(
                control_size=size,
                cost=lambda x, u, cost=cost: cost(x / of_x, u / of_u),
                **{kind: rescaled(kind, function) for kind, function in constraints.items()},
            )
            for size, cost, constraints in players
        ],
    )
    return game, start * of_x, of_x, of_u, of_g


@pytest.mark.parametrize("span", [9, 2])
@pytest.mark.parametrize("name", STILL)
def test_independent_units_of_everything_change_nothing(name, span):
    plain = solve(*in_units(name)[:2])
    assert plain.converged and all(plain.second_order) and plain.controls.any()
    for seed in range(5):
        game, start, of_x, of_u, of_g = in_units(name, seed, span)
        solution = solve(game, start)
        assert solution.converged and all(solution.second_order), (seed, solution.message)
        assert f"{solution.residual:.1e}" in solution.message and solution.residual <= 1e-6
        assert_allclose(solution.costs, plain.costs, rtol=1e-5)
        if name in MIRRORED:
            continue
        assert_allclose(solution.states / of_x, plain.states, atol=1e-4)
        assert_allclose(solution.controls / of_u, plain.controls, atol=1e-4)
        assert_allclose(solution.gains / of_u[:, None] * of_x, plain.gains, atol=1e-3)
        assert_allclose(solution.control_bounds / of_u, plain.control_bounds, atol=1e-9)
        assert solution.active_set == plain.active_set
        ours, theirs = solution.multipliers, plain.multipliers
        assert_allclose(ours.dynamics * of_x, theirs.dynamics, rtol=1e-3, atol=1e-3)
        assert_allclose(ours.policy * of_u, theirs.policy, rtol=1e-3, atol=1e-3)
        for mine, expected in zip(ours.inequality, theirs.inequality, strict=True):
            assert_allclose(mine * of_g[: mine.shape[1]], expected, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("unit", [1e-9, 1e8])
def test_a_two_stage_game_has_its_closed_form_in_any_unit(unit):
    players = [
        Player(control_size=1, cost=lambda x, u, i=i: (x[0] / unit - 1 - i) ** 2 + u[i] ** 2) for i in (0, 1)
    ]
    game = Game(state_size=1, horizon=2, dynamics=lambda x, u: x + unit * (u[0] + u[1]), players=players)
    assert_allclose(solve(game, [0.0]).controls, [[0, 1], [0, 0]], atol=1e-9)


@pytest.mark.parametrize(
    "options", [{"method": "paper"}, {"method": "smoothed"}, {"information": "open-loop"}]
)
def test_every_method_rescales(options):
    game, start, _, of_u, _ = in_units("climate", 1)
    plain, solution = solve(*in_units("climate")[:2], **options), solve(game, start, **options)
    assert plain.converged and solution.converged
    assert_allclose(solution.controls / of_u, plain.controls, atol=1e-4)


def test_margins_prices_callbacks_and_warm_starts_are_in_the_games_units():
    game, start, _, of_u, of_g = in_units("shared budget", 3)
    solver, seen = Solver(game), []
    tight = solver.solve(start, margins=Margins(inequality=[0.2 * of_g[0]] * 2), callback=seen.append)
    assert (tight.controls[0] / of_u).sum() == pytest.approx(0.4)
    assert_allclose(seen[-1].states, tight.states)
    assert solver.solve(start, tight, margins=tight.margins).iterations == 1
    cheap = Game(
        state_size=1,
        horizon=1,
        dynamics=lambda x, u: x + 1e8 * u,
        players=[Player(control_size=1, cost=lambda x, u: u @ u, terminal_equalities=lambda x: x - 1e8)],
    )
    soft = solve(cheap, [0], violation_price=1e-8)  # u^2 + (1 - u) is least at a half
    assert soft.controls[0, 0] == pytest.approx(0.5) and soft.residuals.given_up == pytest.approx(5e7)
    assert "5e+07" in soft.message


def test_a_controller_plays_alike_in_any_units():
    paths = []
    for seed in (None, 4):
        game, state, of_x, of_u, _ = in_units("cars at rest", seed)
        controller, path = RecedingHorizon(game), []
        for _ in range(6):
            path.append(controller.control(state) / of_u)
            state = np.array(flat(STILL["cars at rest"][1](state / of_x, path[-1]))) * of_x
        paths.append(path)
    assert_allclose(*paths, atol=1e-4)


def test_rows_that_differ_only_in_a_variable_with_large_numbers_are_not_shared():
    players = [
        Player(
            control_size=1,
            cost=lambda x, u, i=i: (u[i] - 2) ** 2,
            terminal_inequalities=lambda x, i=i: 1 - 1e9 * x[0] - (1 + i) * 1e-9 * x[1],
        )
        for i in (0, 1)
    ]
    game = Game(state_size=2, horizon=1, dynamics=lambda x, u: [1e-9 * u[0], 1e9 * u[1]], players=players)
    assert_allclose(solve(game, [0, 0]).controls[0] @ [1, 2], 1, atol=1e-5)
