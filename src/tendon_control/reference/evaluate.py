"""The stack machine that runs a formula's program."""

import math

import numpy as np

from tendon_control.core.compiled import Floats, kernel, lean_kernel
from tendon_control.core.records import RecordArray
from tendon_control.reference.program import (
    FIRST_BINARY,
    FIRST_TERNARY,
    FIRST_UNARY,
    STACK_SIZE,
    Instruction,
    Op,
    Program,
    encode,
)


@lean_kernel
def run_program(code: RecordArray[Instruction], start: int, t: float, stack: Floats) -> float:
    """Return a program's value, which is NaN or infinite where its formula has none.

    Args:
        code: One or more programs, each closed by an END.
        start: Where in `code` this program begins.
        t: [s] the value of the formula's `t`.
        stack: (STACK_SIZE,) scratch space, which is overwritten.
    """
    top = -1
    for index in range(start, len(code)):
        op = code[index].op
        if op < FIRST_UNARY:
            top += 1
            stack[top] = t if op == Op.TIME else code[index].number
        elif op < FIRST_BINARY:
            stack[top] = _unary(op, stack[top])
        elif op < FIRST_TERNARY:
            top -= 1
            stack[top] = _binary(op, stack[top], stack[top + 1])
        elif op == Op.END:
            break
        else:
            top -= 2
            stack[top] = _ternary(op, stack[top], stack[top + 1], stack[top + 2])
    return float(stack[0])


def value_of(program: Program, t: float) -> float:
    """Return one formula's value at time `t` [s], or NaN or infinity if it has none there."""
    return run_program(encode([program]), 0, t, np.empty(STACK_SIZE))


@kernel
def _unary(op: int, x: float) -> float:
    """Return the result of an operation on one operand. NaN always gives NaN."""
    if math.isnan(x):
        return x
    if op == Op.NEGATE:
        return -x
    if op == Op.SIN:
        return math.sin(x)
    if op == Op.COS:
        return math.cos(x)
    if op == Op.SMOOTHSTEP:  # the minimum-jerk move from 0 to 1
        s = min(max(x, 0.0), 1.0)
        return s * s * s * (10.0 + s * (6.0 * s - 15.0))
    if op == Op.NOT:
        return 1.0 if x == 0.0 else 0.0
    if op == Op.ABS:
        return abs(x)
    if op == Op.SIGN:
        return np.sign(x)
    if op == Op.SQRT:
        return math.sqrt(x)
    if op == Op.EXP:
        return math.exp(x)
    if op == Op.LN:
        return math.log(x)
    if op == Op.LOG10:
        return math.log10(x)
    if op == Op.FLOOR:
        return np.floor(x)
    if op == Op.CEIL:
        return np.ceil(x)
    if op == Op.TRUNC:
        return np.trunc(x)
    if op == Op.ROUND:  # halves away from zero, as in a spreadsheet
        return np.trunc(x + math.copysign(0.5, x))
    if op == Op.TAN:
        return math.tan(x)
    if op == Op.ASIN:
        return math.asin(x)
    if op == Op.ACOS:
        return math.acos(x)
    if op == Op.ATAN:
        return math.atan(x)
    if op == Op.SINH:
        return math.sinh(x)
    if op == Op.COSH:
        return math.cosh(x)
    return math.tanh(x)


@kernel
def _binary(op: int, a: float, b: float) -> float:
    """Return the result of an operation on two operands. NaN always gives NaN."""
    if op == Op.ADD:
        return a + b
    if op == Op.SUBTRACT:
        return a - b
    if op == Op.MULTIPLY:
        return a * b
    if op == Op.DIVIDE:
        return a / b
    if math.isnan(a) or math.isnan(b):  # a comparison or `min` must not hide a missing value
        return math.nan
    if op == Op.POWER:
        return math.pow(a, b)
    if op == Op.MIN:
        return min(a, b)
    if op == Op.MAX:
        return max(a, b)
    if op == Op.MOD:
        return a - b * np.floor(a / b)
    if op == Op.ATAN2:
        return math.atan2(a, b)
    if op == Op.HYPOT:
        return math.hypot(a, b)
    if op == Op.ROUND_TO:  # b is the number of decimals
        scale = math.pow(10.0, np.trunc(b))
        return _unary(Op.ROUND.value, a * scale) / scale
    return 1.0 if _holds(op, a, b) else 0.0


@kernel
def _holds(op: int, a: float, b: float) -> bool:
    """Return the result of a comparison, an AND or an OR. Any number but zero counts as true."""
    if op == Op.LESS:
        return a < b
    if op == Op.AT_MOST:
        return a <= b
    if op == Op.GREATER:
        return a > b
    if op == Op.AT_LEAST:
        return a >= b
    if op == Op.EQUAL:
        return a == b
    if op == Op.UNEQUAL:
        return a != b
    if op == Op.AND:
        return a != 0.0 and b != 0.0
    return a != 0.0 or b != 0.0


@kernel
def _ternary(op: int, a: float, b: float, c: float) -> float:
    """Return clip(a, b, c) or if(a, b, c). The branch that `if` does not take may be NaN."""
    if op == Op.CLIP:
        return _binary(Op.MIN.value, _binary(Op.MAX.value, a, b), c)
    if math.isnan(a):
        return a
    return b if a != 0.0 else c
