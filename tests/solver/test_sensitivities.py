"""Derivatives against closed forms, geometry and the differences of other solves."""

import pickle
import warnings

import numpy as np
import pytest
from fit_games import GAME, START, choice, swap, swap_start, tug
from numpy.testing import assert_allclose
from public_games import PROBLEMS

from gfne_env import load_scenario
from gfne_env.agents import FreewaySolver, start_state
from gfne_env.games import Game, Player, euler
from gfne_env.solver import Guess, Margins, Solver, sensitivities, solve
from gfne_env.solver.core.krylov import Krylov
from gfne_env.solver.derivatives.branch import Branch, NoDerivative
from gfne_env.solver.derivatives.newton_map import NewtonMap, Step


def cold_slope(game, start, name, at, step=1e-4, **options):
    sides = []
    for change in (step, -step):
        values, moved = {k: v.copy() for k, v in game.parameters.items()}, np.array(start)
        (moved if name is None else values[name])[at] += change
        sides.append(Solver(game, tolerance=1e-11, **options).solve(moved, parameters=values))
        assert sides[-1].converged
    return [
        (getattr(sides[0], part) - getattr(sides[1], part)) / (2 * step) for part in ("states", "controls")
    ]


@pytest.mark.parametrize("information", ["feedback", "open-loop"])
def test_derivatives_agree_with_cold_finite_differences(information):
    solution = solve(GAME, START, information=information)
    found = sensitivities(GAME, solution, information=information)
    assert solution.active_set and not found.switching and not found.states["idle"].any()
    for name, at in [("goals", (0,)), ("goals", (1,)), ("care", ()), (None, (0,)), (None, (2,))]:
        ours = (
            (found.states[name], found.controls[name])
            if name
            else (found.states_by_start, found.controls_by_start)
        )
        for mine, theirs in zip(
            ours, cold_slope(GAME, START, name, at, information=information), strict=True
        ):
            assert_allclose(mine[(..., *at)], theirs, atol=2e-5)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_derivatives_follow_the_units_of_a_parameter_even_at_zero(unit):
    plain, scaled = (sensitivities(game, solve(game, START), "goals") for game in (GAME, tug(unit)))
    assert_allclose(scaled.states["goals"] * unit, plain.states["goals"], atol=1e-4)


def test_derivatives_in_the_freeway_game():
    scenario = load_scenario("lane-change")
    freeway, start = FreewaySolver(scenario), start_state(scenario, 0)
    guess = freeway.guess(start, next(freeway.orders(start, scenario.passing_order)))
    found = sensitivities(freeway.game, freeway.solve(start, guess), "goals", by_start=False)
    step = np.zeros_like(start.goals)
    step[1, 1] = 1e-4
    up, down = (
        freeway.solve(start._replace(goals=start.goals + s), guess, tolerance=1e-11) for s in (step, -step)
    )
    assert_allclose(found.states["goals"][..., 1, 1], (up.states - down.states) / 2e-4, atol=1e-3)


@pytest.mark.filterwarnings("ignore:A constraint is about to switch")
def test_in_drawn_contacts_derivatives_agree_with_geometry_and_with_other_solves():
    game, seen, switches = swap(), {"converged": 0, "smoothed": 0, "cold": 0}, 0
    solver = Solver(game)
    for seed in range(30):
        generator = np.random.default_rng(seed)
        start = swap_start(generator)
        values = {
            "effort": 10 ** generator.uniform(-1.3, -0.2) * generator.uniform(0.8, 1.2, 2),
            "radius": generator.uniform(0.6, 1.1),
            "step": generator.uniform(0.15, 0.35),
        }
        solution = solver.solve(start, parameters=values)
        if solution.status not in seen:
            continue
        found = sensitivities(game, solution, "radius", by_start=False)
        seen[solution.status] += 1
        switches += len(found.switching)
        slopes, gaps = found.states["radius"], solution.states[:, :2] - solution.states[:, 4:6]
        stage = np.linalg.norm(gaps, axis=1).argmin()
        widening = gaps[stage] @ (slopes[stage, :2] - slopes[stage, 4:6]) / np.linalg.norm(gaps[stage])
        # A barrier keeps them a little further apart, by a share that moves with the multiplier.
        spare = np.linalg.norm(gaps[stage]) / values["radius"] - 1
        assert widening == pytest.approx(1, abs=1e-5 + 10 * spare)

        # A cold solve chooses its own smoothing and may touch at other stages, so only some are comparable.
        guess = None if solution.converged else solution
        up, down = (
            solver.solve(
                start, guess, parameters=values | {"radius": values["radius"] + step}, tolerance=1e-10
            )
            for step in (1e-5, -1e-5)
        )
        if not solution.converged:
            assert_allclose(slopes, (up.states - down.states) / 2e-5, atol=0.02 * np.abs(slopes).max())
        elif all(
            each.converged and np.abs(each.states - solution.states).max() < 1e-3 for each in (up, down)
        ):
            seen["cold"] += 1
            assert_allclose(slopes, (up.states - down.states) / 2e-5, atol=1e-4)
    assert min(seen.values()) >= 3 and switches <= 2


