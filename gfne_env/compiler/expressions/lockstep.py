"""An interpreter, in LLVM, that takes many rows through a function's instructions together.

The straight-line code of a long function outgrows the processor's caches, and is fetched again for every row.
Here each instruction is fetched once and applied to all the rows, by vector operations where there are any.
The operations are those of llvm_source.py, so the values are identical, and no function needs compiling.
"""

from collections.abc import Iterator

import casadi
import numpy as np

from ...arrays import Floats
from .llvm_source import FIRST_INPUT, NAME, OPERATIONS, Program, declarations

_ROWS, _LANES = 32, 8  # that a register holds, and that a vector operation takes
_END = -1
_VECTOR = f"<{_LANES} x double>"
_AS_VECTORS = {
    **{
        getattr(casadi, f"OP_{name}"): OPERATIONS[getattr(casadi, f"OP_{name}")].replace("double", _VECTOR)
        for name in ("ADD", "SUB", "MUL", "DIV", "NEG", "SQ")
    },
    casadi.OP_TWICE: f"{{r}} = fadd {_VECTOR} {{a}}, {{a}}",
    casadi.OP_SQRT: f"{{r}} = call {_VECTOR} @llvm.sqrt.v{_LANES}f64({_VECTOR} {{a}})",
}


def tape(program: Program) -> Floats:
    """Four 32-bit words for each instruction: the operation, the register that it writes, and two operands.

    An input or an output has a register, an array of the table and a position. A constant fills the last two.
    """
    words: list[tuple[int, ...]] = []
    first_output = FIRST_INPUT + program.arrays[0]
    for operation, operands, results in program.instructions:
        if operation == casadi.OP_INPUT:
            words.append((operation, results[0], FIRST_INPUT + operands[0], operands[1]))
        elif operation == casadi.OP_OUTPUT:
            words.append((operation, operands[0], first_output + results[0], results[1]))
        else:
            words.append((operation, results[0], *(operands * 2 or [0, 0])[:2]))
    packed = np.array([*words, (_END, 0, 0, 0)], np.int32)
    packed.view(np.float64)[packed[:, 0] == casadi.OP_CONST, 1] = program.constants
    return packed.view(np.float64).ravel()


def work_size(program: Program) -> int:
    return program.registers * _ROWS + _LANES  # with room to align it


def source() -> str:
    """Its table is that of a Program's code, with the tape in place of the constants."""
    cases = dict(_cases())
    body = "\n".join(_loop(operation, *case) for operation, case in cases.items())
    targets = " ".join(f"i64 {operation}, label %op{operation}" for operation in cases)
    words = "\n".join(
        f"%{word}.p = getelementptr i32, i32* %at, i64 {k}\n%{word}.w = load i32, i32* %{word}.p\n"
        f"%{word}.n = sext i32 %{word}.w to i64\n%{word}.o = mul i64 %{word}.n, {_ROWS}\n"
        f"%{word} = getelementptr double, double* %work, i64 %{word}.o"
        for k, word in enumerate(("op", "r", "a", "b"))
    )
    return f"""{declarations(body)}
        declare {_VECTOR} @llvm.sqrt.v{_LANES}f64({_VECTOR})
        declare i64 @llvm.smin.i64(i64, i64)
        define void @{NAME}(i64* %table, i64 %start, i64 %stop) nounwind {{
        entry:
            %tape.n = load i64, i64* %table
            %tape = inttoptr i64 %tape.n to i32*
            %work.p = getelementptr i64, i64* %table, i64 2
            %work.n = load i64, i64* %work.p
            %work.up = add i64 %work.n, {8 * _LANES - 1}
            %work.aligned = and i64 %work.up, {-8 * _LANES}
            %work = inttoptr i64 %work.aligned to double*
            %last = sub i64 %stop, 1
            br label %test
        test:
            %first = phi i64 [%start, %entry], [%following, %fetch]
            %following = add i64 %first, {_ROWS}
            %left = sub i64 %stop, %first
            %left.up = add i64 %left, {_LANES - 1}
            %left.padded = and i64 %left.up, {-_LANES}
            %count = call i64 @llvm.smin.i64(i64 %left.padded, i64 {_ROWS})
            %more = icmp sgt i64 %left, 0
            br i1 %more, label %fetch, label %end
        fetch:
            %at = phi i32* [%tape, %test], {", ".join(f"[%next, %op{operation}]" for operation in cases)}
            %next = getelementptr i32, i32* %at, i64 4
            {words}
            switch i64 %op.n, label %test [{targets}]
        {body}
        end:
            ret void
        }}"""


def _cases() -> Iterator[tuple[int, tuple[int, str]]]:
    """Each operation, how many lanes it takes at once, and its code, in which $ starts a name of its own."""
    # Spare lanes repeat the last row, because stale numbers could be subnormal, and slow.
    entry = """$row = add i64 %first, $lane
        $row.real = call i64 @llvm.smin.i64(i64 $row, i64 %last)
        $k = mul i64 %a.n, 2
        $address.p = getelementptr i64, i64* %table, i64 $k
        $stride.p = getelementptr i64, i64* $address.p, i64 1
        $address = load i64, i64* $address.p
        $stride = load i64, i64* $stride.p
        $offset = mul i64 $stride, $row.real
        $start = add i64 $address, $offset
        $array = inttoptr i64 $start to double*
        $entry = getelementptr double, double* $array, i64 %b.n"""
    yield casadi.OP_INPUT, (1, f"{entry}\n$v = load double, double* $entry\n{_store('double')}")
    yield casadi.OP_OUTPUT, (1, f"{entry}\n{_load('r', 'double')}\nstore double $r, double* $entry")
    constant = f"""$c.p = bitcast i32* %a.p to double*
        $c = load double, double* $c.p
        $one = insertelement {_VECTOR} undef, double $c, i32 0
        $v = shufflevector {_VECTOR} $one, {_VECTOR} undef, <{_LANES} x i32> zeroinitializer"""
    yield casadi.OP_CONST, (_LANES, f"{constant}\n{_store(_VECTOR)}")
    for operation, text in (OPERATIONS | _AS_VECTORS).items():
        lanes, kind = (_LANES, _VECTOR) if operation in _AS_VECTORS else (1, "double")
        steps = _load("a", kind), _load("b", kind), text.format(r="$v", a="$a", b="$b"), _store(kind)
        yield operation, (lanes, "\n".join(steps))


def _loop(operation: int, lanes: int, code: str) -> str:
    return f"""op{operation}:
        $lane = phi i64 [0, %fetch], [$lane.next, %op{operation}]
        {code}
        $lane.next = add i64 $lane, {lanes}
        $again = icmp slt i64 $lane.next, %count
        br i1 $again, label %op{operation}, label %fetch""".replace("$", f"%op{operation}.")


def _load(register: str, kind: str) -> str:
    return f"{_lanes_of(register, kind)}\n${register} = load {kind}, {kind}* ${register}.p"


def _store(kind: str) -> str:
    return f"{_lanes_of('r', kind)}\nstore {kind} $v, {kind}* $r.p"


def _lanes_of(register: str, kind: str) -> str:
    return (
        f"${register}.at = getelementptr double, double* %{register}, i64 $lane\n"
        f"${register}.p = bitcast double* ${register}.at to {kind}*"
    )
