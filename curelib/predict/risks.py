"""Every subject's own risk of entering each state, given their path up to a landmark.

Subjects who share a start are solved together. Three shortcuts keep a large cohort quick: the times
of paths are rounded if there are very many, so are the arrivals in the current state, and risks are
interpolated between covariate profiles. If any was taken, a sample is solved exactly as a check.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import logit

from curelib.base.arrays import Bools, Floats, Ints, select
from curelib.base.seeds import stream
from curelib.predict.cost import batches, cost_of
from curelib.predict.fitted import CovariateProfiles, FittedModel, Scenarios
from curelib.predict.forecast import Forecast
from curelib.predict.history import History, cure_probability
from curelib.predict.interpolation import FIRST_SAMPLE, interpolated
from curelib.predict.occupancy import chunks
from curelib.predict.strata import by_strata

NO_STATE = -1
MOST_PATHS, MOST_ARRIVALS, TIME_CLASSES = 4096, 256, 128
CHECKED = 32
DECIMALS = 12  # so that rounding error does not rank equal risks


@dataclass(frozen=True)
class Paths:
    """The states entered, in order, and their times: (subjects, longest path).

    A shorter path is padded with `NO_STATE` and with its last time.
    """

    states: Ints
    times: Floats
    curable: Bools  # per subject; if false, only the current state need be listed

    @property
    def current(self) -> Ints:
        lengths = (self.states != NO_STATE).sum(axis=1)
        return np.asarray(self.states[np.arange(len(lengths)), lengths - 1])

    def history(self, subject: int, landmark: float) -> History:
        own = self.states[subject] != NO_STATE
        states, times = self.states[subject, own], self.times[subject, own]
        return History(tuple(states.tolist()), tuple(times.tolist()), landmark)


class RiskCalculator:
    """Risks of entry between `landmark` and each of the increasing `times`.

    Profiles are interpolated if solving them is estimated to take over `seconds_each` a subject.
    """

    def __init__(
        self,
        model: FittedModel,
        landmark: float,
        times: Floats,
        seconds_each: float,
        heartbeat: Callable[[], None],
    ) -> None:
        self._model, self._landmark, self._times = model, landmark, times
        self._seconds_each, self._heartbeat = seconds_each, heartbeat
        self._may_approximate, self._approximated = True, False

    def risks(self, frame: pd.DataFrame, paths: Paths) -> tuple[Floats, float]:
        """Shape (subjects, states, times); and the largest error among those checked, or 0."""
        self._may_approximate, self._approximated = True, False
        risks = self._of_subjects(frame, paths)
        if not self._approximated:
            return risks, 0.0
        self._may_approximate = False
        rows = stream(0, "risks").permutation(len(frame))[:CHECKED]
        exact = self._of_subjects(frame.iloc[rows], select(paths, rows))
        return risks, float(np.abs(exact - risks[rows]).max())

    def _of_subjects(self, frame: pd.DataFrame, paths: Paths) -> Floats:
        risks = np.empty((len(frame), len(self._model.graph.states), len(self._times)))
        for model, subjects in by_strata(self._model, frame):
            own_frame, own_paths = frame.iloc[subjects], select(paths, subjects)
            cure = self._cure(model, own_frame, own_paths)
            for start, rows in self._starts(model, own_paths):
                forecast = Forecast(model, start, self._times)
                risks[subjects[rows]] = self._from_start(forecast, own_frame.iloc[rows], cure[rows])
        return risks.round(DECIMALS)

    def _cure(self, model: FittedModel, frame: pd.DataFrame, paths: Paths) -> Floats:
        """Each subject's probability of cure at the landmark."""
        cure = np.zeros(len(frame))
        curable = np.flatnonzero(paths.curable & bool(model.estimates.cure))
        paths = select(paths, curable)
        groups = _equal_rows(np.hstack([paths.states, paths.times]))
        if len(groups) > MOST_PATHS:
            paths = replace(paths, times=self._rounded(paths.times))
            groups = _equal_rows(np.hstack([paths.states, paths.times]))
        for group in groups:
            history = paths.history(group[0], self._landmark)
            for rows in (curable[group[part]] for part in chunks(len(group), 4)):
                self._heartbeat()
                cure[rows] = cure_probability(_scenarios(model, frame.iloc[rows]), history)
        return cure

    def _starts(self, model: FittedModel, paths: Paths) -> Iterator[tuple[History, Ints]]:
        """Each current state and, where it matters, time of arrival, with its subjects."""
        current = paths.current
        for state in np.unique(current).tolist():
            subjects = np.flatnonzero(current == state)
            arrivals = paths.times[subjects, -1]
            if not any(one.has_memory for one in model.hazards if one.source == state):
                arrivals = np.full(len(subjects), arrivals[0])
            elif len(np.unique(arrivals)) > MOST_ARRIVALS:
                arrivals = self._rounded(arrivals)
            for rows in _equal_rows(arrivals[:, None]):
                yield History((state,), (float(arrivals[rows[0]]),), self._landmark), subjects[rows]

    def _rounded(self, times: Floats) -> Floats:
        """Each time as the middle one of its class. Classes are both narrow and small."""
        self._approximated = True
        distinct, position = np.unique(times, return_inverse=True)
        shares = np.linspace(0, 1, TIME_CLASSES // 2, endpoint=False)
        evenly = np.searchsorted(distinct, distinct[0] + shares * np.ptp(distinct))
        edges = np.unique([*evenly, *(shares * len(distinct)).astype(int), 1, len(distinct)])
        middles = np.repeat(distinct[(edges[:-1] + edges[1:] - 1) // 2], np.diff(edges))
        return np.asarray(middles[position].reshape(times.shape))

    def _from_start(self, forecast: Forecast, frame: pd.DataFrame, cure: Floats) -> Floats:
        columns = pd.concat([frame.reset_index(drop=True), pd.Series(cure)], axis="columns")
        hashes = pd.util.hash_pandas_object(columns, index=False).to_numpy()
        _, first, profile = np.unique(hashes, return_index=True, return_inverse=True)
        frame, cure = frame.iloc[first], cure[first]  # distinct, and shuffled by their hashes
        solve = partial(self._solved, forecast, frame, cure)
        is_quick = len(frame) * cost_of(forecast).seconds < len(profile) * self._seconds_each
        if is_quick or len(frame) < 2 * FIRST_SAMPLE or not self._may_approximate:
            return solve(np.arange(len(frame)))[profile]
        self._approximated = True
        return interpolated(_predictors(forecast, frame, cure), solve)[profile]

    def _solved(self, forecast: Forecast, frame: pd.DataFrame, cure: Floats, rows: Ints) -> Floats:
        found = []
        for own in (rows[part] for part in batches(forecast, len(rows))):
            self._heartbeat()
            risks = forecast.risks(_scenarios(forecast.model, frame.iloc[own]), cure[own])
            found.append(risks.transpose(2, 0, 1))
        return np.concatenate(found)


def _scenarios(model: FittedModel, frame: pd.DataFrame) -> Scenarios:
    return Scenarios(CovariateProfiles(model, frame), model.parameters)


def _predictors(forecast: Forecast, frame: pd.DataFrame, cure: Floats) -> Floats:
    """The numbers on which each profile's risks smoothly depend: (profiles, predictors)."""
    model, found = forecast.model, []
    hazards = dict.fromkeys(one for solver in forecast.solvers for one in solver.problem.hazards)
    for rows in chunks(len(frame), 4):
        scenarios = _scenarios(model, frame.iloc[rows])
        columns = [logit(cure[rows]), *map(scenarios.typical_linear_predictor, hazards)]
        if model.population:
            ends = np.linspace(forecast.history.landmark, forecast.times[-1], 3)[:, None]
            expected = np.diff(scenarios.profiles.expected.since_birth(ends), axis=0)
            columns += list(np.log(expected + 1e-4))
        found.append(np.transpose(columns))
    return np.asarray(np.concatenate(found).clip(-50, 50))


def _equal_rows(table: Floats) -> list[Ints]:
    """The positions of each distinct row."""
    frame = pd.DataFrame(table)
    return [np.asarray(rows) for rows in frame.groupby(list(frame.columns)).indices.values()]
