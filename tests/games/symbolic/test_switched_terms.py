"""Terms that parameters switch, against CasADi's derivatives of the whole expression."""

import casadi
import numpy as np
import pytest
from numpy.testing import assert_allclose

from gfne_env.games.symbolic.switched_terms import SwitchedTerms

Z, P = casadi.SX.sym("z", 4), casadi.SX.sym("p", 3)


def term(k):
    return casadi.if_else(P[k] != 0, casadi.exp(Z[k] * Z[k + 1]) + casadi.sin(Z[3]), 0)


CASES = {
    "weighted and shared": [P[0] * term(0) - 2 * term(1) + Z[0] ** 2, P[2] * (term(0) + Z[1] * Z[2])],
    "weighted by a variable": [Z[2] * term(0), P[1] * term(0)],
    "multiplied together": [term(0) * term(1), term(2)],
    "inside a function": [casadi.cos(term(0)), term(1) ** 2],
    "switched by a variable": [casadi.if_else(Z[0] > 0, Z[1] ** 3, 0), P[0] * Z[0] ** 2],
    "nested": [casadi.if_else(P[2] > 0, term(0) * Z[2], Z[3] ** 4), -term(0)],
}


@pytest.mark.parametrize("name", CASES)
def test_the_derivatives_are_those_of_the_whole(name):
    column, multiplier = casadi.vertcat(*CASES[name]), casadi.SX.sym("multiplier")
    terms = SwitchedTerms([column], Z, P)
    (first, second), (whole_first, whole_second) = map(casadi.vertsplit, (*terms.columns, column))
    found = [
        terms.jacobian(*terms.columns),
        terms.gradient(first),
        *terms.hessians([first, multiplier * second]),
    ]
    expected = [casadi.jacobian(column, Z), casadi.gradient(whole_first, Z)]
    expected += [casadi.hessian(value, Z)[0] for value in (whole_first, multiplier * whole_second)]
    both = casadi.Function("both", [Z, P, multiplier], [*found, *expected])
    draw = np.random.default_rng(0)
    for _ in range(20):
        results = both(draw.normal(size=4), *(draw.normal(size=n) * draw.integers(2, size=n) for n in (3, 1)))
        for ours, theirs in zip(results[:4], results[4:], strict=True):
            assert_allclose(ours.full(), theirs.full(), rtol=1e-12, atol=1e-12)


def test_a_term_has_one_symbol_whatever_its_weights():
    (column,) = SwitchedTerms([casadi.vertcat(*CASES["weighted and shared"])], Z, P).columns
    assert sum(symbol.name() == "term" for symbol in casadi.symvar(column)) == 2
