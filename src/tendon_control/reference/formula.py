"""Parse formulas of `t`, as a spreadsheet user writes them, into programs for a stack machine."""

import math
import re
from enum import IntEnum, auto

from tendon_control.core.errors import InputError, shorten, suggest
from tendon_control.reference.program import FIRST_BINARY, FIRST_TERNARY, MAX_LENGTH, Op, Program

MAX_DEPTH = 40  # brackets, signs and powers inside each other


class _Precedence(IntEnum):
    """How tightly an operator binds, from the loosest to the tightest."""

    NONE = auto()
    COMPARISON = auto()
    SUM = auto()
    PRODUCT = auto()
    SIGN = auto()
    POWER = auto()


_INFIX = {
    "<": (_Precedence.COMPARISON, Op.LESS),
    "<=": (_Precedence.COMPARISON, Op.AT_MOST),
    ">": (_Precedence.COMPARISON, Op.GREATER),
    ">=": (_Precedence.COMPARISON, Op.AT_LEAST),
    "=": (_Precedence.COMPARISON, Op.EQUAL),
    "==": (_Precedence.COMPARISON, Op.EQUAL),
    "<>": (_Precedence.COMPARISON, Op.UNEQUAL),
    "!=": (_Precedence.COMPARISON, Op.UNEQUAL),
    "+": (_Precedence.SUM, Op.ADD),
    "-": (_Precedence.SUM, Op.SUBTRACT),
    "*": (_Precedence.PRODUCT, Op.MULTIPLY),
    "/": (_Precedence.PRODUCT, Op.DIVIDE),
    "^": (_Precedence.POWER, Op.POWER),
    "**": (_Precedence.POWER, Op.POWER),
}
_CONSTANTS = {"pi": math.pi, "e": math.e, "true": 1.0, "false": 0.0}

# The functions that are one operation. Most have that operation's name.
_FUNCTIONS = {
    op.name.lower(): op
    for op in Op
    if Op.NOT <= op <= Op.SMOOTHSTEP or Op.POWER <= op <= Op.MAX or Op.AND <= op <= Op.CLIP
}
_FUNCTIONS |= {"pow": Op.POWER, "int": Op.FLOOR, "ceiling": Op.CEIL, "clamp": Op.CLIP}
_VARIADIC = (Op.MIN, Op.MAX, Op.AND, Op.OR)  # these take two arguments or more
_CONVERSIONS = {"radians": math.pi / 180, "degrees": 180 / math.pi}  # functions that only scale
_FUNCTION_NAMES = (*_FUNCTIONS, "log", *_CONVERSIONS)

_TYPOGRAPHY = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        "\N{EN DASH}": "-",
        "\N{MULTIPLICATION SIGN}": "*",
        "\N{MIDDLE DOT}": "*",
        "\N{GREEK SMALL LETTER PI}": "pi",
        "\N{LESS-THAN OR EQUAL TO}": "<=",
        "\N{GREATER-THAN OR EQUAL TO}": ">=",
    }
)
# A token is a number, a word, an operator of two characters, or any other single character.
_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|\w+|[<>=!]=|<>|\*\*|\S")
_END = ""  # stands for the token after the last
_COMMA_IN_NUMBER = re.compile(r"(?<=[0-9]),(?=[0-9])")


