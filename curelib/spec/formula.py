"""Expands a formula, which is untrusted text, into a list of terms.

formulaic would run a term as Python. So `Scanner` reads the columns and function calls first, and
formulaic only expands the operators between generated names.
"""

import re
from functools import lru_cache
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from curelib.spec.operands import EACH, Operand
from curelib.spec.penalised_splines import PSPLINE
from curelib.spec.scanner import Scanner

ENTRY_TIME = "entry_time"
MAX_TERMS = 2000

Term = tuple[Operand, ...]  # a term is the product of its operands


@lru_cache(maxsize=512)
def parse(formula: str | None) -> tuple[Term, ...]:
    """The terms, main effects first. Raises `ValueError` for anything outside the grammar."""
    text = re.sub(r"^~?\s*(1\s*(\+|$))?", "", (formula or "").strip())
    if not text:
        return ()
    operands, skeleton = Scanner(text).skeleton()
    if not set(skeleton) & set("-*:"):
        return tuple((operand,) for operand in operands)
    from formulaic.parser import DefaultFormulaParser  # slow to import, and a sum needs none of it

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
    names = (name for operand in operands_of(formula) for name in operand.variables)
    return tuple(dict.fromkeys(names))


def has_pspline(formula: str | None) -> bool:
    return any(operand.outermost == PSPLINE for operand in operands_of(formula))


def _most_terms(node: Any) -> int:
    """An upper bound on the number of terms at any step of expanding a syntax tree."""
    if not hasattr(node, "operator"):
        return 1
    left, right = map(_most_terms, node.args)
    symbol = node.operator.symbol
    return (left + right if symbol != ":" else 0) + (left * right if symbol in ":*" else 0)


def _checked(formula: str) -> str:
    operands = operands_of(formula)
    factors = {operand.variable for operand in operands if operand.declares_factor}
    for operand in operands:
        if not operand.declares_factor and (both := factors.intersection(operand.variables)):
            name = min(both)
            raise ValueError(
                f"it has {name} both as a factor and in {operand.label}; use {name} in one way."
            )
    if ENTRY_TIME in factors:
        raise ValueError(
            f"{ENTRY_TIME} is a time, so it cannot be a factor; use cut() to group it."
        )
    for operand, *others in parse(formula):
        if operand.outermost == EACH and not others:
            raise ValueError(f"{operand.label} belongs in a product, as in x:{operand.label}.")
        if sum(each.outermost == PSPLINE for each in (operand, *others)) > 1:
            raise ValueError("a product can hold only one pspline(); use ns() for the other.")
    return formula


Formula = Annotated[str, Field(max_length=10_000), AfterValidator(_checked)]