def test_the_derivatives_of_a_smoothed_solution_predict_a_move():
    problem = PROBLEMS["roundabout"]()
    solver = Solver(problem.game)
    solution = solver.solve(problem.nominal, problem.guess)
    found = sensitivities(problem.game, pickle.loads(pickle.dumps(solution)))
    step = np.random.default_rng(0).normal(0, 1e-4, len(problem.nominal))
    up, down = (solver.solve(problem.nominal + side, solution, tolerance=1e-12) for side in (step, -step))
    change = (up.states - down.states) / 2
    assert solution.status == "smoothed"
    assert np.linalg.norm(found.states_by_start @ step - change) < 0.01 * np.linalg.norm(change)


def test_a_degenerate_active_set_with_huge_gains_has_derivatives():
    problem = PROBLEMS["parallel_park"]()
    solver, start, step = Solver(problem.game), problem.start(1), np.array([1e-6, -1e-6, 1e-6])
    solution = solver.solve(start, problem.guess)
    up, down = (solver.solve(start + side, solution, tolerance=1e-11) for side in (step, -step))
    found = sensitivities(problem.game, solution)
    assert_allclose(found.states_by_start @ step, (up.states - down.states) / 2, atol=1e-9)


def test_a_subgame_with_margins_keeps_them():
    game = Game(
        state_size=1,
        horizon=3,
        dynamics=lambda x, u: x + u,
        players=[
            Player(control_size=1, cost=lambda x, u, p: (u[0] - p) ** 2, inequalities=lambda x, u: x - u)
        ],
        parameters={"p": 5.0},
    )
    solution = solve(game, [1.0], first_stage=1, parameters={"p": 0.9}, margins=Margins(inequality=[0.5]))
    found = sensitivities(game, solution)
    assert_allclose(solution.controls.ravel(), [0.5, 0.9])
    assert_allclose(found.states["p"].ravel(), [0, 0, 1], atol=1e-8)
    assert_allclose(found.states_by_start.ravel(), [1, 2, 2], atol=1e-8)


@pytest.mark.parametrize("scale", [1e-9, 1e7])
def test_derivatives_do_not_depend_on_the_units_of_the_states(scale):
    def scaled(unit):
        def cost(x, u, p):
            return (x[0] / unit - p) ** 4 + (u[0] / unit) ** 2

        bounded = Player(control_size=1, cost=cost, control_bounds=(None, 0.8 * unit))
        game = Game(
            state_size=1, horizon=4, dynamics=lambda x, u: x + u, players=[bounded], parameters={"p": 2.0}
        )
        solution = solve(game, [0.3 * unit])
        assert solution.active_set
        return sensitivities(game, solution)

    plain, found = scaled(1.0), scaled(scale)
    assert_allclose(found.states["p"] / scale, plain.states["p"], atol=1e-6)
    assert_allclose(found.states_by_start, plain.states_by_start, atol=1e-6)


