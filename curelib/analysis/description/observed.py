"""The cohort's follow-up, survival, incidence and occupancy as observed, beside the fit's."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from curelib.analysis.description.grid import (
    SMALLEST_COUNT,
    DescribedCohort,
    RiskCounts,
    number_at_risk,
    of_group,
)
from curelib.base.arrays import Bools, Floats, ends, previous, select, starts, sums_by
from curelib.base.intervals import interval
from curelib.data.cohort import CENSORED, Stays
from curelib.data.population.expected import ExpectedMortality
from curelib.estimators.curves import cells
from curelib.estimators.net_survival.curves import RelativeSurvival, RelativeSurvivalData
from curelib.hazards.product_limit import KaplanMeier, discrete_hazard
from curelib.inference.prevalence import OccupancyComparison, quick_comparison
from curelib.likelihood.follow_up import stays_before_proof
from curelib.result.document import Cell, Table

COLUMNS = [
    *("curve", "group", "state", "time", "estimate", "lower", "upper"),
    *("fitted", "at_risk", "subjects"),
]
OCCUPANCY_STEPS_PER_TICK = 4  # each time costs far more than one of a survival curve


@dataclass(frozen=True)
class _ObservedCurve:
    kind: str
    group: str | None
    state: str | None
    times: Floats
    estimate: Floats
    variance: Floats
    counts: RiskCounts
    fitted: Floats | None = None
    ceiling: float | None = 1.0

    def rows(self) -> list[list[Cell]]:
        """A row for each time at which enough subjects are at risk."""
        limits = np.round(interval(self.estimate, np.sqrt(self.variance), self.ceiling), 6)
        fitted = np.full(len(self.times), np.nan) if self.fitted is None else self.fitted.round(6)
        numbers = cells(self.times, self.estimate, *limits, fitted, self.counts.weighted)
        return [
            [self.kind, self.group, self.state, *row, int(subjects)]
            for row, subjects in zip(numbers, self.counts.subjects, strict=True)
            if subjects >= SMALLEST_COUNT
        ]


def observed_tables(described: DescribedCohort) -> list[Table]:
    """The tables `follow_up` and `observed_curves`."""
    observed = _ObservedCohort(described)
    curves, follow_up = list(observed.occupancy()), []
    # Deaths are recorded after the last visit of panel data, which would bias these curves.
    for group, members in ({} if described.cohort.visits else described.groups).items():
        spells = _unbroken_spells(of_group(observed.stays, members))
        if len(spells):
            survival = observed.product_limit(spells, observed.is_absorbed(spells))
            follow_up.append([group, *_follow_up_quartiles(spells, survival, observed)])
            curves += observed.survival(group, spells, survival)
            curves += observed.net_survival(group, spells)
            curves += observed.incidence(group, members)
    rows = [row for curve in curves for row in curve.rows()]
    return [
        Table(
            name="follow_up",
            title="Follow-up",
            columns=["group", "median", "lower_quartile", "upper_quartile"],
            rows=follow_up,
            note="By the reverse Kaplan-Meier method. A quartile that is not reached is not given.",
        ),
        Table(
            name="observed_curves",
            title="Observed and fitted curves",
            columns=COLUMNS,
            rows=rows,
            note=observed.note,
        ),
    ]


class _ObservedCohort:
    """The stays from the first time at which enough subjects are in the initial state.

    Under delayed entry, the death of a lone early entrant would otherwise end every curve.
    """

    def __init__(self, described: DescribedCohort) -> None:
        self.described, self.graph = described, described.graph
        cohort, stays, times = described.cohort, described.stays, described.curve_times()
        initial = number_at_risk(select(stays, stays.state == 0), times)
        enough = times[initial >= SMALLEST_COUNT]
        self.start = float(enough[0]) if len(enough) and not cohort.visits else 0.0
        self.times, self.stays = times[times >= self.start], self._from_start(stays)
        # Rescaled to sum to the effective sample size (Kish), weights give fair variances.
        self.weights = cohort.weights * cohort.weights.sum() / (cohort.weights**2).sum()
        self.comparison = self._comparison() if described.end > self.start else None

    def _from_start(self, stays: Stays) -> Stays:
        stays = select(stays, stays.exit > self.start)
        return replace(stays, entry=np.maximum(stays.entry, self.start))

    def _comparison(self) -> OccupancyComparison | None:
        described, document = self.described, self.described.document
        if not document.method.uses_covariates:
            return None
        times = np.intersect1d(self.times, described.curve_times(OCCUPANCY_STEPS_PER_TICK))
        cohort = replace(described.cohort, weights=self.weights)
        return quick_comparison(cohort, document, np.union1d(times, self.times[[0, -1]]))

    @property
    def note(self) -> str:
        note = f"Curves stop when fewer than {SMALLEST_COUNT} subjects are at risk."
        if self.start:
            note += (
                " Too few had entered earlier, so they are conditional on no event before "
                f"{self.described.scale.text(self.start)}."
            )
        if self.described.is_weighted:
            note += " They are weighted, and their bands use the effective sample size."
        return note + (self.comparison.caveats if self.comparison else "")

    def is_absorbed(self, stays: Stays) -> Bools:
        return np.isin(stays.to, np.flatnonzero(~self.graph.has_way_out()))

    def product_limit(self, spells: Stays, event: Bools) -> KaplanMeier:
        entry = spells.entry if (spells.entry > self.start).any() else None
        return KaplanMeier.of(spells.exit, event, self.weights[spells.subject], entry)

    def _counts(self, stays: Stays, times: Floats) -> RiskCounts:
        at_start = replace(stays, entry=np.where(stays.entry > self.start, stays.entry, 0.0))
        return RiskCounts.of(at_start, self.described.cohort.weights, times)

    def _fitted(self, group: str | None, values: list[float] | None) -> Floats | None:
        """The whole cohort's fitted values on the full grid, with NaN between their own times."""
        if group is not None or not self.comparison or not values:
            return None
        fitted = np.full(len(self.times), np.nan)
        fitted[np.isin(self.times, self.comparison.times)] = values
        return fitted

    def occupancy(self) -> Iterator[_ObservedCurve]:
        if found := self.comparison:
            counts = self._counts(self.stays, found.times)
            for number, state in enumerate(self.graph.states):
                observed = found.observed[:, number], found.variance[:, number]
                fitted = np.array(found.fitted.occupancy[state])
                yield _ObservedCurve(
                    "occupancy", None, state, found.times, *observed, counts, fitted
                )

    def survival(
        self, group: str | None, spells: Stays, curve: KaplanMeier
    ) -> Iterator[_ObservedCurve]:
        if self.graph.has_way_out().all():
            return
        incidence, variance = _cumulative_incidence(curve, curve.events, self.times)
        # The incidences of a subdistribution model end at the first event, which may not be death.
        has_survival = not self.described.document.declaration.subdistribution
        means = self.comparison.fitted.survival if self.comparison and has_survival else None
        counts, fitted = self._counts(spells, self.times), self._fitted(group, means)
        observed = self.times, 1 - incidence, variance
        yield _ObservedCurve("survival", group, None, *observed, counts, fitted)

    def net_survival(self, group: str | None, spells: Stays) -> Iterator[_ObservedCurve]:
        """Pohar Perme's curve, for a model of excess hazards that covers every death."""
        cohort, document = self.described.cohort, self.described.document
        if not (document.population and document.hazards) or self.graph.deaths_outside_population:
            return
        expected = ExpectedMortality.of_cohort(cohort, document.model)
        data = RelativeSurvivalData(
            expected,
            spells.subject,
            spells.entry,
            spells.exit,
            self.is_absorbed(spells),
            self.times,
        )
        curve = RelativeSurvival(data, cohort.weights).pohar_perme()
        counts, compared = self._counts(spells, self.times), self.comparison
        fitted = self._fitted(group, compared.fitted.net_survival if compared else None)
        observed = self.times, curve.estimate, curve.variance
        yield _ObservedCurve("net_survival", group, None, *observed, counts, fitted, ceiling=None)

    def incidence(self, group: str | None, members: Bools) -> Iterator[_ObservedCurve]:
        """The first entry into a non-cure state: with deaths competing, and with them censored."""
        # Against a life table, the deaths of the uncured cannot be told from the others.
        entries = self.graph.non_cure_entries
        if not entries or any(each.population for each in entries):
            return
        cohort = self.described.cohort
        before = of_group(stays_before_proof(cohort, self.graph), members)
        spells = _unbroken_spells(self._from_start(before))
        if not len(spells):
            return
        absorbed = select(self.stays, self.is_absorbed(self.stays))
        absorbed_at = np.full(cohort.size, np.inf)
        absorbed_at[absorbed.subject] = absorbed.exit
        event, counts = spells.to != CENSORED, self._counts(spells, self.times)
        either = self.product_limit(spells, event | (spells.exit == absorbed_at[spells.subject]))
        events = sums_by(either.position, self.weights[spells.subject] * event, len(either.times))
        crude = _cumulative_incidence(either, events, self.times)
        fitted = self._fitted(group, self._mean_incidence())
        yield _ObservedCurve("incidence", group, None, self.times, *crude, counts, fitted)
        net = _cumulative_incidence(replace(either, events=events), events, self.times)
        yield _ObservedCurve("net_incidence", group, None, self.times, *net, counts)

    def _mean_incidence(self) -> list[float] | None:
        """The fit's incidence of the non-cure state. A prediction has none for the first of two."""
        state, *others = self.graph.non_cure_states
        if others or not self.comparison or not self.described.document.cure:
            return None
        return self.comparison.fitted.cumulative_incidence.get(self.graph.states[state])


