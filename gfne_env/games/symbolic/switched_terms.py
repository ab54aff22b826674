"""Terms of a cost or constraint that parameters switch on and off, as in `np.where(weight != 0, term, 0)`.

Each is differentiated once, however many players pay it or list it. Its derivatives stay behind its switch,
and its Hessian also behind the test that somebody weighs it, so that they need not be evaluated when they
are zero. The rest of a function is differentiated as a whole.
"""

from collections.abc import Sequence
from typing import NamedTuple

import casadi

from .rewriting import has_operation, rebuilt, rewrite

_SUMS = (casadi.OP_ADD, casadi.OP_SUB, casadi.OP_NEG, casadi.OP_TWICE)


class _Term(NamedTuple):
    symbol: casadi.SX  # that stands for it
    switch: casadi.SX
    gradient: casadi.SX
    hessian: casadi.SX


class SwitchedTerms:
    """Those of some `columns`, which are functions of `z` and the `parameters`.

    Attributes:
        columns: with a symbol for each term. They are linear in those, with weights that do not depend on z.
    """

    def __init__(self, columns: Sequence[casadi.SX], z: casadi.SX, parameters: casadi.SX) -> None:
        self._z, self._terms, self._symbol_of = z, list[_Term](), dict[tuple[int, int], casadi.SX]()
        self._parameters = {each.element_hash() for each in parameters.nonzeros()}
        self.columns = list(columns)
        if self._parameters and has_operation(casadi.vertcat(*columns), [casadi.OP_IF_ELSE_ZERO]):
            whole = rewrite(casadi.cse(casadi.vertcat(*columns)), _summands, self._replaced)
            if self._terms:
                self.columns = casadi.vertsplit(whole, casadi.offset(self.columns, True))
        self._symbols = casadi.vertcat(casadi.SX(0, 1), *(term.symbol for term in self._terms))
        self._slopes = casadi.vertcat(
            casadi.SX(0, z.numel()), *(_behind(term.switch, term.gradient).T for term in self._terms)
        )

    def jacobian(self, column: casadi.SX) -> casadi.SX:
        """In z, of one of the `columns`."""
        rest = casadi.jacobian(column, self._z)
        return rest + casadi.jacobian(column, self._symbols) @ self._slopes if self._terms else rest

    def gradient(self, value: casadi.SX) -> casadi.SX:
        """In z, of an entry of the `columns`."""
        rest = casadi.gradient(value, self._z)
        return rest + self._slopes.T @ self._weights(value) if self._terms else rest

    def hessians(self, values: Sequence[casadi.SX]) -> list[casadi.SX]:
        """In z, of weighted sums of the entries of the `columns`."""
        rests = [casadi.hessian(value, self._z)[0] for value in values]
        if not self._terms:
            return rests
        weights = casadi.horzcat(*map(self._weights, values))
        is_weighed = casadi.vertsplit(casadi.densify(casadi.sum2(casadi.fabs(weights))) != 0)
        triangles = [
            casadi.vec(_behind(casadi.logic_and(term.switch, weighed), casadi.triu(term.hessian)))
            for term, weighed in zip(self._terms, is_weighed, strict=True)
        ]
        sums = casadi.horzsplit(casadi.horzcat(*triangles) @ weights)
        return [
            rest + casadi.triu2symm(casadi.reshape(total, rest.shape))
            for rest, total in zip(rests, sums, strict=True)
        ]

    def _weights(self, value: casadi.SX) -> casadi.SX:
        return casadi.jacobian(value, self._symbols).T

    def _replaced(self, node: casadi.SX, parts: list[casadi.SX], new: list[casadi.SX]) -> casadi.SX:
        if node.op() == casadi.OP_IF_ELSE_ZERO:
            switch, value = node.dep(0), node.dep(1)
            is_by_parameters = all(each.element_hash() in self._parameters for each in casadi.symvar(switch))
            if is_by_parameters and casadi.depends_on(value, self._z):
                return self._in_symbols(switch, value)
        result = rebuilt(node, parts, new)
        if result is not node and node.op() == casadi.OP_MUL:
            is_scaling = not all(casadi.depends_on(part, self._z) for part in parts)
            return result if is_scaling else node
        return result

    def _in_symbols(self, switch: casadi.SX, value: casadi.SX) -> casadi.SX:
        """CasADi moves a term's weights inside its `where`. They come out here, so that it is shared."""
        if value.op() == casadi.OP_NEG:
            return -self._in_symbols(switch, value.dep(0))
        for k in range(2) if value.op() == casadi.OP_MUL else ():
            if not casadi.depends_on(value.dep(k), self._z):
                return value.dep(k) * self._in_symbols(switch, value.dep(1 - k))
        if (key := (switch.element_hash(), value.element_hash())) not in self._symbol_of:
            hessian, gradient = casadi.hessian(value, self._z)
            symbol = self._symbol_of[key] = casadi.SX.sym("term")
            self._terms.append(_Term(symbol, switch, casadi.sparsify(gradient), hessian))
        return self._symbol_of[key]


def _summands(node: casadi.SX) -> list[casadi.SX]:
    """The parts in which a term may be found."""
    is_open = node.op() in _SUMS or node.op() == casadi.OP_MUL
    return [node.dep(k) for k in range(node.n_dep())] if is_open else []


def _behind(switch: casadi.SX, matrix: casadi.SX) -> casadi.SX:
    return casadi.SX(matrix.sparsity(), casadi.if_else(switch, matrix.nz[:], 0)) if matrix.nnz() else matrix