@pytest.mark.parametrize(
    ("target", "values", "slope"),
    [
        (lambda p: p, [0, np.cos(np.pi / 2), 1e-9, -1e-300], lambda p: 1),
        (lambda p: 1 / (1 + p), [0, 1e-22, 1e-6, 1e3], lambda p: -1 / (1 + p) ** 2),
        (lambda p: p**2, [0, 1e-300, 1e-12, 0.5], lambda p: 2 * p),
        (lambda p: np.sin(1e12 * p), [0, 1e-12], lambda p: 1e12 * np.cos(1e12 * p)),
        (lambda p: np.sin(1e-9 * p), [0, 1e9], lambda p: 1e-9 * np.cos(1e-9 * p)),
        (lambda p: np.sqrt(p), [1e-8], lambda p: 0.5 / np.sqrt(p)),
        (lambda p: np.maximum(p - 5, 0), [1], lambda p: 0),
    ],
)
def test_a_parameter_of_any_size_has_its_derivative(target, values, slope):
    game = choice(lambda x, u, p: (u[0] - 1 - target(p)) ** 2, 1.0)
    for value in values:
        found = sensitivities(game, solve(game, [0.0], parameters={"p": value}))
        assert not found.switching
        assert found.controls["p"].item() == pytest.approx(
            slope(value), rel=1e-3, abs=0 if slope(value) > 1e-10 else 1e-11
        )


@pytest.mark.parametrize("goal", [0.0, 1e-17, 1e-8])
def test_a_solution_that_is_zero_but_for_rounding_has_the_derivatives_of_zero(goal):
    player = Player(control_size=1, cost=lambda x, u, p: (x[0] - p) ** 2 + u[0] ** 2)
    game = Game(
        state_size=1,
        horizon=2,
        dynamics=lambda x, u: np.exp(x) - 1 + u,
        players=[player],
        parameters={"p": goal},
    )
    found = sensitivities(game, solve(game, [0.0]))
    assert_allclose(found.states["p"].ravel(), [0, 0.5, 0.5], atol=1e-5)
    assert_allclose(found.states_by_start.ravel(), [1, 0.5, 0.5], atol=1e-5)


def test_a_rounded_kink_follows_a_goal_of_almost_zero():
    players = [
        Player(control_size=1, cost=lambda x, u, p, i=i: np.abs(x[i] - p) + u[i] ** 2 / 2) for i in (0, 1)
    ]
    game = Game(
        state_size=2, horizon=10, dynamics=lambda x, u: x + u, players=players, parameters={"p": 1e-17}
    )
    solution = solve(game, [3.0, -6.0])
    assert solution.status == "smoothed"
    assert_allclose(sensitivities(game, solution, by_start=False).states["p"][-1], 1, atol=1e-3)


def slope_and_warnings(game, recwarn, value):
    recwarn.clear()
    warnings.simplefilter("always")
    found = sensitivities(game, solve(game, [0.0], parameters={"p": value}), by_start=False)
    assert len(recwarn) == bool(found.switching or found.withheld)
    return found.controls["p"].item(), found, " ".join(str(warning.message) for warning in recwarn)


@pytest.mark.parametrize("at", [1.0, -20.0, 0.0])
@pytest.mark.parametrize("is_bound", [True, False])
def test_near_a_switch_the_derivative_is_of_this_side_and_that_is_said(at, is_bound, recwarn):
    if is_bound:
        game = choice(lambda x, u, p: (u[0] - 1 - p) ** 2, 0.0, control_bounds=(None, 1 + at))
    else:
        game = choice(lambda x, u, p: (u[0] - 1 - p) ** 2 + np.maximum(u[0] - 1 - at, 0) ** 2, 0.0)
    for share in (-0.5, -1.5e-3, -0.7e-3, 0.7e-3, 1.5e-3, 0.5):
        slope, found, warning = slope_and_warnings(game, recwarn, at + share * (abs(at) or 1.0))
        assert slope == pytest.approx(1 if share < 0 else 0 if is_bound else 0.5, abs=1e-6)
        assert found.switching == ("p",) * (abs(share) < 1e-3)
        assert warning == "A constraint is about to switch, so the solution has a kink in p." * (
            abs(share) < 1e-3
        )


