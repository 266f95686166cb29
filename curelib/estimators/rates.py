"""Intensities and mean sojourn times of a fit with constant or piecewise constant hazards."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from curelib.base.arrays import Floats
from curelib.base.intervals import interval
from curelib.base.listing import plain_listing
from curelib.data.cohort import Cohort
from curelib.estimators.curves import cells
from curelib.estimators.reporting import describe_profile, profiles
from curelib.result.document import Cell, Estimates, Hazard, Table
from curelib.spec.codes import find
from curelib.spec.design import typical_values
from curelib.spec.graph import Graph
from curelib.spec.model import ModelSpec
from curelib.spec.options import Options
from curelib.spec.strata import strata_columns, strata_formula

NUMBERS = ["estimate", "se", "lower", "upper"]
CONSTANT = ("exponential", "piecewise")
NEGLIGIBLE = 1e-4  # a flagged coefficient is ignored where its gradient is below this


@dataclass(frozen=True)
class _TransitionRates:
    """One patient's log intensities of a transition are `loading` @ the fit's coefficients.

    `loading` has a row for each of `starts`. There are none if the hazard is not a step function.
    """

    source: int
    target: int
    starts: list[float]
    loading: Floats


def rate_tables(
    estimates: Estimates, cohort: Cohort, model: ModelSpec, options: Options
) -> list[Table]:
    """The tables `intensities` and `sojourn_times`, as far as they apply to the fit."""
    if estimates.cure or not any(baseline.family in CONSTANT for baseline in estimates.baselines):
        return []
    graph = model.graph
    strata = list(strata_columns(model))
    group = options.group or (strata[0] if strata else None)
    if group in strata:
        levels, patients = _one_for_each_stratum(estimates, group)
    else:
        levels, patients = profiles(cohort, estimates.designs, group)
    rates = [_rates(estimates, graph, patient) for _, patient in patients.groupby(level=0)]
    delta = _DeltaMethod(estimates)
    note = "Intervals are by the delta method, on the log scale."
    note += describe_profile(estimates.designs, group)
    excess = ""
    if deaths := graph.population_transitions:
        names = plain_listing(transition.name for transition in deaths)
        excess = f" For {names} the rate is the excess over the life table's."
    tables = [
        Table(
            name="intensities",
            title="Transition intensities",
            columns=["group", "from", "to", "since", *NUMBERS],
            rows=list(_intensity_rows(rates, levels, graph, delta)),
            note=f"Moves per unit of time, in the period that starts at `since`.{excess} {note}",
        ),
        Table(
            name="sojourn_times",
            title="Mean sojourn times",
            columns=["group", "state", *NUMBERS],
            rows=list(_sojourn_rows(rates, levels, graph, delta)),
            note=f"The mean length of one visit to a state. {note}",
        ),
    ]
    return [table for table in tables if table.rows]


class _DeltaMethod:
    def __init__(self, estimates: Estimates) -> None:
        coefficients, count = estimates.coefficients, len(estimates.coefficients)
        self.values = np.array([coefficient.estimate or 0.0 for coefficient in coefficients])
        self._unknown = np.array(
            [
                coefficient.se is None and coefficient.estimate is not None
                for coefficient in coefficients
            ]
        )
        stored = estimates.uncertainty and estimates.uncertainty.covariance
        self._covariance = np.array(stored)[:count, :count] if stored else np.zeros((count, count))

    @np.errstate(over="ignore", invalid="ignore")
    def exponential(self, log: float, gradient: Floats) -> list[Cell]:
        """The estimate, error and limits of exp(log), given the gradient of `log`."""
        estimate = np.exp([log])
        known = (np.abs(gradient[self._unknown]) < NEGLIGIBLE).all()
        se = estimate * np.sqrt(gradient @ self._covariance @ gradient if known else np.nan)
        return cells(estimate, se, *interval(estimate, se, None))[0]


def _one_for_each_stratum(
    estimates: Estimates, column: str
) -> tuple[Sequence[str | None], pd.DataFrame]:
    design = next(each for each in estimates.designs if each.formula == strata_formula(column))
    typical, levels = typical_values(estimates.designs), design.levels[column]
    return levels, pd.DataFrame([typical | {column: level} for level in levels])


def _rates(estimates: Estimates, graph: Graph, patient: pd.DataFrame) -> list[_TransitionRates]:
    """The rates of each transition that one patient can make."""
    rates = []
    for transition in graph.transitions:
        hazards = [each for each in estimates.hazards if each.transition == transition.name]
        if transition.strata:
            levels = [each.stratum for each in hazards if each.stratum is not None]
            own = find(patient[transition.strata].item(), levels)
            hazards = [each for each in hazards if each.stratum == own]
        if hazards:
            steps = dict(step for each in hazards for step in _steps(estimates, each, patient))
            loading = np.array(list(steps.values()))
            rates.append(_TransitionRates(transition.source, transition.target, [*steps], loading))
    return rates


def _steps(
    estimates: Estimates, hazard: Hazard, patient: pd.DataFrame
) -> Iterator[tuple[float, Floats]]:
    """Each time at which a constant rate begins, with the loading of its log."""
    baseline, predictor = estimates.baselines[hazard.baseline], hazard.predictor
    if baseline.family not in CONSTANT:
        return
    columns = estimates.designs[predictor.design].matrix(patient)[0] - predictor.centre
    period = hazard.period
    for start in [
        period.start,
        *(cut for cut in baseline.knots if period.start < cut < period.end),
    ]:
        loading = np.zeros(len(estimates.coefficients))
        piece = np.searchsorted(baseline.knots, start, "right")
        loading[[baseline.parameters[0], baseline.parameters[piece]]] = 1
        loading[predictor.coefficients] = columns
        yield start, loading


def _intensity_rows(
    rates: list[list[_TransitionRates]],
    levels: Sequence[str | None],
    graph: Graph,
    delta: _DeltaMethod,
) -> Iterator[list[Cell]]:
    for level, own in zip(levels, rates, strict=True):
        for rate in own:
            names = graph.states[rate.source], graph.states[rate.target]
            for start, loading in zip(rate.starts, rate.loading, strict=True):
                yield [level, *names, start, *delta.exponential(loading @ delta.values, loading)]


def _sojourn_rows(
    rates: list[list[_TransitionRates]],
    levels: Sequence[str | None],
    graph: Graph,
    delta: _DeltaMethod,
) -> Iterator[list[Cell]]:
    """A row for each state whose hazards are all constant."""
    for level, own in zip(levels, rates, strict=True):
        for state in sorted({rate.source for rate in own}):
            exits = [rate for rate in own if rate.source == state]
            has_life_table = any(transition.population for transition in graph.leaving(state))
            if not has_life_table and all(len(rate.starts) == 1 for rate in exits):
                loading = np.array([rate.loading[0] for rate in exits])
                logs = loading @ delta.values
                numbers = delta.exponential(-float(logsumexp(logs)), -softmax(logs) @ loading)
                yield [level, graph.states[state], *numbers]
