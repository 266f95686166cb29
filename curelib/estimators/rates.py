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
from curelib.spec.graph import Graph
from curelib.spec.model import ModelSpec
from curelib.spec.options import Options

NUMBERS = ["estimate", "se", "lower", "upper"]
NEGLIGIBLE = 1e-4  # a flagged coefficient is ignored where its gradient is below this


@dataclass(frozen=True)
class _TransitionRates:
    """A transition's log intensities are `loading` @ the fit's coefficients.

    `loading` has the shape (patients, periods, coefficients).
    """

    source: int
    target: int
    starts: list[float]
    loading: Floats


def rate_tables(
    estimates: Estimates, cohort: Cohort, model: ModelSpec, options: Options
) -> list[Table]:
    """The tables `intensities` and `sojourn_times`, as far as they apply to the fit."""
    constant = [
        hazard
        for hazard in estimates.hazards
        if estimates.baselines[hazard.baseline].family in ("exponential", "piecewise")
    ]
    if estimates.cure or not constant:
        return []
    graph = model.graph
    levels, patients = profiles(cohort, estimates.designs, options.group)
    rates = [_rates(estimates, graph, hazard, patients) for hazard in constant]
    delta = _DeltaMethod(estimates)
    note = "Intervals are by the delta method, on the log scale."
    note += describe_profile(estimates.designs, options.group)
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
            rows=list(
                _sojourn_rows(_homogeneous_states(estimates, graph, rates), levels, graph, delta)
            ),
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


def _rates(
    estimates: Estimates, graph: Graph, hazard: Hazard, patients: pd.DataFrame
) -> _TransitionRates:
    baseline, predictor = estimates.baselines[hazard.baseline], hazard.predictor
    periods = len(baseline.parameters)
    loading = np.zeros((len(patients), periods, len(estimates.coefficients)))
    loading[:, :, baseline.parameters[0]] = 1
    loading[:, range(periods), baseline.parameters] = 1
    columns = estimates.designs[predictor.design].matrix(patients) - predictor.centre
    loading[:, :, predictor.coefficients] = columns[:, None, :]
    transition = graph.transition(hazard.transition)
    return _TransitionRates(transition.source, transition.target, [0.0, *baseline.knots], loading)


def _homogeneous_states(
    estimates: Estimates, graph: Graph, rates: list[_TransitionRates]
) -> dict[int, list[_TransitionRates]]:
    """The transitions out of each state whose hazards are all constant."""
    sources = [graph.transition(hazard.transition).source for hazard in estimates.hazards]
    constant = {
        state: [rate for rate in rates if rate.source == state and len(rate.starts) == 1]
        for state in sorted(set(sources))
        if not any(transition.population for transition in graph.leaving(state))
    }
    return {state: exits for state, exits in constant.items() if len(exits) == sources.count(state)}


def _intensity_rows(
    rates: list[_TransitionRates], levels: Sequence[str | None], graph: Graph, delta: _DeltaMethod
) -> Iterator[list[Cell]]:
    for patient, level in enumerate(levels):
        for rate in rates:
            names = graph.states[rate.source], graph.states[rate.target]
            for start, loading in zip(rate.starts, rate.loading[patient], strict=True):
                yield [level, *names, start, *delta.exponential(loading @ delta.values, loading)]


def _sojourn_rows(
    exits: dict[int, list[_TransitionRates]],
    levels: Sequence[str | None],
    graph: Graph,
    delta: _DeltaMethod,
) -> Iterator[list[Cell]]:
    for patient, level in enumerate(levels):
        for state, rates in exits.items():
            loading = np.array([rate.loading[patient, 0] for rate in rates])
            logs = loading @ delta.values
            numbers = delta.exponential(-float(logsumexp(logs)), -softmax(logs) @ loading)
            yield [level, graph.states[state], *numbers]