@pytest.mark.parametrize(
    ("cost", "constraints", "value", "reason"),
    [
        (lambda x, u, p: (u[0] - 1 - np.abs(p)) ** 2, {}, 0.0, "on a kink"),
        (lambda x, u, p: (u[0] - 1 - p - np.abs(p) / 100) ** 2, {}, 0.0, "on a kink"),
        (lambda x, u, p: (u[0] - 1 - np.sqrt(p)) ** 2, {}, 0.0, "on a kink"),
        (lambda x, u, p: (u[0] - 1 - np.sqrt(p)) ** 2, {}, 1e-28, "on a kink"),
        (lambda x, u, p: (u[0] - np.floor(p)) ** 2, {}, 1.0, "or a jump"),
        (lambda x, u, p: (u[0] - p) ** 2 + np.maximum(u[0] - 1, 0) ** 2, {}, 1.0, "on a kink"),
        (lambda x, u, p: (u[0] - 1 - np.sign(p) * np.abs(p) ** 1.1) ** 2, {}, 0.0, "fails its check"),
        (
            lambda x, u, p: (u[0] - 2) ** 2,
            {"inequalities": lambda x, u, p: [1 - u[0], p - u[0]]},
            1.0,
            "either way",
        ),
        (lambda x, u, p: (u[0] - 1) ** 2, {"equalities": lambda x, u, p: x[0] - p}, 0.0, "either way"),
    ],
)
def test_where_there_is_no_derivative_it_is_withheld_with_the_reason(
    cost, constraints, value, reason, recwarn
):
    slope, found, warning = slope_and_warnings(choice(cost, value, **constraints), recwarn, value)
    assert np.isnan(slope) and np.isnan(found.states["p"]).all() and not found.switching
    assert reason in found.withheld["p"]
    assert warning == f"The derivatives by p are withheld, as NaN: {found.withheld['p']}."


def test_one_entry_is_withheld_and_the_others_are_not():
    game = choice(lambda x, u, p: (u[0] - 1 - np.abs(p[0]) - 3 * p[1]) ** 2, [0.0, 0.0])
    with pytest.warns(UserWarning, match=r"by p\[0\] are withheld") as caught:
        found = sensitivities(game, solve(game, [0.0]))
    assert caught[0].filename == __file__
    assert_allclose(found.controls["p"].ravel(), [np.nan, 3])
    assert list(found.withheld) == ["p[0]"] and np.allclose(found.states_by_start, 1)


def test_a_solution_that_is_only_loosely_verified_is_refined_or_withheld():
    game = choice(lambda x, u, p: np.exp(u[0]) - p * u[0], 3.0)
    near, far = (solve(game, [0.0], Guess(controls=[[u]]), tolerance=20.0) for u in (1.1, 1.2))
    assert 1e-6 < abs(near.controls.item() - np.log(3)) < 1e-2 < abs(far.controls.item() - np.log(3))
    assert sensitivities(game, near, tolerance=20.0).controls["p"].item() == pytest.approx(1 / 3, abs=1e-8)
    with pytest.warns(UserWarning, match=r"by p, start\[0\] are withheld.*no point near"):
        assert np.isnan(sensitivities(game, far, tolerance=20.0).states_by_start).all()


def test_the_starts_derivatives_can_be_left_out():
    solution = solve(GAME, START)
    whole, some = sensitivities(GAME, solution), sensitivities(GAME, solution, ["care"], by_start=False)
    assert some.states_by_start.shape == (13, 3, 0) and some.controls_by_start.shape == (12, 2, 0)
    assert list(some.states) == list(some.controls) == ["care"]
    assert_allclose(some.controls["care"], whole.controls["care"], atol=1e-6)


def test_derivatives_refuse_what_is_no_solution_of_that_game():
    with pytest.raises(ValueError, match="its status is iteration_limit"):
        sensitivities(GAME, solve(GAME, START, max_iterations=1))
    with pytest.raises(ValueError, match="these options"):
        sensitivities(GAME, solve(GAME, START, information="open-loop"))
    with pytest.raises(ValueError, match="unknown parameter 'gaols'"):
        sensitivities(GAME, solve(GAME, START), "gaols")
    with pytest.raises(ValueError, match=r"unknown parameter \['care'\]"):
        sensitivities(GAME, solve(GAME, START), [["care"]])
    with pytest.raises(ValueError, match="by_start must be True or False"):
        sensitivities(GAME, solve(GAME, START), by_start="no")
    with pytest.raises(ValueError, match="other parameters"):
        sensitivities(GAME.replace(parameters={"more": 1.0}), solve(GAME, START))


@pytest.mark.parametrize("kind", ["random", "rotation", "singular"])
def test_krylov_solves_as_a_dense_system_does_and_measures_each_direction_once(kind):
    generator, products = np.random.default_rng(0), []
    matrix = {
        "random": generator.normal(size=(20, 20)),
        "rotation": np.roll(np.eye(20), 1, axis=0),  # the residual stagnates until the last step
        "singular": np.diag(np.arange(20.0)),
    }[kind]
    krylov = Krylov(lambda vector: products.append(1) or matrix @ vector, 20)
    for right_side in (matrix @ np.eye(20)[1], *(matrix @ generator.normal(size=(20, 3))).T):
        assert_allclose(matrix @ krylov.solve(right_side, 1e-9), right_side, atol=1e-8)
    assert len(products) <= 20
    assert_allclose(
        krylov.solve(np.ones(20), 1e-9) @ matrix.T,
        matrix @ np.linalg.lstsq(matrix, np.ones(20))[0],
        atol=1e-6,
    )


