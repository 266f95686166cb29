"""Reads the text of a formula against a fixed grammar. Nothing in it is ever run as code."""

import math
import re
from itertools import pairwise

from curelib.spec.operands import (
    EACH,
    ELEMENTWISE_FUNCTIONS,
    FACTOR_FUNCTIONS,
    LEARNING_FUNCTIONS,
    NEGATION,
    PRECEDENCE,
    Call,
    Operand,
)
from curelib.spec.penalised_splines import DEFAULT_DF, PSPLINE

MAX_OPERANDS = 300
MAX_NESTING = 5
MAX_OPERATORS = 40  # in the arithmetic of one operand
MAX_DEGREE = 10
MAX_BREAKS = 50

_DEGREE_KEYWORDS = {"poly": "degree", "ns": "df", PSPLINE: "df"}
_FUNCTIONS = (*FACTOR_FUNCTIONS, *ELEMENTWISE_FUNCTIONS, *LEARNING_FUNCTIONS, EACH)
_PLAIN_NAME = r"(?:[^\W\d]|\.(?!\d))[\w.]*"
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_TOKEN = re.compile(rf"\s*(`[^`]+`|{_PLAIN_NAME}|{_NUMBER}(?![\w.])|\d[\w.]*|[<>=!]=|\*\*|\S)")
_TRUTHS = {"TRUE": True, "T": True, "FALSE": False, "F": False}
_ALLOWED = (
    "A formula may hold column names (odd ones in backticks), + : * - and brackets, and log(x), "
    "sqrt(x), exp(x), abs(x), factor(x), center(x), scale(x), poly(x, degree), ns(x, df), "
    "pspline(x, df), cut(x, c(40, 60)) and x:each(f). Put arithmetic inside a function, as in "
    "I(x / 10)."
)


def quoted(column: str) -> str:
    """A column's name as a formula must spell it."""
    is_plain = re.fullmatch(_PLAIN_NAME, column) and "__" not in column
    return column if is_plain else f"`{column}`"


