"""Formulas of `t`, as a spreadsheet user writes them, turned into programs for a stack machine.

A program has no loops, names or calls of its own, so all that it can do is compute one number,
in a time proportional to its length. `evaluate.py` runs it.
"""

import math
import re
from enum import IntEnum

from tendon_control.core.errors import InputError, shorten, suggest

MAX_LENGTH = 2000  # characters
MAX_DEPTH = 40  # brackets, signs and powers inside each other
STACK_SIZE = MAX_LENGTH // 2 + 1  # a formula has no more operands than this


class Op(IntEnum):
    """Instructions, in order of how many operands they take: none, one, two, three."""

    NUMBER, TIME = range(2)
    NEGATE, NOT, ABS, SIGN, SQRT, EXP, LN, LOG10, FLOOR, CEIL, TRUNC, ROUND = range(2, 14)
    SIN, COS, TAN, ASIN, ACOS, ATAN, SINH, COSH, TANH, SMOOTHSTEP = range(14, 24)
    ADD, SUBTRACT, MULTIPLY, DIVIDE, ROUND_TO, POWER, MOD, ATAN2, HYPOT, MIN, MAX = range(24, 35)
    LESS, AT_MOST, GREATER, AT_LEAST, EQUAL, UNEQUAL, AND, OR = range(35, 43)
    IF, CLIP = range(43, 45)


Program = tuple[tuple[int, float], ...]  # (instruction, the number that NUMBER pushes)

_COMPARING, _NEGATING = 1, 4
_INFIX = {  # symbol: (how tightly it binds, instruction)
    "<": (1, Op.LESS), "<=": (1, Op.AT_MOST), ">": (1, Op.GREATER), ">=": (1, Op.AT_LEAST),
    "=": (1, Op.EQUAL), "==": (1, Op.EQUAL), "<>": (1, Op.UNEQUAL), "!=": (1, Op.UNEQUAL),
    "+": (2, Op.ADD), "-": (2, Op.SUBTRACT), "*": (3, Op.MULTIPLY), "/": (3, Op.DIVIDE),
    "^": (5, Op.POWER), "**": (5, Op.POWER),
}  # fmt: skip
_CONSTANTS = {"pi": math.pi, "e": math.e, "true": 1.0, "false": 0.0}
_FACTORS = {"radians": math.pi / 180, "degrees": 180 / math.pi}
_FUNCTIONS = {op.name.lower(): op for op in Op if Op.NOT <= op <= Op.SMOOTHSTEP}
_FUNCTIONS |= {op.name.lower(): op for op in Op if Op.POWER <= op <= Op.MAX or op >= Op.AND}
_FUNCTIONS |= {"pow": Op.POWER, "int": Op.FLOOR, "ceiling": Op.CEIL, "clamp": Op.CLIP}
_FUNCTIONS |= {"log": Op.LN} | dict.fromkeys(_FACTORS, Op.NEGATE)  # built by `_Parser._call`
_ANY_COUNT = (Op.MIN, Op.MAX, Op.AND, Op.OR)
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00d7": "*", "\u00b7": "*", "\u03c0": "pi"}
    | {"\u2264": "<=", "\u2265": ">="}
)
_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|\w+|[<>=!]=|<>|\*\*|\S")
_COMMA_IN_NUMBER = re.compile(r"(?<=[0-9]),(?=[0-9])")


def parse_formula(text: str, decimal_comma: bool = False) -> Program:
    """Return the program for a formula such as `IF(t < 1, 0, 0.5*cos(t)^2)`.

    With `decimal_comma`, or if arguments are separated by `;`, `0,5` is a half.

    Raises:
        InputError: With the problem and its cure. The caller adds the place.
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"a formula has at most {MAX_LENGTH} characters. Use a table.")
    plain = text.translate(_TYPOGRAPHY).lower().strip().removeprefix("'").removeprefix("=")
    with_points = _COMMA_IN_NUMBER.sub(".", plain)
    if ";" in plain:
        plain = with_points
    try:
        return _Parser(plain).parse()
    except InputError as error:
        if decimal_comma and with_points != plain:
            return parse_formula(with_points)
        cure = " Write decimals with a point." if with_points != plain else ""
        raise InputError(f"in {shorten(text)}, {error}{cure}") from None


def uses_time(program: Program) -> bool:
    """Return whether the formula's value depends on `t`."""
    return any(op == Op.TIME for op, _ in program)