def _unbroken_spells(stays: Stays) -> Stays:
    """Join each subject's consecutive stays. A spell ends as its last stay does."""
    first = starts(stays.subject) | (stays.entry != previous(stays.exit))
    return replace(select(stays, np.roll(first, -1)), entry=stays.entry[first])


def _cumulative_incidence(
    curve: KaplanMeier, events: Floats, times: Floats
) -> tuple[Floats, Floats]:
    """The Aalen-Johansen incidence of some of a curve's `events`, and its Greenwood variance.

    With one way out of one state, the product integral is a few running sums, which a million
    subjects can afford. If all the events count, this is one minus the Kaplan-Meier curve.
    """
    before, hazard = curve.survival[:-1], discrete_hazard(events, curve.at_risk)
    incidence = (before * hazard).cumsum()
    position = np.searchsorted(curve.times, times * (1 + 1e-9), "right")

    def so_far(terms: Floats) -> Floats:
        return np.append(0.0, terms.cumsum())[position]

    survivors = (curve.at_risk - curve.events).round(9)
    greenwood = discrete_hazard(curve.hazard, survivors)
    cross = discrete_hazard(before * hazard, curve.at_risk)
    own = so_far(before * hazard)
    variance = (
        own**2 * so_far(greenwood)
        - 2 * own * so_far(incidence * greenwood + cross)
        + so_far(incidence**2 * greenwood + 2 * incidence * cross + before * (1 - hazard) * cross)
    )
    return own.clip(0, 1), np.maximum(variance, 0.0)


def _follow_up_quartiles(
    spells: Stays, survival: KaplanMeier, observed: _ObservedCohort
) -> list[Cell]:
    """The median and the outer quartiles of the time to censoring, to three digits."""
    lost = ends(spells.subject) & ~observed.is_absorbed(spells)
    censored = sums_by(
        survival.position, observed.weights[spells.subject] * lost, len(survival.times)
    )
    followed = replace(survival, censored=censored).of_censoring().survival[1:]
    reached = np.searchsorted(-followed, -np.array([0.5, 0.75, 0.25]) - 1e-9)
    # A quartile among the last few subjects would be one of their own times.
    last = np.searchsorted(survival.times, observed.described.end, "right")
    return [float(f"{survival.times[at]:.3g}") if at < last else None for at in reached]
