"""A CasADi function's instructions, written as an LLVM loop that applies it to row after row.

Every operation is the one that CasADi's interpreter performs, in the same order and with none fused, so the
values are identical. Constants are read from a table, so functions that differ only in those share one code.

LLVM gives a function a stack frame that grows with its length, and a thread may have only 512 KB of stack. So
a long function is cut into parts, which hand values on through a work array.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import casadi

NAME = "rows"
PART_LENGTH = 12_000  # instructions, for each of which the frame may take about 8 bytes
_CONSTANTS, _WORK, FIRST_INPUT = range(3)  # the order of the arrays in the table
_LIBRARY = {  # the C library's functions, and how many arguments they take
    **dict.fromkeys(("exp", "expm1", "log", "log1p", "sin", "cos", "tan", "asin", "acos", "atan"), 1),
    **dict.fromkeys(("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "erf"), 1),
    **dict.fromkeys(("pow", "atan2", "fmod", "remainder", "hypot"), 2),
}
_INTRINSICS = {"sqrt": 1, "fabs": 1, "floor": 1, "ceil": 1, "copysign": 2}


def _truth(comparison: str) -> str:
    return f"{{r}}c = fcmp {comparison}\n{{r}} = uitofp i1 {{r}}c to double"


def _logic(operator: str) -> str:
    tests = "{r}a = fcmp une double {a}, 0.0\n{r}b = fcmp une double {b}, 0.0\n"
    return tests + f"{{r}}c = {operator} i1 {{r}}a, {{r}}b\n{{r}} = uitofp i1 {{r}}c to double"


def _call(symbol: str, count: int) -> str:
    return f"{{r}} = call double @{symbol}({', '.join(['double {a}', 'double {b}'][:count])})"


# The result is r, and the operands are a and b.
_BY_NAME = {
    "ASSIGN": "{r} = bitcast double {a} to double",
    **{name: f"{{r}} = f{name.lower()} double {{a}}, {{b}}" for name in ("ADD", "SUB", "MUL", "DIV")},
    "NEG": "{r} = fneg double {a}",
    "SQ": "{r} = fmul double {a}, {a}",
    "TWICE": "{r} = fmul double 2.0, {a}",
    "INV": "{r} = fdiv double 1.0, {a}",
    "LT": _truth("olt double {a}, {b}"),
    "LE": _truth("ole double {a}, {b}"),
    "EQ": _truth("oeq double {a}, {b}"),
    "NE": _truth("une double {a}, {b}"),
    "NOT": _truth("oeq double {a}, 0.0"),
    "AND": _logic("and"),
    "OR": _logic("or"),
    "IF_ELSE_ZERO": "{r}c = fcmp une double {a}, 0.0\n{r} = select i1 {r}c, double {b}, double 0.0",
    "SIGN": "{r}n = fcmp olt double {a}, 0.0\n{r}p = fcmp ogt double {a}, 0.0\n"
    "{r}s = select i1 {r}p, double 1.0, double {a}\n{r} = select i1 {r}n, double -1.0, double {r}s",
    "FMIN": _call("llvm.minnum.f64", 2),
    "FMAX": _call("llvm.maxnum.f64", 2),
    "CONSTPOW": _call("pow", 2),
    **{name.upper(): _call(name, count) for name, count in _LIBRARY.items()},
    **{name.upper(): _call(f"llvm.{name}.f64", count) for name, count in _INTRINSICS.items()},
}
OPERATIONS = {getattr(casadi, f"OP_{name}"): text for name, text in _BY_NAME.items()}


class Program(NamedTuple):
    """What decides the machine code, and the constants that it reads."""

    arrays: tuple[int, int]  # how many inputs and outputs
    instructions: list[tuple[int, list[int], list[int]]]  # the operation, its operands and its results
    constants: list[float]
    registers: int  # of the interpreter

    @classmethod
    def of(cls, function: casadi.Function) -> "Program | None":
        """None if the function has an operation that is not covered."""
        instructions, constants = [], []
        for k in range(function.n_instructions()):
            operation = function.instruction_id(k)
            if operation == casadi.OP_CONST:
                constants.append(function.instruction_constant(k))
            elif operation not in OPERATIONS and operation not in (casadi.OP_INPUT, casadi.OP_OUTPUT):
                return None
            instructions.append((operation, function.instruction_input(k), function.instruction_output(k)))
        return cls((function.n_in(), function.n_out()), instructions, constants, function.sz_w())

    @property
    def parts(self) -> int:
        return max(-(-len(self.instructions) // PART_LENGTH), 1)

    @property
    def work_size(self) -> int:
        return self.registers if self.parts > 1 else 0

    def sources(self) -> Iterator[str]:
        """A module for each part. The last has `void rows(i64* table, i64 start, i64 stop)` as well.

        The table holds an address and the bytes from row to row: of the constants, the work array, the inputs
        and the outputs.
        """
        rows = [line for array in range(FIRST_INPUT + sum(self.arrays)) for line in _row_of(array)]
        for part, lines in enumerate(self._bodies()):
            body = "\n".join([*rows, *lines])
            yield "\n".join(
                [
                    declarations(body),
                    f"define void @part{part}(i64* %table, i64 %row) nounwind {{\n{body}\nret void\n}}",
                    *(_loop(self.parts) if part == self.parts - 1 else ()),
                ]
            )

    def _bodies(self) -> Iterator[list[str]]:
        handed_on, constants = self._handed_on(), 0
        for first in range(0, self.parts * PART_LENGTH, PART_LENGTH):
            lines: list[str] = []
            values: dict[int, str] = {}  # what each of the interpreter's registers holds
            part = self.instructions[first : first + PART_LENGTH]
            for k, (operation, operands, results) in enumerate(part, first):
                name = f"%v{k}"
                for register in () if operation == casadi.OP_INPUT else operands:
                    if register not in values:
                        values[register] = f"%w{register}"
                        lines.append(_load(values[register], _WORK, register))
                if operation == casadi.OP_OUTPUT:
                    output = FIRST_INPUT + self.arrays[0] + results[0]
                    lines.append(_store(name, output, results[1], values[operands[0]]))
                    continue
                if operation == casadi.OP_INPUT:
                    lines.append(_load(name, FIRST_INPUT + operands[0], operands[1]))
                elif operation == casadi.OP_CONST:
                    lines.append(_load(name, _CONSTANTS, constants))
                    constants += 1
                else:
                    a, b = values[operands[0]], values[operands[-1]]
                    lines.append(OPERATIONS[operation].format(r=name, a=a, b=b))
                values[results[0]] = name
                if k in handed_on:
                    lines.append(_store(f"{name}w", _WORK, results[0], name))
            yield lines

    def _handed_on(self) -> set[int]:
        """The instructions whose results a later part reads."""
        writer: dict[int, int] = {}  # of each register
        found: set[int] = set()
        for k, (operation, operands, results) in enumerate(self.instructions):
            if operation != casadi.OP_INPUT:
                found.update(writer[r] for r in operands if writer[r] < k - k % PART_LENGTH)
            if operation != casadi.OP_OUTPUT:
                writer[results[0]] = k
        return found


def declarations(code: str) -> str:
    """Of the functions of doubles that it calls."""
    called = dict(re.findall(r"call double @([\w.]+)\((.*)\)", code))
    return "\n".join(
        f"declare double @{symbol}({', '.join(['double'] * given.count('double'))})"
        for symbol, given in called.items()
    )


def _loop(parts: int) -> list[str]:
    return [
        *(f"declare void @part{part}(i64*, i64)" for part in range(parts - 1)),
        f"define void @{NAME}(i64* %table, i64 %start, i64 %stop) nounwind {{",
        "entry:\nbr label %test",
        "test:\n%row = phi i64 [%start, %entry], [%next, %body]",
        "%more = icmp slt i64 %row, %stop\nbr i1 %more, label %body, label %end",
        "body:",
        *(f"call void @part{part}(i64* %table, i64 %row)" for part in range(parts)),
        "%next = add i64 %row, 1\nbr label %test",
        "end:\nret void\n}",
    ]


def _row_of(array: int) -> Iterator[str]:
    for k, part in enumerate(("address", "stride")):
        yield f"%{part}{array}p = getelementptr i64, i64* %table, i64 {2 * array + k}"
        yield f"%{part}{array} = load i64, i64* %{part}{array}p"
    yield f"%offset{array} = mul i64 %stride{array}, %row"
    yield f"%at{array} = add i64 %address{array}, %offset{array}"
    yield f"%array{array} = inttoptr i64 %at{array} to double*"


def _load(name: str, array: int, position: int) -> str:
    return f"{_entry(name, array, position)}\n{name} = load double, double* {name}p"


def _store(name: str, array: int, position: int, value: str) -> str:
    return f"{_entry(name, array, position)}\nstore double {value}, double* {name}p"


def _entry(name: str, array: int, position: int) -> str:
    return f"{name}p = getelementptr double, double* %array{array}, i64 {position}"
