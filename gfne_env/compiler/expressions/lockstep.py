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
from .scheduling import Schedule

_ROWS = 16  # that a register holds
_END, _SKIP = -1, -2
_VECTOR, _FLAGS = f"<{_ROWS} x double>", f"<{_ROWS} x i1>"
_AS_VECTORS = {
    **{
        getattr(casadi, f"OP_{name}"): OPERATIONS[getattr(casadi, f"OP_{name}")].replace("double", _VECTOR)
        for name in ("ADD", "SUB", "MUL", "DIV", "NEG", "SQ")
    },
    casadi.OP_TWICE: f"{{r}} = fadd {_VECTOR} {{a}}, {{a}}",
    casadi.OP_IF_ELSE_ZERO: f"{{r}}c = fcmp une {_VECTOR} {{a}}, zeroinitializer\n"
    f"{{r}} = select {_FLAGS} {{r}}c, {_VECTOR} {{b}}, {_VECTOR} zeroinitializer",
    casadi.OP_SQRT: f"{{r}} = call {_VECTOR} @llvm.sqrt.v{_ROWS}f64({_VECTOR} {{a}})",
}


def tape(program: Program) -> tuple[Floats, int]:
    """The instructions as the interpreter reads them, and the size of its work array.

    Each is four 32-bit words: the operation, the register that it writes, and two operands. An input or an
    output has a register, an array of the table and a position. A constant fills the last two. A skip has the
    register of its condition, and how many instructions depend on that.
    """
    blocks, sources, registers = Schedule.of(program)
    first_output, words = FIRST_INPUT + program.arrays[0], list[tuple[int, ...]]()
    for condition, instructions in blocks:
        if condition is not None:
            words.append((_SKIP, registers[condition], len(instructions), 0))
        for k in instructions:
            operation, operands, results = program.instructions[k]
            if operation == casadi.OP_INPUT:
                words.append((operation, registers[k], FIRST_INPUT + operands[0], operands[1]))
            elif operation == casadi.OP_OUTPUT:
                words.append((operation, registers[sources[k][0]], first_output + results[0], results[1]))
            elif operation == casadi.OP_CONST:
                words.append((operation, registers[k], k, 0))
            else:
                words.append((operation, registers[k], registers[sources[k][0]], registers[sources[k][-1]]))
    packed = np.array([*words, (_END, 0, 0, 0)], np.int32)
    is_constant = packed[:, 0] == casadi.OP_CONST
    ranks = packed[is_constant, 2].argsort().argsort()
    packed.view(np.float64)[is_constant, 1] = np.take(program.constants, ranks)
    return packed.view(np.float64).ravel(), (max(registers, default=0) + 2) * _ROWS  # with room to align it


def source() -> str:
    """Its table is that of a Program's code, with the tape in place of the constants."""
    cases = dict(_cases())
    body = "\n".join(f"op{k}:\n{code}".replace("$", f"op{k}.") for k, code in cases.items())
    targets = " ".join(f"i64 {operation}, label %op{operation}" for operation in cases)
    words = "\n".join(
        f"%{word}.p = getelementptr i32, i32* %at, i64 {k}\n%{word}.w = load i32, i32* %{word}.p\n"
        f"%{word}.n = sext i32 %{word}.w to i64\n%{word}.o = mul i64 %{word}.n, {_ROWS}\n"
        f"%{word} = getelementptr double, double* %work, i64 %{word}.o"
        for k, word in enumerate(("op", "r", "a", "b"))
    )
    return f"""{declarations(body)}
        declare {_VECTOR} @llvm.sqrt.v{_ROWS}f64({_VECTOR})
        declare i64 @llvm.smin.i64(i64, i64)
        define void @{NAME}(i64* %table, i64 %start, i64 %stop) nounwind {{
        entry:
            %tape.n = load i64, i64* %table
            %tape = inttoptr i64 %tape.n to i32*
            %work.p = getelementptr i64, i64* %table, i64 2
            %work.n = load i64, i64* %work.p
            %work.up = add i64 %work.n, {8 * _ROWS - 1}
            %work.aligned = and i64 %work.up, {-8 * _ROWS}
            %work = inttoptr i64 %work.aligned to double*
            br label %test
        test:
            %first = phi i64 [%start, %entry], [%following, %fetch]
            %following = add i64 %first, {_ROWS}
            %left = sub i64 %stop, %first
            %count = call i64 @llvm.smin.i64(i64 %left, i64 {_ROWS})
            %more = icmp sgt i64 %left, 0
            br i1 %more, label %fetch, label %end
        fetch:
            %at = phi i32* [%tape, %test], [%resume, %skip], [%next, %done]
            %next = getelementptr i32, i32* %at, i64 4
            {words}
            switch i64 %op.n, label %test [i64 {_SKIP}, label %skip {targets}]
        skip:
            %flags.p = bitcast double* %r to {_VECTOR}*
            %flags = load {_VECTOR}, {_VECTOR}* %flags.p
            %true = fcmp une {_VECTOR} %flags, zeroinitializer
            %bits = bitcast {_FLAGS} %true to i{_ROWS}
            %needed = icmp ne i{_ROWS} %bits, 0
            %jump = mul i64 %a.n, 4
            %past = getelementptr i32, i32* %next, i64 %jump
            %resume = select i1 %needed, i32* %next, i32* %past
            br label %fetch
        {body}
        done:
            br label %fetch
        end:
            ret void
        }}"""


