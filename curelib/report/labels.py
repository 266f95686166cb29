"""The names under which a result's states, transitions, columns, terms and times are shown."""

import re
from dataclasses import dataclass, field
from functools import cached_property

from curelib.data.time_scale import TimeScale
from curelib.report.wording import listed, one_line
from curelib.result.document import CURE_PART, CURED, JOINER, OF_CURED, ResultDocument
from curelib.spec.design import Design
from curelib.spec.formula import operands_of
from curelib.spec.operands import EACH, Operand
from curelib.spec.periods import AFTER

_ENDING = re.compile(rf"(?:{re.escape(OF_CURED)}|{re.escape(AFTER)}(\d+(?:\.\d+)?(?:e[+-]\d+)?))$")


@dataclass(frozen=True)
class Labels:
    """The model's `labels`, applied to the names in a result.

    With `terms_as_typed`, a term that has no label keeps the name by which a request refers to it.
    """

    names: dict[str, str] = field(default_factory=dict)
    time: TimeScale = field(default_factory=TimeScale)
    designs: tuple[Design, ...] = ()
    terms_as_typed: bool = False

    @classmethod
    def of(cls, document: ResultDocument, *, terms_as_typed: bool = False) -> "Labels":
        return cls(
            document.model.labels, document.time_scale, tuple(document.designs), terms_as_typed
        )

    def name(self, name: str) -> str:
        """The label of a state or a column."""
        return one_line(self.names.get(name, name))

    def listed(self, names: list[str] | tuple[str, ...], conjunction: str = "and") -> str:
        return listed(map(self.name, names), conjunction)

    def part(self, part: str) -> str:
        """The label of a transition, or of transitions that share a coefficient."""
        if part == CURE_PART or not self.names:
            return one_line(part)
        return "->".join(map(self._between_arrows, part.split("->")))

    def _between_arrows(self, text: str) -> str:
        """A state, or the end of one transition and the start of the next."""
        pieces = [text] if text in self.names else text.split(JOINER)
        return JOINER.join(map(self.name, pieces))

    def term(self, term: str, *, with_reference: bool = True) -> str:
        """A term in words, such as "Stage: III vs II" for `stage[III]`."""
        if term == CURED and not self.terms_as_typed:
            return "Cured vs not cured"
        term, suffix = (term, "") if self.terms_as_typed else self._without_endings(term)
        found = list(self._pattern.finditer(term)) if self._operands else []
        used = {name for match in found for name in self._operands[match[1]].variables}
        if not found or (self.terms_as_typed and not used & self.names.keys()):
            return one_line(term) + suffix
        with_reference &= len(found) == 1  # in an interaction it would confuse
        words = [self._operand(match[1], match[2], with_reference) for match in found]
        return one_line(" \u00d7 ".join(words) + term[found[-1].end() :]) + suffix

    def _without_endings(self, term: str) -> tuple[str, str]:
        """A term without the endings for its period and cure status, and those in words."""
        if not (ending := _ENDING.search(term)):
            return term, ""
        stem, earlier = self._without_endings(term[: ending.start()])
        words = f"after {self.time.text(float(ending[1]))}" if ending[1] else "among the cured"
        return stem, f"{earlier}, {words}"

    @cached_property
    def _operands(self) -> dict[str, Operand]:
        written = (each for design in self.designs for each in operands_of(design.formula))
        coded = (each.inner if each.outermost == EACH else each for each in written)
        return {operand.label: operand for operand in coded}

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        """Matches an operand at the start of a term or after a colon, and its level."""
        operands = "|".join(map(re.escape, sorted(self._operands, key=len, reverse=True)))
        return re.compile(rf"(?:^|:)({operands})(?:\[(.*?)\])?(?=[:|]|$)", re.DOTALL)

    def _operand(self, written: str, level: str | None, with_reference: bool) -> str:
        operand = self._operands[written]
        factors = (each.levels for each in self.designs if operand.variable in each.levels)
        levels = next(factors, {}).get(operand.variable)
        if levels and level is not None:
            against = f" vs {levels[0]}" if with_reference else ""
            return f"{self.name(operand.variable)}: {level}{against}"
        if operand.outermost == "cut":
            return f"{self.formula(operand.inner.label)}: {level}"
        if (per := _units_per_ratio(operand)) and not self.terms_as_typed:
            return f"{self.name(operand.variable)}, per {per:g}"
        return self.formula(written) + ("" if level is None else f"[{level}]")

    def formula(self, text: str) -> str:
        """Some of a formula, with each column's label in place of its name."""
        names = "|".join(map(re.escape, sorted(self.names, key=len, reverse=True)))
        pattern = rf"(?<![\w.])({names})(?![\w.(])"
        return re.sub(pattern, lambda match: self.name(match[1]), text) if names else text


def _units_per_ratio(operand: Operand) -> float | None:
    """The 10 of `I(age / 10)`, or None for an operand of any other form."""
    if [call.function for call in operand.calls] != ["/", "I"]:
        return None
    divisor = None if operand.calls[0].other_is_first else operand.calls[0].other
    return divisor if isinstance(divisor, int | float) and divisor > 0 else None


PLAIN = Labels()
