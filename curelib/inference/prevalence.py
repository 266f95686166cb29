"""Observed against expected prevalence: does a fit put the cohort in the states it was seen in?"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from curelib.base.arrays import Floats, Ints, ends, sums_by
from curelib.base.errors import InputError
from curelib.base.seeds import stream
from curelib.data.cohort import Cohort, Visits
from curelib.data.subset import subcohort
from curelib.hazards.counting import CountingProcess, first_events
from curelib.hazards.product_integral import product_integral
from curelib.predict.answer import Curves
from curelib.predict.cohort_sample import CohortSampler
from curelib.predict.cost import SampleSizes, cost_of
from curelib.predict.fitted import FittedModel
from curelib.predict.forecast import Forecast
from curelib.predict.history import History
from curelib.predict.predictor import COHORT_RESOLUTION, cohort_resolution
from curelib.predict.profiles import WeightedProfiles, baseline_covariates
from curelib.predict.relative import forecast_type
from curelib.result.document import Cell, ResultDocument, Table
from curelib.spec.graph import Graph

COLUMNS = ["time", "state", "observed", "expected", "total", "observed_count", "expected_count"]
DEFAULT_TIMES = 21
CHECK_SECONDS, CHECK_ROWS = 5.0, 2048  # the check averages over at least so many profiles

# Every fit gets a quick comparison, whose work grows with the cohort as its bands narrow.
QUICK_SECONDS, QUICK_SECONDS_PER_SUBJECT, QUICK_ROWS = 0.03, 2e-5, 64
QUICK_SUBJECTS, QUICK_STATES, QUICK_LIMIT = 10_000, 12, 2.0
VISIBLE_ERROR = 0.005

PANEL_NOTE = (
    "Observed is the last state seen by each time. Those in an absorbing state count for ever and "
    "the rest only up to their last visit, so drop-out raises the absorbing states' share."
)
EXACT_NOTE = "Observed is the Aalen-Johansen estimate, which allows for censoring."
EXPECTED_NOTE = " Expected is the fit's occupancy, averaged over the covariates at the start."


@dataclass(frozen=True)
class OccupancyComparison:
    """The observed shares and their variances, (times, states), and the fit's mean curves."""

    times: Floats
    observed: Floats
    variance: Floats
    fitted: Curves
    caveats: str


def prevalence(
    cohort: Cohort, document: ResultDocument, times: Sequence[float] | None = None
) -> Table:
    """The share of the cohort in each state, at `times`, `options.times` or an even grid."""
    title, graph = "Observed and expected prevalence", document.model.graph
    model = FittedModel.of(document)
    if obstacle := _obstacle(cohort, model):
        note = f"Not done. {obstacle}"
        return Table(name="prevalence", title=title, columns=COLUMNS, rows=[], note=note)
    cohort = _as_modelled(cohort, document)
    asked = document.provenance.options.times if times is None else times
    grid = _default_times(cohort, document) if asked is None else np.unique(asked).astype(float)
    if cohort.visits is None:
        counts = cohort.size * _aalen_johansen(cohort, graph, grid, 0.0, variances=False)[0]
        totals, note = np.full(len(grid), cohort.size), EXACT_NOTE
    else:
        counts, note = _last_seen(cohort.visits, graph, grid, np.ones(cohort.size)), PANEL_NOTE
        totals = counts.sum(axis=1).astype(int)
    fitted = _CohortForecast(cohort, model, grid, 0.0).mean(CHECK_SECONDS, CHECK_ROWS)[0]
    expected = np.array(list(fitted.occupancy.values())).T
    rows: list[list[Cell]] = [
        [time, state, seen / total if total else None, share, total, seen, share * total]
        for time, total, by_state, shares in zip(
            grid.tolist(), totals.tolist(), counts.tolist(), expected.tolist(), strict=True
        )
        for state, seen, share in zip(graph.states, by_state, shares, strict=True)
    ]
    note += EXPECTED_NOTE + _caveats(cohort)
    return Table(name="prevalence", title=title, columns=COLUMNS, rows=rows, note=note)


def _default_times(cohort: Cohort, document: ResultDocument) -> Floats:
    """An even grid, and the round times at which a report shows the table."""
    even = np.linspace(0, document.follow_up, DEFAULT_TIMES)
    if not cohort.time_scale:
        return even
    round_times = cohort.time_scale.report_times(document.follow_up)
    return np.union1d(round_times, even[~np.isclose(even[:, None], round_times).any(axis=1)])


def quick_comparison(
    cohort: Cohort, document: ResultDocument, times: Floats
) -> OccupancyComparison | None:
    """The comparison from the first of `times` on, or None if it cannot be had cheaply."""
    model, graph, start = FittedModel.of(document), document.model.graph, float(times[0])
    caveats = _caveats(cohort)
    if cohort.size > 2 * QUICK_SUBJECTS and cohort.visits is None:
        draws = stream(document.provenance.options.seed, "prevalence").random(cohort.size)
        cohort = subcohort(cohort, draws < QUICK_SUBJECTS / cohort.size)
        caveats += f" Occupancy and the fitted curves use about {QUICK_SUBJECTS:,} of the subjects."
    needs_origin = document.declaration.subdistribution and start > 0
    if needs_origin or len(graph.states) > QUICK_STATES or _obstacle(cohort, model):
        return None
    cohort = _as_modelled(cohort, document)
    seconds = QUICK_SECONDS + QUICK_SECONDS_PER_SUBJECT * min(cohort.size, 2 * QUICK_SUBJECTS)
    try:
        forecast = _CohortForecast(cohort, model, times, start, COHORT_RESOLUTION)
        if forecast.seconds_for(QUICK_ROWS) > QUICK_LIMIT:
            return None
        fitted, error = forecast.mean(seconds, QUICK_ROWS)
    except InputError:  # a fit that cannot predict is still a fit
        return None
    if error > VISIBLE_ERROR:
        caveats += (
            f" The fitted curves use a sample, and may be off by up to {np.ceil(100 * error):.0f}%."
        )
    if (cohort.first_record[cohort.stays.subject] != cohort.stays.record).any():
        caveats += " The fitted curves keep each covariate at its first value."
    if cohort.visits is None:
        observed, variance = _aalen_johansen(cohort, graph, times, start, variances=True)
    else:
        counts = _last_seen(cohort.visits, graph, times, cohort.weights)
        totals = np.maximum(counts.sum(axis=1, keepdims=True), 1e-9)
        observed = (counts / totals).clip(0, 1)
        variance = observed * (1 - observed) / totals
    return OccupancyComparison(times, observed, variance, fitted, caveats)


