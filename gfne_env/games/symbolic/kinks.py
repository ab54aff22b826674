"""Rounding off the kinks of `abs`, `maximum` and `minimum` in traced costs.

|s| becomes sqrt(s^2 + width^2), and the other two follow from max(a, b) = (a + b + |a - b|) / 2. Each kink
has its own width, and at a width of 0 it is the operation itself.
"""

from typing import NamedTuple

import casadi

from .rewriting import has_operation, is_unchanged, rebuilt, rewrite

_KINKS = (casadi.OP_FABS, casadi.OP_FMAX, casadi.OP_FMIN)


class Rounded(NamedTuple):
    costs: casadi.SX
    switches: casadi.SX  # each kink's s, which is 0 on it
    widths: casadi.SX  # symbols


def round_kinks(costs: casadi.SX, variables: casadi.SX) -> Rounded:
    """A squared hinge, max(s, 0)^2, is left as it is: its slope does not jump."""
    switches, widths = [], []

    def rounded(node: casadi.SX, parts: list[casadi.SX], new: list[casadi.SX]) -> casadi.SX:
        result = _rebuilt(node, parts, new)
        if node.op() not in _KINKS or not casadi.depends_on(node, variables):
            return result
        switches.append(parts[0] - parts[1] if len(parts) > 1 else parts[0])
        widths.append(casadi.SX.sym("width"))
        return casadi.if_else(widths[-1] > 0, _hyperbola(node.op(), new, widths[-1]), result)

    if has_operation(costs, _KINKS):
        costs = rewrite(costs, _parts, rounded)
    return Rounded(costs, *(casadi.vertcat(casadi.SX(0, 1), *column) for column in (switches, widths)))


def _parts(node: casadi.SX) -> list[casadi.SX]:
    """What it is computed from. A call, as to a look-up table, is not opened."""
    if node.is_leaf() or node.is_call() or node.is_output():
        return []
    parts = [node.dep(k) for k in range(node.n_dep())]
    if node.op() == casadi.OP_SQ and parts[0].op() in _KINKS[1:]:
        inside = [parts[0].dep(0), parts[0].dep(1)]
        return inside if any(part.is_zero() for part in inside) else parts
    return parts


def _rebuilt(node: casadi.SX, parts: list[casadi.SX], new: list[casadi.SX]) -> casadi.SX:
    if is_unchanged(parts, new) or len(new) == node.n_dep():
        return rebuilt(node, parts, new)
    return casadi.SX.binary(node.dep(0).op(), *new) ** 2  # a squared hinge


def _hyperbola(operation: int, parts: list[casadi.SX], width: casadi.SX) -> casadi.SX:
    if operation == casadi.OP_FABS:
        return casadi.sqrt(parts[0] ** 2 + width**2)
    a, b = parts
    apart = casadi.sqrt((a - b) ** 2 + width**2)
    return (a + b + apart) / 2 if operation == casadi.OP_FMAX else (a + b - apart) / 2
