"""A cohort arranged for one model: sorted spells, covariate patterns, and known cure statuses."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from curelib.base.arrays import Bools, Floats, Ints
from curelib.data.cohort import Cohort
from curelib.data.estimable import formula_frame
from curelib.data.ties import reset_clock
from curelib.hazards.patterns import CovariatePatterns
from curelib.likelihood.delayed_entry import LateEntries, is_left_truncated, late_first_stays
from curelib.likelihood.population import PopulationRates, PopulationTerms
from curelib.spec.design import Design
from curelib.spec.formula import ENTRY_TIME, variables
from curelib.spec.graph import Transition
from curelib.spec.model import Clock, ModelSpec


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
        self._spell_patterns: dict[tuple[int, Clock, int], CovariatePatterns] = {}

    def design_number(self, formula: str | None) -> int:
        return self._formulas.index(formula)

    def spells(self, transition: Transition) -> Spells:
        """The stays at risk of a transition."""
        key = (transition.source, transition.clock)
        if key not in self._spells:
            self._spells[key] = self._sorted_spells(*key)
        return self._spells[key]

    def event_times(self, transition: Transition) -> Floats:
        spells = self.spells(transition)
        return spells.exit[np.equal(spells.to, transition.target)]

    def patterns(self, transition: Transition) -> CovariatePatterns:
        """The design matrix of a transition, with a row for each of its spells."""
        number = self.design_number(transition.formula)
        key = (transition.source, transition.clock, number)
        if key not in self._spell_patterns:
            stay = self.spells(transition).stay
            if _uses_entry_time(transition.formula):
                rows = np.searchsorted(self._stays_using(transition.formula), stay)
            else:
                rows = self.cohort.stays.record[stay]
            self._spell_patterns[key] = self._patterns[number].take(rows)
        return self._spell_patterns[key]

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
        stays = self.cohort.stays
        # The extra, last entry is the one that CENSORED (-1) picks.
        proves = np.append(
            ~np.isin(range(len(self.graph.states)), [*self.graph.cured_states]), False
        )
        uncured = np.zeros_like(present)
        proofs = proves[stays.state] | proves[stays.to]
        uncured[stays.subject[self.population.proofs(proofs) if self.population else proofs]] = True
        tail = self._zero_tail(present)
        cured = ~uncured & (self.cohort.followed_until > (np.inf if tail is None else tail))
        late = None if self._late is None else LateEntries.of(self._late, present, tail)
        return CureStatuses(present & ~uncured, present & ~cured, tail, late, population)

    def _zero_tail(self, present: Bools) -> float | None:
        assert self.model.cure
        setting, entries = self.model.cure.zero_tail, self.graph.non_cure_entries
        if setting is None:
            setting = any(transition.baseline == "cox" for transition in entries)
        if not isinstance(setting, bool):
            return setting
        if not setting:
            return None
        stays = self.cohort.stays
        entered = (
            np.isin(stays.to, [transition.target for transition in entries])
            & present[stays.subject]
        )
        entered &= np.isin(stays.state, [transition.source for transition in entries])
        return float(stays.exit[entered].max(initial=0.0))

    def _sorted_spells(self, state: int, clock: Clock) -> Spells:
        stays = self.cohort.stays
        stay = np.flatnonzero(stays.state == state)
        entry, exit = stays.entry[stay], stays.exit[stay]
        if clock == "reset":
            entry, exit = reset_clock(entry, exit, stays.arrival[stay])
        order = np.argsort(exit)
        stay = stay[order]
        return Spells(stay, stays.subject[stay], entry[order], exit[order], stays.to[stay])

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
    return list(dict.fromkeys(formulas + ([model.cure.formula] if model.cure else [])))


def _uses_entry_time(formula: str | None) -> bool:
    return ENTRY_TIME in variables(formula)


def _distinct_rows(design: Design, frame: pd.DataFrame) -> CovariatePatterns:
    """The design matrix, computed once for each combination of covariate values."""
    index = np.zeros(len(frame), np.intp)
    count = min(1, len(frame))
    for name in frame:
        codes, values = pd.factorize(frame[name])
        if 2 * max(count, len(values)) > len(frame):
            return CovariatePatterns(design.matrix(frame), np.arange(len(frame)))
        index, combinations = pd.factorize(index * len(values) + codes)
        count = len(combinations)
    example = np.empty(count, np.intp)
    example[index] = np.arange(len(frame))
    return CovariatePatterns(design.matrix(frame.iloc[example]), index)