@pytest.mark.parametrize("rate", [1.0, -1.0, 1e-3, 1e3])
def test_on_a_single_switch_the_derivative_is_that_of_one_side(rate, recwarn):
    game = choice(lambda x, u, p: (u[0] - 1 - rate * p) ** 2, 0.0, control_bounds=(None, 1))
    slope, found, _ = slope_and_warnings(game, recwarn, 0.0)
    assert slope in (pytest.approx(rate), 0) and found.switching == ("p",)


@pytest.mark.parametrize("rate", [1e-3, 1e3])
def test_between_two_switches_it_is_withheld_in_any_unit(rate, recwarn):
    game = choice(
        lambda x, u, p: (u[0] - 1) ** 2, 0.0, inequalities=lambda x, u, p: [x[0] + rate * p, x[0] - rate * p]
    )
    assert "either way" in slope_and_warnings(game, recwarn, 0.0)[2]


@pytest.mark.parametrize(
    ("value", "room", "is_near"), [(0, 5e-7, True), (0, 5e-6, False), (1e-4, 5e-7, False)]
)
def test_near_is_measured_by_the_effect_only_for_a_parameter_that_is_all_but_zero(
    value, room, is_near, recwarn
):
    game = choice(
        lambda x, u, p: (u[0] - 1 - 1e3 * p) ** 2, 0.0, control_bounds=(None, 1 + 1e3 * (value + room))
    )
    assert bool(slope_and_warnings(game, recwarn, value)[1].switching) == is_near


def test_near_for_the_start_is_measured_by_the_size_of_that_state():
    game = choice(lambda x, u, p: (u[0] - 100) ** 2, 0.0, terminal_inequalities=lambda x: 101.05 - x)
    with pytest.warns(UserWarning, match=r"kink in start\[0\]"):
        sensitivities(game, solve(game, [1.0]))


def test_options_that_change_the_solution_little_need_not_be_given():
    game = choice(lambda x, u, p: np.exp(u[0]) - p * u[0], 3.0)
    loose = solve(game, [0.0], Guess(controls=[[np.log(3) + 5e-4]]), tolerance=20.0)
    assert sensitivities(game, loose).controls["p"].item() == pytest.approx(1 / 3, abs=1e-8)
    with pytest.raises(ValueError, match="these options"):
        sensitivities(game, solve(game, [0.0], Guess(controls=[[1.1]]), tolerance=20.0))


def test_a_smoothed_solution_of_another_game_has_no_derivatives_here():
    players = [
        Player(control_size=1, cost=lambda x, u, i=i: np.abs(x[0] - i) + u[i] ** 2 / 2) for i in (0, 1)
    ]
    game = Game(state_size=1, horizon=6, dynamics=lambda x, u: x + u[0] + u[1] / 2, players=players)
    solution = solve(game, [2.0])
    assert solution.status == "smoothed" and np.isfinite(sensitivities(game, solution).states_by_start).all()
    with pytest.warns(UserWarning, match="with these options"):
        assert sensitivities(game.replace(discount=0.5), solution).withheld


def test_a_parameter_of_a_constraint_that_does_not_bind_has_no_effect(recwarn):
    game = choice(lambda x, u, p: (u[0] - 1) ** 2, 0.0, inequalities=lambda x, u, p: 5 + 1e9 * p - u[0])
    assert slope_and_warnings(game, recwarn, 0.0)[::2] == (0, "")


class Formula:
    """It stands in for a NewtonMap, with a step that is a formula of the point and of one input."""

    def __init__(self, formula, size=1, value=1.0):
        self.formula, self.size, self.state_size, self.inputs, self.calls = (
            formula,
            size,
            0,
            np.array([value]),
            0,
        )

    def __call__(self, point, inputs):
        self.calls += 1
        return Step(np.array(self.formula(point, inputs[0]), float), np.zeros(1))

    def z_length(self, point):
        return abs(point[0])


