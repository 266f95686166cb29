"""Edits a model's formulas, a covariate at a time. A formula is rewritten only if it changes."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

from curelib.spec.formula import ENTRY_TIME, Term, parse
from curelib.spec.operands import Operand
from curelib.spec.scanner import quoted
from service.workspace.model_form.document import (
    Content,
    KeyPath,
    get,
    has_cure,
    put,
    transitions_of,
)

COMMON: KeyPath = ("formula",)
OF_CURE: KeyPath = ("cure", "formula")


def paths_in_force(content: Content) -> list[KeyPath]:
    """Where the formula of cure, and of each transition, would be written."""
    own = [("transitions", number, "formula") for number in range(len(transitions_of(content)))]
    return [*[OF_CURE] * has_cure(content), *own]


def terms_at(content: Content, path: KeyPath) -> tuple[Term, ...]:
    """Raises `ValueError` if the formula cannot be read."""
    inherited = "" if path == OF_CURE else get(content, COMMON, "")
    return parse(get(content, path, inherited))


def operands_in_force(content: Content) -> list[Operand]:
    paths = paths_in_force(content) or [COMMON]
    terms = (term for path in paths for term in terms_at(content, path))
    return list(dict.fromkeys(operand for term in terms for operand in term))


def uses(term: Term, variable: str) -> bool:
    return any(variable in operand.variables for operand in term)


def written(terms: Iterable[Term]) -> str:
    return " + ".join(":".join(_quoted(operand).label for operand in term) for term in terms)


def _quoted(operand: Operand) -> Operand:
    calls = tuple(
        replace(call, other=_quoted(call.other)) if isinstance(call.other, Operand) else call
        for call in operand.calls
    )
    return Operand(quoted(operand.variable), calls)


def set_covariate(content: Content, variable: str, is_used: bool) -> None:
    """Add a covariate to every formula, or take every term that uses it out of them."""
    for path in _written_paths(content):
        if not (is_used and path == OF_CURE and variable == ENTRY_TIME):
            _set_terms(content, path, variable, [(Operand(variable),)] * is_used)
    if not is_used:
        _forget_changes_in_time(content, variable)


def set_covariate_at(content: Content, path: KeyPath, variable: str, terms: list[Term]) -> None:
    """Put a covariate's `terms` into one formula, or with none take the covariate out of it."""
    _set_terms(content, path, variable, terms)
    own = [each for each in paths_in_force(content) if each != OF_CURE]
    with suppress(ValueError):
        if len({frozenset(terms_at(content, each)) for each in own}) == 1 and path != OF_CURE:
            put(content, COMMON, written(terms_at(content, path)) or None)
            for each in own:
                put(content, each, None)
        elif path != OF_CURE and {*terms_at(content, path)} == {*terms_at(content, COMMON)}:
            put(content, path, None)
        if not terms:
            _forget_changes_in_time(content, variable)


def recode(content: Content, old: Operand, new: Operand) -> None:
    """Replace an operand in every formula, and in the keys that name its term."""

    def change(terms: tuple[Term, ...]) -> Iterable[Term]:
        return (tuple(new if operand == old else operand for operand in term) for term in terms)

    for path in _written_paths(content):
        _rewrite(content, path, change)
    for group in content.get("shared_coefficients") or ():
        if isinstance(names := group.get("terms"), list):
            group["terms"] = [new.label if name == old.label else name for name in names]
    for owner in (content, *transitions_of(content)):
        if old.label in (changes := owner.get("time_varying") or {}):
            changes[old.variable] = changes.pop(old.label)


def start_cure_formula(content: Content) -> None:
    """A new cure model starts with the covariates that the hazards have in common."""
    with suppress(ValueError):
        terms = [term for term in terms_at(content, COMMON) if not uses(term, ENTRY_TIME)]
        put(content, OF_CURE, written(terms) or None)


def _written_paths(content: Content) -> list[KeyPath]:
    own = [path for path in paths_in_force(content) if get(content, path) is not None]
    return list(dict.fromkeys([COMMON, *[OF_CURE] * bool(content.get("cure")), *own]))


def _set_terms(content: Content, path: KeyPath, variable: str, added: list[Term]) -> None:
    def change(terms: tuple[Term, ...]) -> Iterable[Term]:
        if not added:
            return (term for term in terms if not uses(term, variable))
        return terms if any(uses(term, variable) for term in terms) else (*terms, *added)

    _rewrite(content, path, change)


def _rewrite(
    content: Content, path: KeyPath, change: Callable[[tuple[Term, ...]], Iterable[Term]]
) -> None:
    with suppress(ValueError):  # a formula that cannot be read is left for its author to mend
        before = terms_at(content, path)
        if (after := tuple(change(before))) != before:
            # On a transition, no formula would mean the common one.
            put(content, path, written(after) or ("" if path[0] == "transitions" else None))


def _forget_changes_in_time(content: Content, variable: str) -> None:
    """Drop a covariate from each `time_varying` whose transitions no longer use it."""
    with suppress(ValueError):
        still_common = False
        for number, transition in enumerate(transitions_of(content)):
            terms = terms_at(content, ("transitions", number, "formula"))
            is_used = any(uses(term, variable) for term in terms)
            if (own := transition.get("time_varying")) is None:
                still_common |= is_used
            elif not is_used:
                own.pop(variable, None)
        if not still_common:
            put(content, ("time_varying", variable), None)
