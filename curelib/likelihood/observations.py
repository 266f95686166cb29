"""A cohort arranged for one model: sorted spells, covariate patterns, and known cure statuses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from curelib.base.arrays import Bools, Floats, Ints
from curelib.data.cohort import CENSORED, Cohort
from curelib.data.estimable import formula_frame
from curelib.data.ties import reset_clock
from curelib.hazards.patterns import CovariatePatterns
from curelib.likelihood.delayed_entry import LateEntries, is_left_truncated, late_first_stays
from curelib.likelihood.population import PopulationRates, PopulationTerms
from curelib.spec.design import Design
from curelib.spec.formula import ENTRY_TIME, variables
from curelib.spec.graph import Transition
from curelib.spec.model import Clock, ModelSpec
from curelib.spec.strata import strata_columns, strata_formula, zero_tail_column


@dataclass(frozen=True)
class Spells:
    """The stays in one state on one clock, sorted by exit."""

    stay: Ints
    subject: Ints
    entry: Floats
    exit: Floats
    to: Ints


@dataclass(frozen=True)
class CureStatuses:
    """For each subject, whether the history allows each cure status."""

    may_be_cured: Bools
    may_be_uncured: Bools
    zero_tail: float | None
    late_entries: LateEntries | None = None  # only if the likelihood is left-truncated
    population: PopulationTerms | None = None  # only with a life table
    zero_tails: dict[str, float] = field(default_factory=dict)  # where each stratum has its own

    @property
    def latent(self) -> Bools:
        return self.may_be_cured & self.may_be_uncured

    def allows(self, cured: bool) -> Bools:
        return self.may_be_cured if cured else self.may_be_uncured


class Observations:
    """The parts of a fit that depend on neither the parameters nor a bootstrap's weights.

    `designs` fix the columns of each formula. They are taken from the cohort unless they are given.
    """

    def __init__(self, cohort: Cohort, model: ModelSpec, designs: Sequence[Design] = ()) -> None:
        self.cohort = cohort
        self.model = model
        self.graph = model.graph
        self._formulas = distinct_formulas(model)
        self.designs: list[Design] = []
        self._patterns: list[CovariatePatterns] = []
        for number, formula in enumerate(self._formulas):
            frame = formula_frame(cohort.covariates, cohort.stays, model, formula)
            self.designs.append(designs[number] if designs else Design.freeze(formula, frame))
            self._patterns.append(_distinct_rows(self.designs[-1], frame))
        self._late = late_first_stays(cohort) if is_left_truncated(cohort, model) else None
        self.population = PopulationRates(cohort, model) if model.population else None
        self._spells: dict[tuple[int, Clock], Spells] = {}
        self._strata: dict[tuple[int, Clock, str], dict[str | None, Ints]] = {}

    def design_number(self, formula: str | None) -> int:
        return self._formulas.index(formula)

    def spells(self, transition: Transition) -> Spells:
        """The stays at risk of a transition."""
        key = (transition.source, transition.clock)
        if key not in self._spells:
            self._spells[key] = self._sorted_spells(*key)
        return self._spells[key]

    def strata(self, transition: Transition) -> Mapping[str | None, Ints | slice]:
        """The positions of each stratum's spells. A transition without strata has one, None."""
        if transition.strata is None:
            return {None: slice(None)}
        key = (transition.source, transition.clock, transition.strata)
        if key not in self._strata:
            records = self.cohort.stays.record[self.spells(transition).stay]
            levels, level = self._levels(transition.strata, records)
            ends = np.bincount(level, minlength=len(levels)).cumsum()[:-1]
            members = np.split(np.argsort(level, kind="stable"), ends)
            self._strata[key] = dict(zip(levels, members, strict=True))
        return self._strata[key]

    def event_times(self, transition: Transition, stratum: str | None = None) -> Floats:
        """In one stratum, or by default in all."""
        spells = self.spells(transition)
        own = slice(None) if stratum is None else self.strata(transition)[stratum]
        return spells.exit[own].compress(spells.to[own] == transition.target)

    def patterns(
        self, transition: Transition, spells: Ints | slice = slice(None)
    ) -> CovariatePatterns:
        """The design matrix of a transition, with a row for each of its spells or of these."""
        stay = self.spells(transition).stay[spells]
        if _uses_entry_time(transition.formula):
            rows = np.searchsorted(self._stays_using(transition.formula), stay)
        else:
            rows = self.cohort.stays.record[stay]
        return self._patterns[self.design_number(transition.formula)].take(rows)

    def background(self, transition: Transition, spells: Ints) -> Floats:
        """The population's hazard at the end of some of a transition's spells."""
        assert self.population
        return self.population.at_exit[self.spells(transition).stay[spells]]

    def population_constant(self, transition: Transition) -> float:
        """The part of a transition's own log-likelihood that is in none of its rows."""
        rates = self.population
        return rates.constant_of(transition, self.cohort.weights) if rates else 0.0

    def cure_patterns(self) -> CovariatePatterns:
        """The design of the cure model, a row for each subject."""
        assert self.model.cure
        number = self.design_number(self.model.cure.formula)
        return self._patterns[number].take(self.cohort.first_record)

    def statuses(self, frequency: Floats) -> CureStatuses:
        """The possible statuses of each subject. One whose `frequency` is 0 has none."""
        present = frequency > 0
        population = self.population.terms(frequency) if self.population else None
        if not self.model.cure:
            return CureStatuses(np.zeros_like(present), present, None, population=population)
        uncured = self._known_not_cured
        tail = self._zero_tail(present)
        by_stratum, tails = self._own_tails(present, np.inf if tail is None else tail)
        cured = ~uncured & (self.cohort.followed_until > tails)
        late = None if self._late is None else LateEntries.of(self._late, present, tails)
        return CureStatuses(
            present & ~uncured, present & ~cured, tail, late, population, by_stratum
        )

    @cached_property
    def _known_not_cured(self) -> Bools:
        stays = self.cohort.stays
        proves = ~self._state_flags([*self.graph.cured_states, CENSORED])
        proofs = proves[stays.state] | proves[stays.to]
        if self.population:
            proofs = self.population.proofs(proofs)
        uncured = np.zeros(self.cohort.size, bool)
        uncured[stays.subject.compress(proofs)] = True
        return uncured

    def _state_flags(self, states: Sequence[int]) -> Bools:
        """A flag for each state, and an extra, last one that CENSORED (-1) picks."""
        flags = np.zeros(len(self.graph.states) + 1, bool)
        flags[list(states)] = True
        return flags

    def _levels(self, column: str, records: Ints) -> tuple[list[str], Ints]:
        """The strata of a column, and the position among them of each of these records."""
        number = self.design_number(strata_formula(column))
        levels, indicators = self.designs[number].levels[column], self._patterns[number]
        position = (indicators.matrix @ np.arange(1, len(levels))).astype(np.intp)
        return levels, position[indicators.patterns_of(records)]

    def _own_tails(self, present: Bools, common: float) -> tuple[dict[str, float], Floats]:
        """The zero tail of each stratum, if they differ, and that of each subject."""
        if (column := zero_tail_column(self.model)) is None:
            return {}, np.broadcast_to(common, len(present))
        levels, level = self._levels(column, self.cohort.first_record)
        stays, entered = self.cohort.stays, self._shows_no_cure(present)
        tails = np.zeros(len(levels))
        np.maximum.at(tails, level[stays.subject[entered]], stays.exit[entered])
        tails[tails == 0] = common
        return dict(zip(levels, tails.tolist(), strict=True)), tails[level]

    def _zero_tail(self, present: Bools) -> float | None:
        assert self.model.cure
        setting, entries = self.model.cure.zero_tail, self.graph.non_cure_entries
        if setting is None:
            setting = any(transition.baseline == "cox" for transition in entries)
        if not isinstance(setting, bool):
            return setting
        if not setting:
            return None
        return float(self.cohort.stays.exit[self._shows_no_cure(present)].max(initial=0.0))

    def _shows_no_cure(self, present: Bools) -> Ints:
        """The stays that end in the first non-cure state of a subject who is `present`."""
        entered = self._non_cure_entries
        return entered.compress(present[self.cohort.stays.subject[entered]])

    @cached_property
    def _non_cure_entries(self) -> Ints:
        stays, entries = self.cohort.stays, self.graph.non_cure_entries
        sources = self._state_flags([transition.source for transition in entries])
        targets = self._state_flags([transition.target for transition in entries])
        return np.flatnonzero(sources[stays.state] & targets[stays.to])

    def _sorted_spells(self, state: int, clock: Clock) -> Spells:
        stays = self.cohort.stays
        stay = np.flatnonzero(stays.state == state)
        entry, exit = stays.entry[stay], stays.exit[stay]
        if clock == "reset":
            entry, exit = reset_clock(entry, exit, stays.arrival[stay])
        order = np.argsort(exit)
        stay = stay[order]
        entry = entry[order] if entry.any() else np.broadcast_to(0.0, len(stay))  # saves memory
        return Spells(stay, stays.subject[stay], entry, exit[order], stays.to[stay])

    def _stays_using(self, formula: str | None) -> Ints:
        """The stays that are the rows of `formula_frame`, for a formula with `entry_time`."""
        states = [
            transition.source
            for transition in self.graph.transitions
            if transition.formula == formula
        ]
        return np.flatnonzero(np.isin(self.cohort.stays.state, states))


