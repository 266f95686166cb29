"""Observed against expected prevalence: does a fit put the cohort in the states it was seen in?"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from curelib.base.arrays import Floats, Ints, ends
from curelib.data.cohort import Cohort, Visits
from curelib.hazards.counting import CountingProcess, first_events
from curelib.hazards.product_integral import product_integral
from curelib.predict.fitted import FittedModel
from curelib.predict.history import History
from curelib.predict.predictor import PatientPredictor, cohort_resolution
from curelib.predict.profiles import WeightedProfiles, baseline_covariates
from curelib.result.document import Cell, ResultDocument, Table
from curelib.spec.graph import Graph
from curelib.spec.query import Query

COLUMNS = ["time", "state", "observed", "expected", "total", "observed_count", "expected_count"]
DEFAULT_TIMES = 21
MAX_SECONDS = 20.0  # the time limit that sizes the sample of a large cohort

PANEL_NOTE = (
    "Observed is the last state seen by each time. Those in an absorbing state count for ever and "
    "the rest only up to their last visit, so drop-out raises the absorbing states' share."
)
EXACT_NOTE = "Observed is the Aalen-Johansen estimate, which allows for censoring."
EXPECTED_NOTE = " Expected is the fit's occupancy, averaged over the covariates at the start."


def prevalence(
    cohort: Cohort, document: ResultDocument, times: Sequence[float] | None = None
) -> Table:
    """The share of the cohort in each state, at `times`, `options.times` or an even grid."""
    title, graph = "Observed and expected prevalence", document.model.graph
    model = FittedModel.of(document)
    if obstacle := _obstacle(cohort, model):
        note = f"Not done. {obstacle}"
        return Table(name="prevalence", title=title, columns=COLUMNS, rows=[], note=note)
    if document.declaration.subdistribution:  # it does not say what follows the first event
        cohort = replace(cohort, stays=first_events(cohort.stays))
    asked = document.provenance.options.times if times is None else times
    grid = np.linspace(0, document.follow_up, DEFAULT_TIMES) if asked is None else np.unique(asked)
    grid = grid.astype(float)
    starts = _starting_states(cohort)
    if cohort.visits is None:
        counts, note = cohort.size * _aalen_johansen(cohort, graph, starts, grid), EXACT_NOTE
        totals = np.full(len(grid), cohort.size)
    else:
        counts, note = _last_seen(cohort.visits, graph, grid), PANEL_NOTE
        totals = counts.sum(axis=1).astype(int)
    expected = _expected(cohort, model, starts, grid)
    rows: list[list[Cell]] = [
        [time, state, seen / total if total else None, share, total, seen, share * total]
        for time, total, by_state, shares in zip(
            grid.tolist(), totals.tolist(), counts.tolist(), expected.tolist(), strict=True
        )
        for state, seen, share in zip(graph.states, by_state, shares, strict=True)
    ]
    note += EXPECTED_NOTE + _caveats(cohort)
    return Table(name="prevalence", title=title, columns=COLUMNS, rows=rows, note=note)


def _obstacle(cohort: Cohort, model: FittedModel) -> str | None:
    if cohort.untimed:
        return "The observed shares need the time of every event."
    if not model.hazards or baseline_covariates(cohort, model).index.empty:
        return "This needs a fit with hazards, and subjects with all their covariates."
    return None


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


def _aalen_johansen(cohort: Cohort, graph: Graph, starts: Ints, times: Floats) -> Floats:
    """The Aalen-Johansen estimate of the share in each state: (times, states)."""
    states = len(graph.states)
    jumps = [
        CountingProcess(cohort.stays, transition).jumps(cohort.weights)
        for transition in graph.transitions
    ]
    shares = np.bincount(starts, cohort.weights, states) / cohort.weights.sum()
    return product_integral(jumps, shares[None], 0.0, times).estimate[:, 0, :states]


def _last_seen(visits: Visits, graph: Graph, times: Floats) -> Floats:
    """The number of subjects last seen in each state: (times, states)."""
    absorbed = ~graph.has_way_out()[visits.state]
    final = np.where(absorbed, np.inf, np.nextafter(visits.time, np.inf))
    until = np.where(ends(visits.subject), final, np.roll(visits.time, -1))
    changes = np.zeros((len(times) + 1, len(graph.states)))
    np.add.at(changes, (np.searchsorted(times, visits.time), visits.state), 1)
    np.add.at(changes, (np.searchsorted(times, until), visits.state), -1)
    return changes.cumsum(axis=0)[:-1]


def _expected(cohort: Cohort, model: FittedModel, starts: Ints, times: Floats) -> Floats:
    """The fit's mean probability of being in each state: (times, states)."""
    frame = baseline_covariates(cohort, model)
    starts, weights = starts[frame.index], cohort.weights[frame.index]
    query = Query.model_construct(times=tuple(times.tolist()))  # not held to a user's limits
    expected = np.zeros((len(times), len(model.graph.states)))
    for state in np.unique(starts).tolist():
        own, history = starts == state, History((state,), (0.0,), 0.0)
        profiles = WeightedProfiles.of_cohort(frame[own], weights[own])
        resolution = cohort_resolution(profiles)
        predictor = PatientPredictor(model, query, history, None, resolution, MAX_SECONDS)
        occupancy = predictor.average(profiles)[0].occupancy
        expected += np.average(own, weights=weights) * np.array(list(occupancy.values())).T
    return expected