def parse_formula(text: str, decimal_comma: bool = False) -> Program:
    """Return the program for a formula such as `IF(t < 1, 0, 0.5*cos(t)^2)`.

    Args:
        text: The formula. Letter case and a leading `=` do not matter. If its arguments are
            separated by `;`, then `0,5` is a half.
        decimal_comma: Also read `0,5` as a half if the formula makes no sense otherwise.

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
        return _FormulaParser(plain).parse()
    except InputError as error:
        may_have_decimal_comma = with_points != plain
        if decimal_comma and may_have_decimal_comma:
            return parse_formula(with_points)
        cure = " Write decimals with a point." if may_have_decimal_comma else ""
        raise InputError(f"in {shorten(text)}, {error}{cure}") from None


class _FormulaParser:
    """Parses one formula by precedence climbing, and emits its program on the way.

    As in mathematics, `-t^2` is `-(t^2)` and `2^3^2` is `2^(3^2)`.
    """

    def __init__(self, text: str) -> None:
        self._tokens = iter(_TOKEN.findall(text))
        self._next_token: str = next(self._tokens, _END)
        self._program: list[tuple[int, float]] = []
        self._depth = 0

    def parse(self) -> Program:
        """Return the program of the whole text."""
        self._expression(_Precedence.NONE)
        self._expect(_END)
        return tuple(self._program)

    def _emit(self, op: Op, number: float = 0.0) -> None:
        self._program.append((int(op), number))

    def _take(self) -> str:
        """Return the next token, and move past it."""
        token = self._next_token
        self._next_token = next(self._tokens, _END)
        return token

    def _accept(self, *symbols: str) -> bool:
        """Move past the next token if it is one of these, and return whether it was."""
        if self._next_token not in symbols:
            return False
        self._take()
        return True

    def _expect(self, symbol: str) -> None:
        """Move past the next token, which has to be this one."""
        found = self._take()
        if found == symbol:
            return
        if found == _END:
            raise InputError(f"a '{symbol}' is missing. Close each bracket.")
        starts_a_value = found[0].isalnum() or found == "("
        cure = "Write products with '*'." if starts_a_value else "Remove it."
        raise InputError(f"{shorten(found)} is out of place. {cure}")

    def _expression(self, enclosing: _Precedence) -> None:
        """Parse an operand, and all following operators that bind more tightly than `enclosing`."""
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise InputError(f"the nesting is over {MAX_DEPTH} levels deep. Simplify it.")
        self._operand()
        has_compared = False
        while self._next_token in _INFIX:
            precedence, op = _INFIX[self._next_token]
            if precedence <= enclosing:
                break
            self._take()
            if precedence == _Precedence.COMPARISON:
                if has_compared:
                    raise InputError("comparisons are chained. Write and(a < t, t < b).")
                has_compared = True
            # Powers group from the right, so an exponent takes in any further power.
            self._expression(_Precedence.SIGN if op == Op.POWER else precedence)
            self._emit(op)
        self._depth -= 1

    def _operand(self) -> None:
        """Parse a signed value, a bracket, a number, `t`, a constant or a function's call."""
        token = self._take()
        if token == _END:
            raise InputError("a value is missing at the end. Finish the formula.")
        if token in ("-", "+"):
            self._expression(_Precedence.SIGN)
            if token == "-":
                self._emit(Op.NEGATE)
        elif token == "(":
            self._expression(_Precedence.NONE)
            self._expect(")")
        elif re.match(r"\.?[0-9]", token):
            self._emit(Op.NUMBER, float(token))
        elif token in ("t", "time"):
            self._emit(Op.TIME)
        elif token in _CONSTANTS:
            self._emit(Op.NUMBER, _CONSTANTS[token])
            if self._accept("("):  # a spreadsheet writes PI()
                self._expect(")")
        elif token in _FUNCTION_NAMES:
            self._call(token)
        elif token[0].isalpha() or token[0] == "_":
            known = ["t", *_CONSTANTS, *_FUNCTION_NAMES]
            raise InputError(f"{shorten(token)} is unknown. {suggest(token, known)}")
        else:
            raise InputError(f"{shorten(token)} stands where a value should. Remove it.")

    def _call(self, name: str) -> None:
        """Parse the arguments of a function, and emit what computes it."""
        if not self._accept("("):
            raise InputError(f"'{name}' needs brackets. Write {name}(...).")
        if name == "log":
            self._logarithm()
        elif name in _CONVERSIONS:
            _check_argument_count(name, self._arguments(), needed=1)
            self._emit(Op.NUMBER, _CONVERSIONS[name])
            self._emit(Op.MULTIPLY)
        elif _FUNCTIONS[name] in _VARIADIC:
            count = self._arguments(combine=_FUNCTIONS[name])
            if count < 2:
                _check_argument_count(name, count, needed=2)
        else:
            op = _FUNCTIONS[name]
            count = self._arguments()
            if op == Op.ROUND and count == 2:
                op = Op.ROUND_TO
            _check_argument_count(name, count, needed=_operand_count(op))
            self._emit(op)

    def _logarithm(self) -> None:
        """Parse the arguments of log(x, base), and emit ln(x) / ln(base)."""
        if self._arguments(apply=Op.LN) != 2:
            raise InputError("'log' has base 10 in a spreadsheet and e elsewhere. Use log10 or ln.")
        self._emit(Op.DIVIDE)

    def _arguments(self, apply: Op | None = None, combine: Op | None = None) -> int:
        """Parse a call's arguments and its closing bracket, and return how many there were.

        Args:
            apply: An operation to apply to each argument.
            combine: An operation that joins each argument with the result of those before it.
        """
        count = 0
        while count == 0 or self._accept(",", ";"):
            self._expression(_Precedence.NONE)
            count += 1
            if apply is not None:
                self._emit(apply)
            if combine is not None and count > 1:
                self._emit(combine)
        self._expect(")")
        return count


def _operand_count(op: Op) -> int:
    """Return how many operands a function's operation takes."""
    if op >= FIRST_TERNARY:
        return 3
    return 2 if op >= FIRST_BINARY else 1


def _check_argument_count(name: str, count: int, needed: int) -> None:
    if count != needed:
        raise InputError(f"'{name}' takes {needed} value(s), not {count}.")