def formula_tangent(formula, size=1):
    with np.errstate(all="ignore"):
        return Branch(Formula(formula, size)).tangent(0).point


def test_a_root_is_found_where_whole_newton_steps_would_overshoot():
    newton = Formula(lambda v, p: np.arctan(1e3 * (p - 1 + 4e-3 - v)))
    branch = Branch(newton)
    assert branch.point == pytest.approx(4e-3, abs=1e-14) and newton.calls < 30
    assert branch.tangent(0).point == pytest.approx(1)


@pytest.mark.parametrize("formula", [lambda v, p: 1e-7 + v**2, lambda v, p: 0.1 - v, lambda v, p: np.nan * v])
def test_with_no_root_nearby_there_is_no_tangent(formula):
    with pytest.raises(NoDerivative, match="no point near"):
        formula_tangent(formula)


def test_a_fold_has_no_tangent_and_a_point_near_it_has():
    for formula in (lambda v, p: p - 1 - v**2, lambda v, p: p - 1 + 0 * v):
        with pytest.raises(NoDerivative):
            formula_tangent(formula)
    assert formula_tangent(lambda v, p: p - 1 - 1e-3 * v - v**2) == pytest.approx(1e3, rel=1e-6)


def test_a_first_tangent_that_is_off_is_corrected_by_its_checks():
    assert formula_tangent(lambda v, p: p - 1 - np.sinh(3e5 * v) / 3e5) == pytest.approx(1, rel=1e-3)


def test_the_states_must_pass_the_check_however_large_the_multipliers_tangent_is():
    def formula(v, p):
        return [np.sign(p - 1) * abs(p - 1) ** 1.1 - v[0], 1e3 * (p - 1) - v[1]]

    with pytest.raises(NoDerivative, match="fails its check"):
        formula_tangent(formula, size=2)


def test_a_noisy_step_is_differenced_over_a_longer_length():
    generator = np.random.default_rng(0)
    found = formula_tangent(lambda v, p: np.sin(2 * (p - 1)) - v + generator.normal(0, 1e-11, 20), size=20)
    assert_allclose(found, 2, rtol=1e-5)


@pytest.mark.parametrize(
    ("effect", "value", "slope", "most_solves"),
    [
        (lambda p: 3 * p, 1.0, 3, 9),
        (lambda p: 3 * p, 0.0, 3, 9),
        (lambda p: np.sin(1e12 * p), 0.0, 1e12, 21),
        (lambda p: np.sin(1e12 * p), -1e-12, 1e12 * np.cos(1), 9),
        (lambda p: np.sin(1e-18 * p), -1e18, 1e-18 * np.cos(1), 9),
        (lambda p: 1e-9 * np.sin(1e-9 * p), 1e9, 1e-18 * np.cos(1), 15),
        (lambda p: 1e-6 * np.log(p), 1.0, 1e-6, 13),
        (lambda p: 1e-6 * p + max(p - 1.005, 0), 1.0, 1e-6, 11),
        (lambda p: 1e-6 * p + np.sign(p - 1) * max(abs(p - 1) - 0.005, 0), 1.0, 1e-6, 11),
        (lambda p: p + max(p - 1 - 3e-6, 0), 1.0, 1, 17),
        (lambda p: p + np.sign(p - 1) * max(abs(p - 1) - 3e-6, 0), 1.0, 1, 17),
        (lambda p: 1e6 * p**2, 0.0, 0, 9),
        (lambda p: 0.0, 1.0, 0, 15),
    ],
)
def test_the_step_of_an_input_suits_its_effect_and_is_found_in_few_solves(effect, value, slope, most_solves):
    newton = Formula(lambda v, p: effect(p) - effect(value) - v, value=value)
    with np.errstate(all="ignore"):
        assert Branch(newton).tangent(0).point == pytest.approx(slope, rel=1e-3, abs=0)
    assert newton.calls <= most_solves


@pytest.mark.parametrize("size", [1e-15, 1e-12])
def test_an_effect_that_rounding_hides_up_to_a_wall_is_not_taken_for_none(size):
    newton = Formula(lambda v, p: 1 + p + 0 * np.sqrt(p) - (1 + size) - v, value=size)
    with np.errstate(all="ignore"), pytest.raises(NoDerivative, match="kink"):
        Branch(newton).tangent(0)