def distinct_formulas(model: ModelSpec) -> list[str | None]:
    """The model's different formulas, in the order of a result's `designs`."""
    formulas = [transition.formula for transition in model.graph.transitions]
    formulas += [model.cure.formula] if model.cure else []
    return list(dict.fromkeys([*formulas, *map(strata_formula, strata_columns(model))]))


def _uses_entry_time(formula: str | None) -> bool:
    return ENTRY_TIME in variables(formula)


def _distinct_rows(design: Design, frame: pd.DataFrame) -> CovariatePatterns:
    """The design matrix, computed once for each combination of covariate values."""
    index = np.zeros(len(frame), np.intp)
    count = min(1, len(frame))
    for name in frame:
        column = frame[name]
        # Sorting counts the values of a continuous column far quicker than hashing does.
        distinct = len(np.unique(column.dropna())) if column.dtype == float else column.nunique()
        if 2 * max(count, distinct) > len(frame):
            return CovariatePatterns(np.ascontiguousarray(design.matrix(frame)))
        codes, values = pd.factorize(column)
        index, combinations = pd.factorize(index * len(values) + codes)
        count = len(combinations)
    example = np.empty(count, np.intp)
    example[index] = np.arange(len(frame))
    return CovariatePatterns(design.matrix(frame.iloc[example]), index)
