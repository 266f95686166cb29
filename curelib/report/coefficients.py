"""A result's coefficients as displayed: ratios with their intervals, and baseline parameters."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from curelib.base.listing import counted
from curelib.report import wording
from curelib.report.labels import Labels
from curelib.report.population import is_excess
from curelib.report.tables import DisplayTable
from curelib.result.document import CURE_PART, CURED, OF_CURED, Coefficient, Flag, ResultDocument
from curelib.result.editions import with_bounds_marked
from curelib.spec.periods import AFTER

PROFILE_MARK = "*"

Formatter = Callable[[Sequence[float | None]], list[str]]


class FlagWords(NamedTuple):
    word: str
    meaning: str


FLAGS: dict[Flag, FlagWords] = {
    "infinite": FlagWords("infinite", "the likelihood keeps rising as the ratio goes to its limit"),
    "not_estimable": FlagWords("not estimable", "the data cannot tell this term from the others"),
    "no_events": FlagWords("no events", "nobody was seen to make this transition"),
}
_MEASURES = {
    "log_odds_ratio": ("Odds ratio", "Above 1, cure is more likely."),
    "log_hazard_ratio": ("Hazard ratio", "Above 1, the transition comes at a higher rate."),
    "log_time_ratio": ("Time ratio", "Above 1, the transition comes later."),
}
_SPLINES_NOTE = " Penalised splines are shown as curves, and in the test of linearity."
_PERIODS_NOTE = " If an effect changes, its first row holds until the first change."
_EXCESS_NOTE = ' A ratio under "excess" applies only to the hazard beyond the life table\'s.'


@dataclass(frozen=True)
class RatioGroup:
    """The coefficients of one part that are logarithms of one kind of ratio."""

    part: str
    kind: str
    measure: str
    coefficients: list[Coefficient]
    is_excess: bool = False  # the ratios are of the excess over a life table's hazard

    def title(self, labels: Labels) -> str:
        if self.part == CURE_PART:
            return "Odds of cure"
        return labels.part(self.part) + ", excess" * self.is_excess

    @property
    def accelerated(self) -> bool:
        return self.kind == "log_time_ratio"


def effects(document: ResultDocument) -> list[RatioGroup]:
    """The ratios, without those of penalised splines, which mean nothing one at a time."""
    parts: dict[tuple[str, str], RatioGroup] = {}
    of_splines = {each for one in document.smooths for each in (one.linear, *one.nonlinear)}
    for position, coefficient in enumerate(with_bounds_marked(document)):
        if coefficient.kind in _MEASURES and position not in of_splines:
            measure = _MEASURES[coefficient.kind][0]
            if coefficient.kind == "log_hazard_ratio":
                measure = document.declaration.hazard_ratio
            excess = is_excess(document, coefficient.part)
            empty = RatioGroup(coefficient.part, coefficient.kind, measure, [], excess)
            parts.setdefault((coefficient.part, coefficient.kind), empty).coefficients.append(
                coefficient
            )
    return list(parts.values())


def limits_of(coefficient: Coefficient) -> list[float | None]:
    """The two limits, with infinity in place of the value at which a search for one ended."""
    return [
        -math.inf if coefficient.lower_is_infinite else coefficient.lower,
        math.inf if coefficient.upper_is_infinite else coefficient.upper,
    ]


def estimate_and_interval(
    coefficient: Coefficient, show: Formatter = wording.ratios
) -> tuple[str, str]:
    """Format an estimate and its interval.

    The value at which an infinite coefficient was held means nothing, so only its sign is shown.
    """
    if coefficient.flag == "infinite":
        sign = math.copysign(math.inf, coefficient.estimate or 1)
        limit, *limits = show([sign, *limits_of(coefficient)])
        return f"infinite (to {limit})".replace(" (to infinity)", ""), wording.interval(*limits)
    if coefficient.flag:
        return FLAGS[coefficient.flag].word, wording.NO_VALUE
    estimate, *limits = show([coefficient.estimate, *limits_of(coefficient)])
    return estimate, wording.interval(*limits)


def with_interval(coefficient: Coefficient) -> str:
    """A ratio and its interval in one cell."""
    estimate, interval = estimate_and_interval(coefficient)
    return estimate if interval == wording.NO_VALUE else f"{estimate} ({interval})"


def ratio_tables(document: ResultDocument, labels: Labels) -> list[DisplayTable]:
    """The tables of odds ratios, hazard ratios and time ratios, in that order."""
    events = {transition.name: transition.events for transition in document.data_report.transitions}
    tables, ratio_groups = [], effects(document)
    for kind, (_, reading) in _MEASURES.items():
        parts = [part for part in ratio_groups if part.kind == kind]
        if not parts:
            continue
        measure = parts[0].measure
        title = "Odds ratios of cure" if parts[0].part == CURE_PART else f"{measure}s"
        groups = [(_part_heading(part, events, labels), part.coefficients) for part in parts]
        note = document.declaration.hazard_ratio_reading or reading
        note += _EXCESS_NOTE * any(part.is_excess for part in parts)
        note += _SPLINES_NOTE * bool(document.smooths)
        note += _PERIODS_NOTE * any(AFTER in one.term for p in parts for one in p.coefficients)
        note += _cured_terms_note(parts) if labels.terms_as_typed else ""
        short = "Ratio" if document.declaration.subdistribution else measure
        tables.append(_coefficient_table(title, short, groups, wording.ratios, note, labels))
    return tables


def baseline_tables(document: ResultDocument, labels: Labels) -> list[DisplayTable]:
    """A table of the coefficients that are not ratios, if there are any."""
    families = {
        document.coefficients[index].part: baseline.family
        for baseline in document.baselines
        for index in baseline.parameters
    }
    parts: dict[str, list[Coefficient]] = {}
    for coefficient in with_bounds_marked(document):
        if coefficient.kind not in _MEASURES:
            parts.setdefault(coefficient.part, []).append(coefficient)
    names = {part: f"{labels.part(part)} ({family})" for part, family in families.items()}
    names[CURE_PART] = "Log odds of cure"
    groups = [
        (names.get(part) or labels.part(part), coefficients) for part, coefficients in parts.items()
    ]
    unit = f", and time in {labels.time.unit}" if labels.time.unit and families else ""
    note, title = f"With every term at zero{unit}.", "Baseline parameters"
    table = _coefficient_table(title, "Estimate", groups, wording.numbers, note, labels)
    return [table] if parts else []


def _part_heading(group: RatioGroup, events: dict[str, int], labels: Labels) -> str:
    if (part := group.part) == CURE_PART:
        return ""
    return group.title(labels) + (f" ({counted(events[part], 'event')})" if part in events else "")


def _cured_terms_note(parts: Sequence[RatioGroup]) -> str:
    terms = {coefficient.term for part in parts for coefficient in part.coefficients}
    note = ' "cured" compares the cured with the rest.' if CURED in terms else ""
    if any(term.endswith(OF_CURED) for term in terms):
        note += ' A term that ends in "|cured" is the effect among the cured.'
    return note


def _coefficient_table(
    title: str,
    measure: str,
    groups: Sequence[tuple[str, list[Coefficient]]],
    show: Formatter,
    note: str,
    labels: Labels,
) -> DisplayTable:
    def cells(coefficient: Coefficient) -> list[str]:
        estimate, interval = estimate_and_interval(coefficient, show)
        return [
            labels.term(coefficient.term),
            estimate,
            interval + PROFILE_MARK * (coefficient.method == "profile"),
            wording.p_value(coefficient.p, is_bound=coefficient.p_is_bound),
            wording.percent(coefficient.missing_information),
            wording.cell(coefficient.infinite_replicates or None),
        ]

    columns = ["Term", measure, "95% interval", "p", "Missing info.", "Infinite replicates"]
    filled = [
        (name, [cells(coefficient) for coefficient in coefficients])
        for name, coefficients in groups
    ]
    every_row = [row for _, rows in filled for row in rows]
    kept = [0, 1, *_columns_with_values(every_row, range(2, len(columns)))]
    lines: list[list[str]] = []
    for name, rows in filled:
        lines += [[wording.one_line(name)]] if name else []
        lines += [[row[index] for index in kept] for row in rows]
    note += _legend([coefficient for _, coefficients in groups for coefficient in coefficients])
    return DisplayTable(title, [columns[index] for index in kept], lines, note)


def _legend(coefficients: Sequence[Coefficient]) -> str:
    """Explain each flag and mark that these coefficients have."""
    flags = dict.fromkeys(coefficient.flag for coefficient in coefficients if coefficient.flag)
    legend = "".join(f" {FLAGS[flag].word.capitalize()}: {FLAGS[flag].meaning}." for flag in flags)
    if any(coefficient.method == "profile" for coefficient in coefficients):
        legend += f" {PROFILE_MARK} A profile-likelihood interval, with a likelihood-ratio p."
    if any(coefficient.p_is_bound for coefficient in coefficients):
        legend += ' A p with "<" is the smallest that so many replicates can show.'
    return legend


def _columns_with_values(rows: Sequence[Sequence[str]], among: Collection[int]) -> list[int]:
    return [index for index in among if any(row[index] != wording.NO_VALUE for row in rows)]