def _cases() -> Iterator[tuple[int, str]]:
    """Each operation and its code, in which $ starts a name of its own."""
    locate = """%$k = mul i64 %a.n, 2
        %$address.p = getelementptr i64, i64* %table, i64 %$k
        %$stride.p = getelementptr i64, i64* %$address.p, i64 1
        %$address = load i64, i64* %$address.p
        %$stride = load i64, i64* %$stride.p
        %$rows = mul i64 %$stride, %first
        %$within = mul i64 %b.n, 8
        %$offset = add i64 %$rows, %$within
        %$base = add i64 %$address, %$offset"""
    entry = """%$down = mul i64 %$stride, %$row
        %$entry.n = add i64 %$base, %$down
        %$entry = inttoptr i64 %$entry.n to double*"""
    read = f"{entry}\n%$v = load double, double* %$entry"
    yield casadi.OP_INPUT, f"{locate}\n{_row_by_row(read, fills=True)}"
    write = f"{entry}\n{_load('r', 'double', '%$row')}\nstore double %$r, double* %$entry"
    yield casadi.OP_OUTPUT, f"{locate}\n{_row_by_row(write, fills=False)}"
    constant = "%$c.p = bitcast i32* %a.p to double*\n%$v = load double, double* %$c.p"
    yield casadi.OP_CONST, f"{constant}\n{_repeated('%$v')}\n{_store(_VECTOR, '%$all', '0')}\nbr label %done"
    for operation, text in (OPERATIONS | _AS_VECTORS).items():
        kind, row = (_VECTOR, "0") if operation in _AS_VECTORS else ("double", "%$row")
        code = "\n".join(
            [_load("a", kind, row), _load("b", kind, row), text.format(r="%$v", a="%$a", b="%$b")]
        )
        if operation in _AS_VECTORS:
            yield operation, f"{code}\n{_store(kind, '%$v', row)}\nbr label %done"
        else:
            yield operation, _row_by_row(code, fills=True)


def _row_by_row(code: str, fills: bool) -> str:
    """If it `fills` a register, spare lanes repeat the last row. Stale ones could be subnormal, and slow."""
    spare = f"""%$filled = icmp slt i64 %$lane, {_ROWS}
        br i1 %$filled, label %$fill, label %done
    $fill:
        %$spare.p = getelementptr double, double* %r, i64 %$lane
        store double %$v, double* %$spare.p
        %$lane.next = add i64 %$lane, 1
        br label %$spare"""
    return f"""br label %$begin
    $begin:
        br label %$loop
    $loop:
        %$row = phi i64 [0, %$begin], [%$row.next, %$loop]
        {code}
        {_store("double", "%$v", "%$row") if fills else ""}
        %$row.next = add i64 %$row, 1
        %$again = icmp slt i64 %$row.next, %count
        br i1 %$again, label %$loop, label {"%$spare" if fills else "%done"}
    """ + (f"$spare:\n%$lane = phi i64 [%count, %$loop], [%$lane.next, %$fill]\n{spare}" if fills else "")


def _repeated(value: str) -> str:
    return f"""%$one = insertelement {_VECTOR} undef, double {value}, i32 0
        %$all = shufflevector {_VECTOR} %$one, {_VECTOR} undef, <{_ROWS} x i32> zeroinitializer"""


def _load(register: str, kind: str, row: str) -> str:
    return f"{_place(register, register, kind, row)}\n%${register} = load {kind}, {kind}* %${register}.p"


def _store(kind: str, value: str, row: str) -> str:
    return f"{_place('result', 'r', kind, row)}\nstore {kind} {value}, {kind}* %$result.p"


def _place(name: str, register: str, kind: str, row: str) -> str:
    return (
        f"%${name}.at = getelementptr double, double* %{register}, i64 {row}\n"
        f"%${name}.p = bitcast double* %${name}.at to {kind}*"
    )