class Scanner:
    """A recursive-descent parser. It raises `ValueError` for anything outside the grammar."""

    def __init__(self, text: str) -> None:
        tokens = _TOKEN.findall(text)
        self._tokens: list[str] = ["^" if token == "**" else token for token in tokens[::-1]]
        self._operators = 0

    def skeleton(self) -> tuple[list[Operand], str]:
        """The distinct operands, and the formula with v0, v1 and so on in their places."""
        operands: dict[Operand, int] = {}
        pieces, depth = [], 0
        for _ in range(MAX_OPERANDS):
            while self._accept("("):
                pieces.append("(")
                depth += 1
            self._operators = 0
            pieces.append(f"v{operands.setdefault(self._operand(0), len(operands))}")
            while depth and self._accept(")"):
                pieces.append(")")
                depth -= 1
            if not self._tokens and not depth:
                return list(operands), " ".join(pieces)
            pieces.append(self._expect("+", "-", "*", ":"))
        raise ValueError(f"it names more than {MAX_OPERANDS} columns; use fewer.")

    def _operand(self, nesting: int) -> Operand:
        token = self._next()
        if token in ("0", "1"):
            raise ValueError(
                f"remove the {token}: a hazard never has an intercept, and the cure model always "
                "has one."
            )
        if len(token) > 2 and token.startswith("`"):
            return Operand(token[1:-1])
        if quoted(token) != token:
            raise ValueError(f"{token!r} is not allowed here. {_ALLOWED}")
        if not self._accept("("):
            return Operand(token)
        if token not in _FUNCTIONS:
            raise ValueError(f"the function {token!r} is not allowed. {_ALLOWED}")
        if nesting == MAX_NESTING:
            raise ValueError(f"functions may be nested {MAX_NESTING} deep at most.")
        argument = self._arithmetic(nesting + 1)
        if not isinstance(argument, Operand):
            raise ValueError(f"{token}() needs a column, not only a number.")
        return self._call(token, argument)

    def _call(self, function: str, argument: Operand) -> Operand:
        if function in FACTOR_FUNCTIONS:
            is_allowed = not argument.calls
        elif function == EACH:
            is_allowed = argument.outermost in (None, "cut", *FACTOR_FUNCTIONS)
        else:
            is_allowed = _is_one_number(argument)
        if not is_allowed:
            raise ValueError(f"{function}() cannot be applied to {argument.label}.")
        call = self._cut() if function == "cut" else Call(function, self._degree(function))
        self._expect(")")
        return argument.then(call)

    def _arithmetic(self, nesting: int, least: int = 1) -> Operand | float:
        """An expression whose operators bind at least as tightly as `least`."""
        self._operators += 1
        if self._operators > MAX_OPERATORS:
            raise ValueError("one term has too much arithmetic; compute it as a column instead.")
        left = self._signed(nesting)
        while self._peek() != NEGATION and PRECEDENCE.get(self._peek(), 0) >= least:
            symbol = self._next()
            # Powers group from the right, and every other operator from the left.
            right = self._arithmetic(nesting, PRECEDENCE[symbol] + (symbol != "^"))
            left = _combined(symbol, left, right)
        return left

    def _signed(self, nesting: int) -> Operand | float:
        if self._accept("-"):
            value = self._arithmetic(nesting, PRECEDENCE[NEGATION])
            return _numeric(value).then(Call(NEGATION)) if isinstance(value, Operand) else -value
        if self._accept("("):
            value = self._arithmetic(nesting)
            self._expect(")")
            return value
        if re.fullmatch(_NUMBER, self._peek()):
            return _finite(float(self._next()))
        return self._operand(nesting)

    def _degree(self, function: str) -> int | None:
        if (keyword := _DEGREE_KEYWORDS.get(function)) is None:
            return None
        if function == PSPLINE and self._peek() == ")":
            return DEFAULT_DF
        self._expect(",")
        if self._accept(keyword):
            self._expect("=")
        degree = self._next()
        least = 1 if function == "poly" else 2
        if degree not in map(str, range(least, MAX_DEGREE + 1)):
            raise ValueError(f"the {keyword} of {function}() must be from {least} to {MAX_DEGREE}.")
        return int(degree)

    def _cut(self) -> Call:
        self._expect(",")
        if self._accept("breaks"):
            self._expect("=")
        if not (self._accept("c") and self._accept("(")):
            raise ValueError("cut() needs a list of breaks, as in cut(age, c(40, 60)).")
        breaks = [self._break()]
        while self._expect(",", ")") == ",":
            breaks.append(self._break())
        if len(breaks) > MAX_BREAKS or any(low >= high for low, high in pairwise(breaks)):
            raise ValueError(f"cut() takes up to {MAX_BREAKS} breaks, in increasing order.")
        settings = {"right": True, "include.lowest": False}
        while self._accept(","):
            keyword = self._expect(*settings)
            self._expect("=")
            settings[keyword] = _TRUTHS[self._expect(*_TRUTHS)]
        if settings["include.lowest"]:  # the outer groups are open, so that break is not needed
            del breaks[0 if settings["right"] else -1]
        if not (finite := tuple(filter(math.isfinite, breaks))):
            raise ValueError("cut() needs a break that is a number, as in cut(age, c(40, 60)).")
        return Call("cut", breaks=finite, right=settings["right"])

    def _break(self) -> float:
        sign = -1 if self._accept("-") else 1
        token = self._next()
        if not re.fullmatch(f"{_NUMBER}|Inf", token):
            raise ValueError(f"the breaks of cut() must be numbers, not {token!r}.")
        return sign * float(token)

    def _peek(self) -> str:
        return self._tokens[-1] if self._tokens else ""

    def _next(self) -> str:
        if not self._tokens:
            raise ValueError("it ends too soon; complete the last term or close the bracket.")
        return self._tokens.pop()

    def _accept(self, token: str) -> bool:
        return self._peek() == token and bool(self._tokens.pop())

    def _expect(self, *allowed: str) -> str:
        token = self._next()
        if token not in allowed:
            raise ValueError(f"found {token!r} where {' or '.join(allowed)} belongs. {_ALLOWED}")
        return token


def _is_one_number(operand: Operand) -> bool:
    return operand.outermost not in (*FACTOR_FUNCTIONS, *_DEGREE_KEYWORDS, "cut", EACH)


def _numeric(operand: Operand) -> Operand:
    if not _is_one_number(operand):
        raise ValueError(f"arithmetic cannot be applied to {operand.label}.")
    return operand


def _combined(symbol: str, left: Operand | float, right: Operand | float) -> Operand | float:
    if isinstance(left, Operand):
        other = _numeric(right) if isinstance(right, Operand) else right
        return _numeric(left).then(Call(symbol, other=other))
    if isinstance(right, Operand):
        return _numeric(right).then(Call(symbol, other=left, other_is_first=True))
    sums = {"+": left + right, "-": left - right, "*": left * right}
    try:
        if symbol in ("/", "^"):
            return _finite(left / right if symbol == "/" else math.pow(left, right))
        return _finite(sums[symbol])
    except (ArithmeticError, KeyError, ValueError):
        raise ValueError(f"{left:g} {symbol} {right:g} is not a usable number.") from None


def _finite(number: float) -> float:
    if not math.isfinite(number):
        raise ValueError("a number in it is too large.")
    return number