class _Parser:
    """Precedence climbing. As in mathematics, `-t^2` is `-(t^2)` and `2^3^2` is `2^(3^2)`."""

    def __init__(self, text: str) -> None:
        self.tokens = ["", *reversed(_TOKEN.findall(text))]
        self.program: list[tuple[int, float]] = []
        self.depth = 0

    def parse(self) -> Program:
        self._expression(0)
        self._expect("")
        return tuple(self.program)

    def _emit(self, op: Op, number: float = 0.0) -> None:
        self.program.append((int(op), number))

    def _take(self, *symbols: str) -> bool:
        found = self.tokens[-1] in symbols
        if found and self.tokens[-1]:
            self.tokens.pop()
        return found

    def _expect(self, symbol: str) -> None:
        found = self.tokens[-1]
        if self._take(symbol):
            return
        if not found:
            raise InputError(f"a '{symbol}' is missing. Close each bracket.")
        cure = "Write products with '*'." if found[0].isalnum() or found == "(" else "Remove it."
        raise InputError(f"{shorten(found)} is out of place. {cure}")

    def _expression(self, weakest: int) -> None:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise InputError(f"the nesting is over {MAX_DEPTH} levels deep. Simplify it.")
        self._operand()
        compared = False
        while self.tokens[-1] in _INFIX and _INFIX[self.tokens[-1]][0] > weakest:
            binding, op = _INFIX[self.tokens.pop()]
            if binding == _COMPARING and compared:
                raise InputError("comparisons are chained. Write and(a < t, t < b).")
            compared |= binding == _COMPARING
            self._expression(_NEGATING if op == Op.POWER else binding)
            self._emit(op)
        self.depth -= 1

    def _operand(self) -> None:
        token = self.tokens[-1]
        if not token:
            raise InputError("a value is missing at the end. Finish the formula.")
        self.tokens.pop()
        if token in ("-", "+"):
            self._expression(_NEGATING)
            if token == "-":
                self._emit(Op.NEGATE)
        elif token == "(":
            self._expression(0)
            self._expect(")")
        elif re.match(r"\.?[0-9]", token):
            self._emit(Op.NUMBER, float(token))
        elif token in ("t", "time"):
            self._emit(Op.TIME)
        elif token in _CONSTANTS:
            self._emit(Op.NUMBER, _CONSTANTS[token])
            if self._take("("):
                self._expect(")")
        elif token in _FUNCTIONS:
            self._call(token)
        elif token[0].isalpha() or token[0] == "_":
            known = ["t", *_CONSTANTS, *_FUNCTIONS]
            raise InputError(f"{shorten(token)} is unknown. {suggest(token, known)}")
        else:
            raise InputError(f"{shorten(token)} stands where a value should. Remove it.")

    def _call(self, name: str) -> None:
        op, count = _FUNCTIONS[name], 0
        if not self._take("("):
            raise InputError(f"'{name}' needs brackets. Write {name}(...).")
        while count == 0 or self._take(",", ";"):
            self._expression(0)
            count += 1
            if op in _ANY_COUNT and count > 1:
                self._emit(op)
            elif name == "log":
                self._emit(Op.LN)
        self._expect(")")
        if name == "log" and count != 2:
            raise InputError("'log' has base 10 in a spreadsheet and e elsewhere. Use log10 or ln.")
        needed = 1 + (op >= Op.ADD or name == "log") + (op >= Op.IF)
        if op == Op.ROUND and count == 2:
            self._emit(Op.ROUND_TO)
        elif count != needed and not (op in _ANY_COUNT and count > needed):
            raise InputError(f"'{name}' takes {needed} value(s), not {count}.")
        elif name == "log":
            self._emit(Op.DIVIDE)
        elif name in _FACTORS:
            self._emit(Op.NUMBER, _FACTORS[name])
            self._emit(Op.MULTIPLY)
        elif op not in _ANY_COUNT:
            self._emit(op)