def test_a_step_at_the_end_of_the_games_domain_has_no_secant():
    newton = Formula(lambda v, p: [p - 1 - v[0], 0 * np.sqrt(1.001 - p) - v[1]], size=2)
    with np.errstate(all="ignore"):
        branch = Branch(newton)
        errors = [branch.secant_error(branch.tangent(0), 0, step) for step in (-0.01, 0.01)]
    assert errors == [pytest.approx(0, abs=1e-9), np.inf]


def test_an_input_that_only_scales_a_cost_moves_nothing_at_all():
    game = choice(lambda x, u, p: p * (np.exp(u[0]) - 3 * u[0]), 0.7)
    assert not sensitivities(game, solve(game, [0.0])).controls["p"].any()


def test_krylov_measures_no_more_than_its_tolerance_needs():
    products, matrix = [], np.eye(20) + 0.01 * np.random.default_rng(0).normal(size=(20, 20))
    found = Krylov(lambda vector: products.append(1) or matrix @ vector, 20).solve(np.ones(20), 1e-3)
    assert len(products) == 3 and np.linalg.norm(matrix @ found - 1) <= 1e-3


def test_the_last_inputs_of_a_smoothed_solution_are_its_barrier_and_weights():
    """At the limit 1 - u goes with the root of the barrier, and at the kink u goes with its width."""
    limited = Player(control_size=1, cost=lambda x, u: (u[0] - 1) ** 2, control_bounds=(None, 1))
    kinked = Player(control_size=1, cost=lambda x, u: np.abs(u[1]) + (u[1] - 0.25) ** 2)
    game = Game(state_size=1, horizon=1, dynamics=lambda x, u: x + u[0], players=[limited, kinked])
    solver = Solver(game)
    solution = solver.solve([0.0])
    assert solution.status == "smoothed"
    with np.errstate(all="ignore"):
        branch = Branch(NewtonMap(solver, solution))
        by_barrier, by_weight = (branch.z_derivative(branch.tangent(i), i)[0, 1:] for i in (1, 2))
    controls = solution.controls[0] + branch.newton.z_change(branch.point)[0, 1:]
    assert_allclose(by_barrier, [(controls[0] - 1) / 2, controls[1]], rtol=0.05)
    assert_allclose(by_weight, 0, atol=1e-6)  # they act only through the gains


@pytest.mark.parametrize("unit", [1.0, 1e6])
def test_a_smoothed_solution_with_an_equality_and_a_pinned_row_moves_as_its_warm_solves_do(unit):
    """The cart must stop and may not reverse, so its last limit has no barrier. A kink keeps it smoothed."""
    left = Player(control_size=1, cost=lambda x, u: (x[0] + 1) ** 2 + u[0] ** 2 + 9 * np.abs(u[0]))
    right = Player(
        control_size=1,
        cost=lambda x, u, goal: (x[0] - goal) ** 2 + 2 * u[1] ** 2,
        terminal_equalities=lambda x: unit * x[1],
        state_inequalities=lambda x: unit * x[1],
    )
    dynamics = euler(lambda x, u: [x[1], u[0] + u[1] - x[1] ** 3], 0.2)
    game = Game(state_size=2, horizon=8, dynamics=dynamics, players=[left, right], parameters={"goal": 2.0})
    solver = Solver(game)
    solution = solver.solve([0.0, 0.3])
    up, down = (
        solver.solve([0.0, 0.3], solution, parameters={"goal": 2 + h}, tolerance=1e-11) for h in (1e-3, -1e-3)
    )
    found = sensitivities(game, solution, by_start=False)
    assert solution.status == "smoothed" and not found.switching
    assert_allclose(found.states["goal"], (up.states - down.states) / 2e-3, atol=1e-5)


def test_a_goal_beyond_a_limit_is_near_a_switch_by_its_multiplier_in_any_unit_of_cost(recwarn):
    game = choice(lambda x, u, p: 1e-6 * (u[0] - p) ** 2, 0.0, inequalities=lambda x, u: 1e3 * (1 - u[0]))
    assert [bool(slope_and_warnings(game, recwarn, p)[1].switching) for p in (1.0005, 1.002)] == [True, False]


def test_the_sign_of_an_equalitys_multiplier_is_no_switch(recwarn):
    game = choice(lambda x, u, p: (u[0] - p) ** 2, 0.0, equalities=lambda x, u: u[0] - 1)
    assert slope_and_warnings(game, recwarn, 1.0)[::2] == (0, "")
