"""Rounding off the kinks of `abs`, `maximum` and `minimum` in traced costs.

|s| becomes sqrt(s^2 + width^2), and the other two follow from max(a, b) = (a + b + |a - b|) / 2. Each kink
has its own width, and at a width of 0 it is the operation itself.
"""

from typing import NamedTuple

import casadi

_KINKS = (casadi.OP_FABS, casadi.OP_FMAX, casadi.OP_FMIN)


class Rounded(NamedTuple):
    costs: casadi.SX
    switches: casadi.SX  # each kink's s, which is 0 on it
    widths: casadi.SX  # symbols


def round_kinks(costs: casadi.SX, variables: casadi.SX) -> Rounded:
    """A squared hinge, max(s, 0)^2, is left as it is: its slope does not jump."""
    done: dict[int, casadi.SX] = {}
    switches, widths = [], []
    waiting = casadi.vertsplit(costs)
    while waiting:  # by a stack of its own, since expressions are deeper than Python's
        node = waiting[-1]
        parts = _parts(node)
        if unknown := [part for part in parts if part.element_hash() not in done]:
            waiting += unknown
            continue
        if waiting.pop().element_hash() in done:
            continue
        new = [done[part.element_hash()] for part in parts]
        result = _rebuilt(node, parts, new)
        if node.op() in _KINKS and casadi.depends_on(node, variables):
            switches.append(parts[0] - parts[1] if len(parts) > 1 else parts[0])
            widths.append(casadi.SX.sym("width"))
            result = casadi.if_else(widths[-1] > 0, _hyperbola(node.op(), new, widths[-1]), result)
        done[node.element_hash()] = result
    rounded = [done[cost.element_hash()] for cost in casadi.vertsplit(costs)]
    return Rounded(*(casadi.vertcat(casadi.SX(0, 1), *column) for column in (rounded, switches, widths)))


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
    if all(a.element_hash() == b.element_hash() for a, b in zip(parts, new, strict=True)):
        return node
    if len(new) > node.n_dep():  # a squared hinge
        return casadi.SX.binary(node.dep(0).op(), *new) ** 2
    return casadi.SX.binary(node.op(), *new) if len(new) > 1 else casadi.SX.unary(node.op(), *new)


def _hyperbola(operation: int, parts: list[casadi.SX], width: casadi.SX) -> casadi.SX:
    if operation == casadi.OP_FABS:
        return casadi.sqrt(parts[0] ** 2 + width**2)
    a, b = parts
    apart = casadi.sqrt((a - b) ** 2 + width**2)
    return (a + b + apart) / 2 if operation == casadi.OP_FMAX else (a + b - apart) / 2
