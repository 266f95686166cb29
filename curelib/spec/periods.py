"""Effects that change at given times: which terms a key of `time_varying` names, and when."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise

from curelib.base.arrays import Floats
from curelib.spec.formula import Term, parse

# An event this near to a cut, relatively, is at the cut: a reset clock subtracts with rounding.
ROUNDING = 1e-11
AFTER = "|after_"

EffectChanges = tuple[tuple[str, tuple[float, ...]], ...]  # the items of a `time_varying`


@dataclass(frozen=True)
class Period:
    """The times (start, end] on a transition's clock, in which no effect changes."""

    start: float = 0.0
    end: float = math.inf

    @property
    def is_whole(self) -> bool:
        return self.start == 0 and self.end == math.inf

    @property
    def edges(self) -> tuple[float, float]:
        """The start and the end, moved just enough that a time rounded up stays in its period."""
        return self.start * (1 + ROUNDING), self.end * (1 + ROUNDING)

    def holds(self, time: Floats | float) -> bool:
        start, end = self.edges
        return bool((start < time or not start) and time <= end)

    def contains(self, other: "Period") -> bool:
        return self.start <= other.start and other.end <= self.end


def periods_between(cuts: Iterable[float]) -> list[Period]:
    return [Period(*ends) for ends in pairwise([0.0, *sorted(set(cuts)), math.inf])]


def after(start: float) -> str:
    """The ending of a term's name in a period that begins at `start`."""
    return f"{AFTER}{start:.15g}" if start else ""


def label_of(term: Term) -> str:
    return ":".join(operand.label for operand in term)


def named_terms(key: str, formula: str | None) -> list[Term]:
    """The term that `key` names, whole or by one column; or else all that use the covariate."""
    terms = parse(formula)
    wanted = _without_spaces(key)
    named = [term for term in terms if _without_spaces(label_of(term)) == wanted]
    named = named or [term for term in terms if _could_be_a_column(key, term)]
    return named or [term for term in terms if any(key in each.variables for each in term)]


def changes_in(formula: str | None, time_varying: Mapping[str, tuple[float, ...]]) -> EffectChanges:
    """The entries of `time_varying` that name something in the formula."""
    return tuple((key, cuts) for key, cuts in time_varying.items() if named_terms(key, formula))


def names_one_column(key: str, term: Term) -> bool:
    """Whether a key that names this term means only one of its columns, such as `stage[III]`."""
    return _could_be_a_column(key, term) and key != label_of(term)


def _could_be_a_column(key: str, term: Term) -> bool:
    return len(term) == 1 and key.startswith(f"{term[0].label}[") and key.endswith("]")


def _without_spaces(text: str) -> str:
    return text.replace(" ", "")
