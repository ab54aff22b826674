"""The traced game: it is the environment's, whatever numbers its parameters are given."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gfne_env import Car, LaneEnd, Limits, Scenario, Weights, load_scenario, parallel_env
from gfne_env.agents import FreewaySolver, GFQNEAgent, play_episode, start_state
from gfne_env.compiler.expressions.rowwise import Rowwise
from gfne_env.freeway.planning.figures import form_of, parameter_vector
from gfne_env.freeway.planning.game import LIMIT_ROWS, freeway_game
from gfne_env.games import Game
from gfne_env.solver import best_replies, fit_parameters


def drawn(seed):
    """Like `on-ramp` in its terms, and in none of its numbers, duties or politeness."""
    draw = np.random.default_rng(seed)
    width, names, rank = draw.uniform(3.4, 4), ["car_0", "car_1", "car_2"], draw.permutation(3)
    cars = [
        Car(
            x=40 * k,
            y=width * draw.integers(2),
            speed=draw.uniform(22, 26),
            desired_speed=draw.uniform(22, 28),
            goal_lane=int(draw.integers(2)),
            length=draw.uniform(4, 12),
            width=draw.uniform(1.6, 2.4),
            yields_to=[names[j] for j in range(3) if rank[j] < rank[k]],
            polite_to={names[(k + 1) % 3]: draw.uniform(0, 2)},
            weights=Weights(
                **{name: draw.uniform(1, 3) for name in ("control", "lane", "speed")},
                **{name: draw.uniform(1000, 3000) for name in ("heading", "steering")},
                gap=draw.uniform(10, 50),
            ),
        )
        for k in range(3)
    ]
    return Scenario(
        cars=cars,
        lanes=[0, width, 2 * width],
        lane_width=width,
        horizon=int(draw.integers(12, 20)),
        time_step=draw.uniform(0.45, 0.6),
        road_edges=True,
        edge=str(draw.choice(["centre", "body"])),
        lane_end=LaneEnd(lane=2, x=draw.uniform(0, 60), length=30, exit=bool(seed % 2)),
        comfort_gap=draw.uniform(20, 40),
        goal_tolerance=draw.uniform(0.3, 0.9),
        penalty="auto",
        limits=Limits(
            acceleration=draw.uniform(3, 4), turn_rate=0.15, min_speed=0, max_speed=draw.uniform(30, 40)
        ),
    )


@pytest.mark.parametrize("everyone", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_its_costs_steps_and_constraints_are_the_environments(seed, everyone):
    scenario, draw = drawn(seed), np.random.default_rng(seed)
    stage = freeway_game(scenario, form=form_of(scenario, 3 if everyone else None)).runs[0].function
    env, broken = parallel_env(scenario), 0
    for _ in range(20):
        start = draw.uniform([0, -2, 29, -0.05], [50, 9, 31, 0.05], (3, 4))
        actions = draw.uniform(-1, 1, (3, 2))
        _, before = env.reset(options={"start": start})
        parameters = parameter_vector(scenario, range(3), env.state()[12:18].reshape(3, 2))
        *_, infos = env.step(dict(zip(env.agents, actions, strict=True)))
        following, costs, *rows = stage(
            start.ravel(), (actions * scenario.limits.controls).ravel(), parameters
        )
        assert_allclose(following.full().ravel(), env.state()[:12], atol=1e-4)
        for car, name in enumerate(scenario.car_names):
            paid = sum(value for key, value in infos[name].items() if key.endswith("_cost"))
            assert float(costs[car]) == pytest.approx(paid, rel=1e-5)
            values = rows[3 + car].full().ravel()[:-LIMIT_ROWS]
            kept = np.concatenate([values[:-4:2], values[-4:]])  # without the rows for passing
            if not before[name]["collided"]:
                assert -kept[kept < -1e-3].sum() == pytest.approx(before[name]["violation"], abs=1e-4)
                broken += before[name]["violation"] > 0
    assert broken > 5


def test_a_new_scenario_traces_nothing_and_neither_does_a_stray(monkeypatch):
    for name in ("gfqne", "mpc"):
        play_episode(load_scenario("on-ramp", horizon=4), name)
    for traced in (Game, Rowwise):
        monkeypatch.setattr(traced, "__init__", lambda *_, **__: pytest.fail("something was traced"))
    for seed in range(3):
        episode = play_episode(drawn(seed), {"car_0": "adaptive", "car_1": "braking", "car_2": "mpc"})
        assert episode.outcomes[0, 0] == "converged" and episode.beliefs is not None


def test_the_agents_solution_is_an_equilibrium_of_the_scenarios_own_game():
    scenario = load_scenario("on-ramp", horizon=12)
    agent = GFQNEAgent(scenario)
    agent.act(parallel_env(scenario).reset(seed=0)[0])
    replies = best_replies(FreewaySolver(scenario).game, agent.solution, within=0.5)
    assert all(reply.solved and reply.gain < 1e-3 for reply in replies)


def test_a_fit_finds_the_comfort_gap_and_the_speed_weights():
    true = load_scenario("weave", horizon=12, comfort_gap=50, weights={"speed": 0.6})
    states = play_episode(true).cars.reshape(13, -1)
    freeway, start = FreewaySolver(load_scenario("weave", horizon=12)), start_state(true, 0)
    fit = fit_parameters(
        freeway.game,
        states,
        ["comfort_gap", "speed_weights"],
        noise=1e-3,
        starts=states[0],
        parameters={"goals": start.goals},
        guess=freeway.guess(start, next(freeway.orders(start))),
    )
    assert fit.parameters["comfort_gap"] == pytest.approx(50, rel=1e-2)
    assert_allclose(fit.parameters["speed_weights"], 0.6, rtol=2e-2)
