"""Newton-Krylov on residuals whose roots are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gfne_env.solver.active_set.newton_krylov import TooSensitive, newton_iterates


@pytest.mark.parametrize("seed", range(5))
def test_it_finds_a_fixed_point_that_repels_plain_steps_in_few_calls(seed):
    generator, calls = np.random.default_rng(seed), []
    root, basis = generator.normal(0, 0.01, 200), np.linalg.qr(generator.normal(size=(200, 4)))[0]
    repelling = basis @ np.triu(generator.uniform(3, 10, (4, 4))) @ basis.T

    def step(move):
        calls.append(move)
        return repelling @ np.sin(move - root) - (move - root)

    for move, norm in newton_iterates(step, step(np.zeros(200))):
        assert move is calls[-1] or np.array_equal(move, calls[-1])
        if norm < 1e-12:
            break
    assert_allclose(move, root, atol=1e-11)
    assert len(calls) < 25


@pytest.mark.parametrize("residual", [lambda m: 1 + (m - 0.3) ** 2, lambda m: np.where(m == 0, 1.0, np.nan)])
def test_it_stops_soon_where_there_is_no_root(residual):
    norms = [norm for _, norm in newton_iterates(residual, residual(np.zeros(1)))]
    assert len(norms) <= 2 and all(norm >= 1 for norm in norms)


def test_it_gives_up_at_a_step_that_needs_many_directions():
    turn, calls = np.roll(np.eye(20), 1, axis=0), []

    def residual(move):
        calls.append(move)
        return turn @ move - 0.1 * np.eye(20)[0]

    with pytest.raises(TooSensitive):
        next(newton_iterates(residual, residual(np.zeros(20)), give_up_at=5))
    assert len(calls) == 6
    assert next(newton_iterates(residual, residual(np.zeros(20))))[1] < 1e-8
