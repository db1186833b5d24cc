"""The programs into which `formula.py` turns formulas, and which `evaluate.py` runs.

A program is a formula in postfix order: `2*t` is NUMBER 2, TIME, MULTIPLY. It has no loops, names
or calls of its own, so all that it can do is compute one number, in a time proportional to its
length.
"""

from collections.abc import Iterable
from enum import IntEnum, auto
from typing import cast

import numpy as np

from tendon_control.core.records import Record, RecordArray

MAX_LENGTH = 2000  # characters in a formula
STACK_SIZE = MAX_LENGTH // 2 + 1  # a formula has no more operands than this


class Op(IntEnum):
    """The stack machine's operations. Each replaces its operands on the stack by its result.

    They are in order of how many operands they take, which the constants below rely on.
    """

    # No operand: these push a value.
    NUMBER = auto()
    TIME = auto()

    # One operand.
    NEGATE = auto()
    NOT = auto()
    ABS = auto()
    SIGN = auto()
    SQRT = auto()
    EXP = auto()
    LN = auto()
    LOG10 = auto()
    FLOOR = auto()
    CEIL = auto()
    TRUNC = auto()
    ROUND = auto()
    SIN = auto()
    COS = auto()
    TAN = auto()
    ASIN = auto()
    ACOS = auto()
    ATAN = auto()
    SINH = auto()
    COSH = auto()
    TANH = auto()
    SMOOTHSTEP = auto()

    # Two operands.
    ADD = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    ROUND_TO = auto()
    POWER = auto()
    MOD = auto()
    ATAN2 = auto()
    HYPOT = auto()
    MIN = auto()
    MAX = auto()
    LESS = auto()
    AT_MOST = auto()
    GREATER = auto()
    AT_LEAST = auto()
    EQUAL = auto()
    UNEQUAL = auto()
    AND = auto()
    OR = auto()

    # Three operands.
    IF = auto()
    CLIP = auto()

    # Closes a program in an array of code.
    END = auto()


FIRST_UNARY = Op.NEGATE
FIRST_BINARY = Op.ADD
FIRST_TERNARY = Op.IF

# Pairs of an Op and the number that NUMBER pushes. As a tuple it can be compared and hashed.
Program = tuple[tuple[int, float], ...]


class Instruction(Record):
    """One step of a program, as kernels read it."""

    op: int  # an Op
    number: float  # what NUMBER pushes; the other operations ignore it


def encode(programs: Iterable[Program]) -> RecordArray[Instruction]:
    """Return the programs as one array of code, in which each is followed by an END."""
    steps: list[tuple[int, float]] = []
    for program in programs:
        steps += program
        steps.append((Op.END, 0.0))
    return cast(RecordArray[Instruction], np.array(steps, Instruction.dtype))


def uses_time(program: Program) -> bool:
    """Return whether the program's value depends on `t`."""
    return any(op == Op.TIME for op, _ in program)


def scaled(program: Program, factor: float) -> Program:
    """Return the program whose value is `factor` times as large, as for a change of unit."""
    if factor == 1:
        return program
    return (*program, (Op.NUMBER, factor), (Op.MULTIPLY, 0.0))