def _obstacle(cohort: Cohort, model: FittedModel) -> str | None:
    if cohort.untimed:
        return "The observed shares need the time of every event."
    if not model.hazards or baseline_covariates(cohort, model).index.empty:
        return "This needs a fit with hazards, and subjects with all their covariates."
    return None


def _as_modelled(cohort: Cohort, document: ResultDocument) -> Cohort:
    """A model of the subdistribution does not say what follows the first event."""
    if document.declaration.subdistribution:
        return replace(cohort, stays=first_events(cohort.stays))
    return cohort


def _caveats(cohort: Cohort) -> str:
    """Sentences on how imputation can separate the two curves even if the model is right."""
    caveats = ""
    if cohort.covariates.isna().any(axis=None):
        caveats += " That average leaves out the subjects with a missing covariate."
    if cohort.unseen:
        caveats += " Observed misses any entry into a state after its follow-up had ended."
    return caveats


def _starting_states(cohort: Cohort) -> Ints:
    """Each subject's state at time 0: the initial one, unless they were seen then in another."""
    if cohort.visits is None:
        rows, times = cohort.stays, cohort.stays.entry
        subject, state = rows.subject[times == 0], rows.state[times == 0]
    else:
        visits = cohort.visits
        subject, state = visits.subject[visits.time == 0], visits.state[visits.time == 0]
    starts = np.zeros(cohort.size, dtype=np.intp)
    starts[subject] = state
    return starts


def _aalen_johansen(
    cohort: Cohort, graph: Graph, times: Floats, start: float, variances: bool
) -> tuple[Floats, Floats]:
    """The estimated share in each state and its Greenwood variance, each (times, states)."""
    states, total = len(graph.states), cohort.weights.sum()
    jumps = [
        CountingProcess(cohort.stays, transition).jumps(cohort.weights)
        for transition in graph.transitions
    ]
    shares = sums_by(_starting_states(cohort), cohort.weights, states) / total
    multinomial = (np.diag(shares) - np.outer(shares, shares))[None] / total
    found = product_integral(jumps, shares[None], start, times, multinomial if variances else None)
    return found.estimate[:, 0, :states], found.greenwood[:, 0, :states]


def _last_seen(visits: Visits, graph: Graph, times: Floats, weights: Floats) -> Floats:
    """The weight of the subjects last seen in each state: (times, states)."""
    absorbed = ~graph.has_way_out()[visits.state]
    final = np.where(absorbed, np.inf, np.nextafter(visits.time, np.inf))
    until = np.where(ends(visits.subject), final, np.roll(visits.time, -1))
    changes, own = np.zeros((len(times) + 1, len(graph.states))), weights[visits.subject]
    np.add.at(changes, (np.searchsorted(times, visits.time), visits.state), own)
    np.add.at(changes, (np.searchsorted(times, until), visits.state), -own)
    return changes.cumsum(axis=0)[:-1]


class _CohortForecast:
    """The fit's curves for each subject, from the state in which they started."""

    def __init__(
        self,
        cohort: Cohort,
        model: FittedModel,
        times: Floats,
        landmark: float,
        resolution: float | None = None,
    ) -> None:
        frame = baseline_covariates(cohort, model)
        starts, weights = _starting_states(cohort)[frame.index], cohort.weights[frame.index]
        self._model = model
        self._by_start: list[tuple[float, WeightedProfiles, Forecast]] = []
        for state in np.unique(starts).tolist():
            own, history = starts == state, History((state,), (0.0,), landmark)
            profiles = WeightedProfiles.of_cohort(frame[own], weights[own])
            fineness = resolution or cohort_resolution(profiles)
            forecast = forecast_type(model)(model, history, times, fineness)
            self._by_start.append((float(np.average(own, weights=weights)), profiles, forecast))

    def seconds_for(self, rows: int) -> float:
        return sum(
            min(rows, len(profiles)) * cost_of(forecast).seconds
            for _, profiles, forecast in self._by_start
        )

    def mean(self, seconds: float, fewest_rows: int) -> tuple[Curves, float]:
        """The mean curves, and a bound on their error if `seconds` pays only for a sample."""
        means, error = [], 0.0
        for share, profiles, forecast in self._by_start:
            rows = max(fewest_rows, int(seconds / cost_of(forecast).seconds))

            def evaluate(sample: WeightedProfiles, forecast: Forecast = forecast) -> Floats:
                return sample.average(forecast, self._model.parameters)[:, :, 0]

            sampler = CohortSampler(self._model, profiles)
            average = sampler.average(evaluate, forecast.ceiling, SampleSizes(rows, rows))
            means.append(share * average.values)
            error += share * average.error
        return forecast.curves(np.sum(means, axis=0)), error
