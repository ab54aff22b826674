"""The state in single precision."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gfne_env


@pytest.mark.parametrize(
    "make",
    [
        gfne_env.parallel_env,
        gfne_env.env,
        lambda name, **options: gfne_env.BatchedFreewayEnv(name, 2, **options),
    ],
)
def test_every_form_can_round_its_state(make):
    exact, rounded = make("highway"), make("highway", state_dtype="float32")
    for env, dtype in ((exact, np.float64), (rounded, np.float32)):
        env.reset(seed=0)
        assert env.state().dtype == dtype
        if not isinstance(env, gfne_env.BatchedFreewayEnv):
            assert env.state_space.dtype == dtype and env.state_space.contains(env.state())
    assert_array_equal(rounded.state(), exact.state().astype(np.float32))
    with pytest.raises(ValueError, match="state_dtype"):
        make("highway", state_dtype=int)


@pytest.mark.parametrize("name", ["highway", "on-ramp", "merge"])
def test_the_game_is_the_same_and_a_rounded_state_resumes(name):
    exact, rounded, resumed = (gfne_env.parallel_env(name, state_dtype=d) for d in (float, np.float32, float))
    actions = dict.fromkeys(exact.possible_agents, (0.3, 0.01))
    exact.reset(seed=0)
    rounded.reset(seed=0)
    assert rounded.step(actions)[1] == exact.step(actions)[1]
    resumed.reset(options={"state": rounded.state()})
    assert_allclose(resumed.state(), exact.state(), rtol=1e-6)
    goals = resumed.state()[4 * len(actions) :][: 2 * len(actions) : 2]
    assert set(goals) <= set(exact.scenario.lanes)
