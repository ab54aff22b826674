"""An order of a function's instructions that suits an interpreter.

An interpreter loses most of its time in mispredicting the next operation, so like operations are put in runs.
Instructions that only the branch of a `where` reads are put together, to be skipped when its condition fails.
"""

from itertools import groupby
from typing import NamedTuple

import casadi

from .llvm_source import Program

_ALWAYS = -1


class Block(NamedTuple):
    """Instructions, by their numbers. They are needed only where the result of the `condition` is true."""

    condition: int | None
    instructions: list[int]


class Schedule(NamedTuple):
    blocks: list[Block]
    sources: list[list[int]]  # for each instruction, those whose results it reads
    registers: list[int]  # for each instruction, where its result is kept

    @classmethod
    def of(cls, program: Program) -> "Schedule":
        operations = [operation for operation, _, _ in program.instructions]
        sources = _sources(program)
        blocks = _blocks(operations, sources, _conditions(operations, sources))
        return cls(blocks, sources, _registers(blocks, sources, operations))


def _sources(program: Program) -> list[list[int]]:
    writer, found = [0] * program.registers, []
    for k, (operation, operands, results) in enumerate(program.instructions):
        found.append([] if operation == casadi.OP_INPUT else [writer[register] for register in operands])
        if operation != casadi.OP_OUTPUT:
            writer[results[0]] = k
    return found


def _conditions(operations: list[int], sources: list[list[int]]) -> list[int]:
    """For each instruction, the one whose result must be true for it to be needed, or _ALWAYS."""

    def with_implied(condition: int) -> list[int]:
        """`a and b` implies `a`."""
        chain = [condition]
        while chain[-1] != _ALWAYS:
            chain.append(sources[chain[-1]][0] if operations[chain[-1]] == casadi.OP_AND else _ALWAYS)
        return chain

    needed: dict[int, int] = {}
    for k in reversed(range(len(operations))):
        own, is_branch = needed.setdefault(k, _ALWAYS), operations[k] == casadi.OP_IF_ELSE_ZERO
        for place, source in enumerate(sources[k]):
            wanted = sources[k][0] if is_branch and place == 1 else own
            before = needed.setdefault(source, wanted)
            if before != wanted and before != _ALWAYS:
                needed[source] = next(each for each in with_implied(before) if each in with_implied(wanted))
    # A condition must be known before its block, and never be skipped itself.
    conditions = (needed[k] for k in range(len(operations)))
    return [c if c < k and needed.get(c) == _ALWAYS else _ALWAYS for k, c in enumerate(conditions)]


def _blocks(operations: list[int], sources: list[list[int]], conditions: list[int]) -> list[Block]:
    """An instruction's round is later than that of any source under another condition."""
    rounds, depths = [0] * len(operations), [0] * len(operations)
    for k, condition in enumerate(conditions):
        soonest = (0, 0) if condition == _ALWAYS else (rounds[condition] + 1, 0)
        for source in sources[k]:
            is_in_block = conditions[source] == condition
            after = (rounds[source], depths[source] + 1) if is_in_block else (rounds[source] + 1, 0)
            if after > soonest:
                soonest = after
        rounds[k], depths[k] = soonest
    outputs = [k for k, operation in enumerate(operations) if operation == casadi.OP_OUTPUT]
    keys = sorted(zip(rounds, conditions, depths, operations, range(len(operations)), strict=True))
    blocks = [
        Block(None if condition == _ALWAYS else condition, [key[-1] for key in run])
        for (_, condition), run in groupby(
            (key for key in keys if key[3] != casadi.OP_OUTPUT), lambda key: key[:2]
        )
    ]
    return [*blocks, Block(None, outputs)]  # in their own order, which is that of memory


def _registers(blocks: list[Block], sources: list[list[int]], operations: list[int]) -> list[int]:
    """The register that was freed last is used first, since it is still in the cache."""
    last_reader: dict[int, int] = {}
    for condition, instructions in blocks:
        if condition is not None:
            last_reader[condition] = instructions[0]
        for k in instructions:
            for source in sources[k]:
                last_reader[source] = k
    registers, free, count = [0] * len(sources), list[int](), 0
    for _, instructions in blocks:
        for k in instructions:
            for source in sources[k]:
                if last_reader.get(source) == k:
                    free.append(registers[source])
                    del last_reader[source]
            if operations[k] != casadi.OP_OUTPUT:
                registers[k] = free.pop() if free else count
                count += registers[k] == count
    return registers
