"""Many environments at once give the answers of one at a time."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from processes import python

import gfne_env
from gfne_env import agents
from gfne_env.agents.learning.opponents import Opponents

PRESETS = ["paper", "lane-change", "overtake", "merge", "traffic", "on-ramp", "weave", "highway"]


def one_at_a_time(policy, observations, cars):
    seats = [policy.scenario.index(car) for car in cars]
    return np.array(
        [[*policy.act(dict(zip(cars, row[seats], strict=True))).values()] for row in observations]
    )


def batched(scenario, drivers, observations):
    opponents = Opponents(gfne_env.load_scenario(scenario), ["car_0"], drivers, len(observations))
    return opponents.act_batch(observations, np.ones(len(observations), bool))[:, 1:]


@pytest.mark.parametrize("preset", PRESETS)
def test_each_heuristic_answers_a_batch_as_it_does_one(preset):
    seen = np.concatenate([agents.play_episode(preset, d).observations for d in ("idm", "random", "ramming")])
    cars = gfne_env.load_scenario(preset).car_names
    for name in ("idm", "lane-keeping", "braking", "ramming"):
        policy = agents.make_policy(name, preset)
        for first in (0, 1):
            together = policy.act_in_seats(seen, list(range(first, len(cars))))
            assert_allclose(together, one_at_a_time(policy, seen, cars[first:]), rtol=0, atol=1e-12)


def test_a_batch_follows_a_change_of_idms_parameters():
    policy, seen = agents.IDMPolicy("weave"), agents.play_episode("weave", "idm").observations
    before = batched("weave", policy, seen)
    policy.parameters = dataclasses.replace(policy.parameters, headway=3)
    assert_allclose(
        batched("weave", policy, seen), one_at_a_time(policy, seen, ["car_1", "car_2"]), atol=1e-12
    )
    assert np.abs(batched("weave", policy, seen) - before).max() > 0.1


@pytest.mark.parametrize(
    "base", [agents.IDMPolicy, agents.RammingPolicy, agents.ConstantVelocityPolicy, agents.RandomPolicy]
)
def test_a_subclass_is_not_bypassed(base):
    class Acts(base):
        def act(self, observations):
            return dict.fromkeys(observations, (0.25, 0.0))

    class Controls(base):
        def control(self, state, car):
            return 0.25 * self.scenario.limits.acceleration, 0.0

    seen = agents.play_episode("weave", "idm").observations[:3]
    for driver in [Acts, Controls] if hasattr(base, "control") else [Acts]:
        assert_array_equal(batched("weave", driver, seen), np.tile([0.25, 0.0], (3, 2, 1)))


def test_a_mixed_lineup_batches_the_stateless_and_hands_over_the_others_together():
    calls = []

    class Counting(agents.RandomPolicy):
        @staticmethod
        def act_together(policies, observations, driven, threads):
            calls.append((len(set(map(id, policies))), driven.tolist()))
            return np.zeros((*driven.shape, 2))

    class Stateless(agents.IDMPolicy):
        def act_in_seats(self, observations, seats):
            calls.append((len(observations), seats))
            return super().act_in_seats(observations, seats)

    env = agents.SingleCarVectorEnv(4, opponents={"car_1": Stateless, "car_2": Counting})
    env.reset(seed=0)
    env.step(np.zeros((4, 2)))
    assert calls == [(4, [1]), (4, [[False, False, True]] * 4)]


def test_one_environment_with_idm_loads_no_numba_and_a_batch_needs_no_cache():
    code = """if True:
        import sys
        from gfne_env import agents
        env = agents.SingleCarEnv(opponents="idm")
        env.reset(seed=0)
        reward = env.step([0, 0])[1]
        print("numba" in sys.modules)
        from numba.core.caching import CacheImpl
        CacheImpl._locator_classes.clear()  # as if no folder could be written
        env = agents.SingleCarVectorEnv(1, opponents="idm")
        env.reset(seed=0)
        print(abs(env.step([[0, 0]])[1][0] - reward) < 1e-9)"""
    assert python("-c", code).split() == ["False", "True"]
