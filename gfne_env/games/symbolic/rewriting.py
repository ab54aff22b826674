"""Replacing nodes of traced expressions."""

from collections.abc import Callable, Collection

import casadi

Parts = list[casadi.SX]


def has_operation(column: casadi.SX, operations: Collection[int]) -> bool:
    """Far quicker than a visit to each node."""
    return performs(casadi.Function("operations", casadi.symvar(column), [column]), operations)


def performs(function: casadi.Function, operations: Collection[int]) -> bool:
    """Whether one of its instructions is among those operations."""
    return any(function.instruction_id(k) in operations for k in range(function.n_instructions()))


def rewrite(
    column: casadi.SX,
    parts_of: Callable[[casadi.SX], Parts],
    replaced: Callable[[casadi.SX, Parts, Parts], casadi.SX],
) -> casadi.SX:
    """Visit each node once, after its parts. `replaced` gets it, its parts, and what those have become."""
    done: dict[int, casadi.SX] = {}
    entries = casadi.vertsplit(column)
    waiting = list(entries)
    while waiting:  # by a stack of its own, since expressions are deeper than Python's
        node = waiting[-1]
        if node.element_hash() in done:
            waiting.pop()
            continue
        parts = parts_of(node)
        if unknown := [part for part in parts if part.element_hash() not in done]:
            waiting += unknown
        else:
            done[node.element_hash()] = replaced(node, parts, [done[part.element_hash()] for part in parts])
    return casadi.vertcat(casadi.SX(0, 1), *(done[entry.element_hash()] for entry in entries))


def is_unchanged(parts: Parts, new: Parts) -> bool:
    return all(a.element_hash() == b.element_hash() for a, b in zip(parts, new, strict=True))


def rebuilt(node: casadi.SX, parts: Parts, new: Parts) -> casadi.SX:
    """The node's operation on the `new` parts, or the node itself if they are the old ones."""
    if is_unchanged(parts, new):
        return node
    return casadi.SX.binary(node.op(), *new) if len(new) > 1 else casadi.SX.unary(node.op(), *new)
