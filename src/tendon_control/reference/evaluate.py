"""The stack machine that runs a formula's program."""

import math

import numpy as np

from tendon_control.core.compiled import Floats, kernel
from tendon_control.reference.formula import STACK_SIZE, Op, Program


@kernel
def run_program(code: Floats, first: int, last: int, t: float, stack: Floats) -> float:
    """Return the value at `t` of instructions `first` to `last` of `code`, shape (n, 2).

    The result is NaN or infinite where the formula has no value.
    """
    top = -1
    for index in range(first, last):
        op = int(code[index, 0])
        if op <= Op.TIME:
            top += 1
            stack[top] = t if op == Op.TIME else code[index, 1]
        elif op < Op.ADD:
            stack[top] = _unary(op, stack[top])
        elif op < Op.IF:
            top -= 1
            stack[top] = _binary(op, stack[top], stack[top + 1])
        else:
            top -= 2
            a, b, c = stack[top], stack[top + 1], stack[top + 2]
            if op == Op.CLIP:
                stack[top] = _binary(Op.MIN.value, _binary(Op.MAX.value, a, b), c)
            elif not math.isnan(a):
                stack[top] = b if a != 0.0 else c
    return float(stack[0])


def value_of(program: Program, t: float) -> float:
    """Return one formula's value at time `t` [s]."""
    return run_program(np.array(program, float), 0, len(program), t, np.empty(STACK_SIZE))


@kernel
def _unary(op: int, x: float) -> float:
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
    return math.cosh(x) if op == Op.COSH else math.tanh(x)


@kernel
def _binary(op: int, a: float, b: float) -> float:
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
    if op == Op.ROUND_TO:
        scale = math.pow(10.0, np.trunc(b))
        return _unary(Op.ROUND.value, a * scale) / scale
    if op == Op.LESS:
        holds = a < b
    elif op == Op.AT_MOST:
        holds = a <= b
    elif op == Op.GREATER:
        holds = a > b
    elif op == Op.AT_LEAST:
        holds = a >= b
    elif op == Op.EQUAL:
        holds = a == b
    elif op == Op.UNEQUAL:
        holds = a != b
    elif op == Op.AND:
        holds = a != 0.0 and b != 0.0
    else:
        holds = a != 0.0 or b != 0.0
    return 1.0 if holds else 0.0
