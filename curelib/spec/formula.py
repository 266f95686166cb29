"""Formulas: untrusted text to a list of terms, without evaluating any of it.

Columns and function calls are read here, against a fixed list. formulaic, which would run a term
as Python, gets only generated names and the operators between them, and only expands them.
"""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Any

from formulaic.parser import DefaultFormulaParser
from pydantic import AfterValidator, Field

ENTRY_TIME = "entry_time"
MAX_TERMS = 2000
MAX_OPERANDS = 300
MAX_NESTING = 5
MAX_DEGREE = 10
PLAIN_FUNCTIONS = ("log", "sqrt", "C", "center", "scale")
DEGREE_KEYWORDS = {"poly": "degree", "ns": "df"}

_PLAIN_NAME = r"(?:[^\W\d]|\.(?!\d))[\w.]*"
_TOKEN = re.compile(rf"\s*(`[^`]+`|{_PLAIN_NAME}|\d[\w.]*|\S)")
_ALLOWED = (
    "A formula may hold column names (odd ones in backticks), + : * - and brackets, and "
    "log(x), sqrt(x), C(x), center(x), scale(x), poly(x, degree) and ns(x, df)."
)


@dataclass(frozen=True)
class Call:
    function: str
    degree: int | None = None


@dataclass(frozen=True)
class Operand:
    """A column, and the functions applied to it, innermost first."""

    variable: str
    calls: tuple[Call, ...] = ()

    @property
    def label(self) -> str:
        text = self.variable
        for call in self.calls:
            text = f"{call.function}({text}{f', {call.degree}' if call.degree else ''})"
        return text

    @property
    def declares_factor(self) -> bool:
        return self.calls == (Call("C"),)


Term = tuple[Operand, ...]  # their product


@lru_cache(maxsize=512)
def parse(formula: str | None) -> tuple[Term, ...]:
    """The terms, main effects first. Raises `ValueError` for anything outside the grammar."""
    text = re.sub(r"^~?\s*(1\s*(\+|$))?", "", (formula or "").strip())
    if not text:
        return ()
    operands, skeleton = _Scanner(text).skeleton()
    parser = DefaultFormulaParser(include_intercept=False)
    if _most_terms(parser.get_ast(skeleton)) > MAX_TERMS:
        raise ValueError(f"it expands to more than {MAX_TERMS} terms; use fewer `*` and `:`.")
    terms = [
        tuple(operands[int(factor.expr[1:])] for factor in term.factors)
        for term in parser.get_terms(skeleton).root
    ]
    return tuple(sorted(terms, key=len))


def operands_of(formula: str | None) -> tuple[Operand, ...]:
    return tuple(dict.fromkeys(operand for term in parse(formula) for operand in term))


def variables(formula: str | None) -> tuple[str, ...]:
    """The columns that a formula uses, `entry_time` included, in order of appearance."""
    return tuple(dict.fromkeys(operand.variable for operand in operands_of(formula)))


def quoted(column: str) -> str:
    """A column's name as a formula must spell it."""
    is_plain = re.fullmatch(_PLAIN_NAME, column) and "__" not in column
    return column if is_plain else f"`{column}`"


def _most_terms(node: Any) -> int:
    """An upper bound on the terms that expanding a syntax tree makes along the way."""
    if not hasattr(node, "operator"):
        return 1
    left, right = map(_most_terms, node.args)
    symbol = node.operator.symbol
    return (left + right if symbol != ":" else 0) + (left * right if symbol in ":*" else 0)


class _Scanner:
    """Checks the grammar, and replaces each operand by a generated name."""

    def __init__(self, text: str) -> None:
        self._tokens: list[str] = _TOKEN.findall(text)[::-1]

    def skeleton(self) -> tuple[list[Operand], str]:
        operands: dict[Operand, int] = {}
        pieces, depth = [], 0
        for _ in range(MAX_OPERANDS):
            while self._accept("("):
                pieces.append("(")
                depth += 1
            pieces.append(f"v{operands.setdefault(self._operand(), len(operands))}")
            while depth and self._accept(")"):
                pieces.append(")")
                depth -= 1
            if not self._tokens and not depth:
                return list(operands), " ".join(pieces)
            pieces.append(self._expect("+", "-", "*", ":"))
        raise ValueError(f"it names more than {MAX_OPERANDS} columns; use fewer.")

    def _operand(self, nesting: int = 0) -> Operand:
        token = self._next()
        if token in ("0", "1") and not nesting:
            raise ValueError(
                f"remove the {token}: a hazard never has an intercept, and the cure model always."
            )
        if len(token) > 2 and token.startswith("`"):
            return Operand(token[1:-1])
        if quoted(token) != token:
            raise ValueError(f"{token!r} is not allowed here. {_ALLOWED}")
        if not self._accept("("):
            return Operand(token)
        if token not in (*PLAIN_FUNCTIONS, *DEGREE_KEYWORDS):
            raise ValueError(f"the function {token!r} is not allowed. {_ALLOWED}")
        if nesting == MAX_NESTING:
            raise ValueError(f"functions may be nested {MAX_NESTING} deep at most.")
        return self._call(token, self._operand(nesting + 1))

    def _call(self, function: str, inner: Operand) -> Operand:
        if inner.calls and (function == "C" or inner.declares_factor or inner.calls[-1].degree):
            raise ValueError(f"{function}() cannot be applied to {inner.label}.")
        degree = self._degree(function) if function in DEGREE_KEYWORDS else None
        self._expect(")")
        return Operand(inner.variable, (*inner.calls, Call(function, degree)))

    def _degree(self, function: str) -> int:
        keyword = DEGREE_KEYWORDS[function]
        self._expect(",")
        if self._accept(keyword):
            self._expect("=")
        degree = self._next()
        least = 2 if function == "ns" else 1
        if degree not in map(str, range(least, MAX_DEGREE + 1)):
            raise ValueError(f"the {keyword} of {function}() must be from {least} to {MAX_DEGREE}.")
        return int(degree)

    def _next(self) -> str:
        if not self._tokens:
            raise ValueError("it ends too soon; complete the last term or close the bracket.")
        return self._tokens.pop()

    def _accept(self, token: str) -> bool:
        return self._tokens[-1:] == [token] and bool(self._tokens.pop())

    def _expect(self, *allowed: str) -> str:
        token = self._next()
        if token not in allowed:
            raise ValueError(f"found {token!r} where {' or '.join(allowed)} belongs. {_ALLOWED}")
        return token


def _safe(formula: str) -> str:
    operands = operands_of(formula)
    factors = {operand.variable for operand in operands if operand.declares_factor}
    for operand in operands:
        if operand.variable in factors and not operand.declares_factor:
            name = operand.variable
            raise ValueError(f"it has both C({name}) and {operand.label}; use {name} in one way.")
    if ENTRY_TIME in factors:
        raise ValueError(f"{ENTRY_TIME} is a time, not a factor; remove C().")
    return formula


Formula = Annotated[str, Field(max_length=10_000), AfterValidator(_safe)]
