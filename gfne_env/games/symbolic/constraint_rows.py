"""Reading what a constraint function returned: values, comparisons as in CasADi's Opti, or nothing."""

import dis
import inspect
import math
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import casadi
import numpy as np

from .symbols import leaves

KINDS = EQUALITIES, INEQUALITIES = ("equalities", "inequalities")

_ORDERINGS = (casadi.OP_LE, casadi.OP_LT)  # CasADi stores a >= b as b <= a
LOGIC = (*_ORDERINGS, casadi.OP_EQ, casadi.OP_NE, casadi.OP_AND, casadi.OP_OR, casadi.OP_NOT)
_COMBINATIONS = (casadi.OP_ADD, casadi.OP_MUL, casadi.OP_FMIN, casadi.OP_FMAX)


class UnreadableError(Exception):
    """The message completes a sentence that begins with the function's name."""


def rows_by_kind(column: casadi.SX, kind: str, variables: casadi.SX) -> dict[str, list[casadi.SX]]:
    """Rows that hold at 0, and at 0 or above. A plain value is of this `kind`; a comparison says its own.

    `variables` are the states and controls.
    """
    rows: dict[str, list[casadi.SX]] = {each: [] for each in KINDS}
    for entry in casadi.vertsplit(column) if column.numel() else ():
        for own_kind, row in _rows(entry, kind, variables):
            rows[own_kind].append(row)
    return rows


def _rows(entry: casadi.SX, kind: str, variables: casadi.SX) -> Iterator[tuple[str, casadi.SX]]:
    operation = entry.op()
    if operation == casadi.OP_AND and _is_truth(entry.dep(0)) and _is_truth(entry.dep(1)):
        yield from _rows(entry.dep(0), kind, variables)
        yield from _rows(entry.dep(1), kind, variables)
    elif operation == casadi.OP_EQ:
        yield EQUALITIES, entry.dep(0) - entry.dep(1)
    elif operation in _ORDERINGS:
        terms = _chain(entry)
        if len(terms) > 2 and casadi.depends_on(casadi.vertcat(terms[0], terms[-1]), variables):
            raise UnreadableError(
                "compares the result of a comparison. For two limits, list two comparisons. For an "
                "indicator, write np.where(condition, 1, 0)."
            )
        for low, high in pairwise(terms):
            if not (_equals(low, -math.inf) or _equals(high, math.inf)):
                yield INEQUALITIES, high - low
    elif operation == casadi.OP_NE:
        raise UnreadableError("uses !=, which no solver can keep. Use <=, >= or ==.")
    elif _is_truth(entry):
        raise UnreadableError(
            "combines comparisons (by or, not, np.where or arithmetic) into a truth value, which has no "
            "slope to follow. List comparisons that must all hold, or choose between values, as in "
            "np.where(condition, a, b) >= 0."
        )
    else:
        yield kind, entry


def _chain(entry: casadi.SX) -> list[casadi.SX]:
    """The terms of a <= b, or of Opti's (a <= b) <= c, in rising order."""
    return [*_chain(entry.dep(0)), *_chain(entry.dep(1))] if entry.op() in _ORDERINGS else [entry]


def _equals(term: casadi.SX, number: float) -> bool:
    return bool(term.is_constant()) and float(term) == number


def _is_truth(entry: casadi.SX) -> bool:
    """Whether it is made of comparisons alone, and so is never below 0 whether they hold or not."""
    operation = entry.op()
    if operation in (casadi.OP_IF_ELSE_ZERO, casadi.OP_TWICE):
        return _is_truth(entry.dep(entry.n_dep() - 1))
    if operation not in _COMBINATIONS:
        return operation in LOGIC
    parts = entry.dep(1), entry.dep(0)  # a long sum nests to the left
    if operation == casadi.OP_ADD and all(part.op() == casadi.OP_IF_ELSE_ZERO for part in parts):
        return any(map(_is_truth, parts))  # the branches of np.where
    if operation == casadi.OP_MUL:
        return all(_is_truth(part) or (part.is_constant() and float(part) > 0) for part in parts)
    return all(map(_is_truth, parts))


def without_bools(value: Any, kind: str, by_stage: bool) -> list[Any]:
    """The leaves of a result, with a row that always holds for each comparison that is already true."""
    items = list(leaves(value))
    for index, item in enumerate(items):
        if isinstance(item, bool | np.bool_):
            switched_off = by_stage and (item is False or item is value)  # as in `t > 3 and x[0] - 1`
            if not item and not switched_off:
                raise UnreadableError(
                    "returns False: a comparison that involves no state or control, and never holds."
                )
            items[index] = float(item and kind == INEQUALITIES)
    return items


def require_return(function: Any, value: Any, by_stage: bool) -> None:
    """Raise if a None in `value` comes from a forgotten `return`, and not from a choice that the code makes.

    A function of the stage may pass on a None from any other.
    """
    if not any(item is None for item in leaves(value)):
        return
    steps = _instructions(function)
    returns_none = set(_returns_none(steps))
    chooses = True in returns_none if value is None else any(map(_is_none, steps))
    if returns_none == {True} or not (by_stage or chooses):
        raise UnreadableError(
            "returns None. Is a `return` missing, there or in a function that it calls? "
            "For no constraints, return []."
        )


def _returns_none(steps: list[dis.Instruction]) -> Iterator[bool]:
    """For each way out of a function, whether it gives the constant None."""
    exits = {step.offset for step in steps if step.opname == "RETURN_VALUE"}
    for before, step in pairwise(steps):
        if step.opname == "RETURN_CONST":
            yield _is_none(step)
        elif step.offset in exits or (step.opcode in dis.hasjrel and step.argval in exits):
            yield _is_none(before)


def _instructions(function: Any) -> list[dis.Instruction]:
    function = inspect.unwrap(function)
    if isinstance(function, partial):
        return _instructions(function.func)
    code = getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", None)
    return list(dis.get_instructions(code)) if code else []


def _is_none(step: dis.Instruction) -> bool:
    return step.opname in ("LOAD_CONST", "RETURN_CONST") and step.argval is None
