"""What a fit with a life table predicts besides occupancy: net survival, and what follows from it.

Each quantity is the solution of an ordinary occupancy problem with its hazards rearranged. See
"Predictions" in docs/methods/net-survival.md.
"""

from dataclasses import replace

import numpy as np
from scipy.special import logit

from curelib.base.arrays import Floats
from curelib.predict.answer import Curves
from curelib.predict.fitted import FittedModel, Scenarios
from curelib.predict.forecast import Forecast, mixed_over_cure
from curelib.predict.history import History
from curelib.predict.occupancy import OccupancyProblem
from curelib.result.parts import finite

CURED = 0.95  # the probability of cure that counts as cure, for `time_to_cure`
HORIZON = 150.0  # years; a time to cure or a median beyond this is reported as none
EARLIEST = 1e-5  # of the horizon: the first of the times that are searched
SEARCH_TIMES, FEWER_SEARCH_TIMES = 200, 60
QUANTITIES = 6  # net survival, two crude probabilities, life lost, and two durations


def forecast_type(model: FittedModel) -> type[Forecast]:
    return RelativeForecast if model.population_hazards else Forecast


class RelativeForecast(Forecast):
    """Adds rows to `values`. A duration is repeated at every time, and is NaN if there is none."""

    def __init__(
        self,
        model: FittedModel,
        history: History,
        times: Floats,
        resolution: float = 1.0,
        with_matrix: bool = False,
    ) -> None:
        super().__init__(model, history, times, resolution, with_matrix)
        assert model.population
        self._all_cause_rows = self.shape[0]
        self.shape = (self.shape[0] + QUANTITIES, len(times))
        self.size = self.shape[0] * self.shape[1]
        self._horizon = HORIZON / model.population.unit

        problems = self._problems(history.start, times)
        net = {cured: _without_population(problem) for cured, problem in problems.items()}
        self._net = self._solve(net)
        self._by_cause = self._solve({key: _split(each) for key, each in problems.items()})
        self._general = self._solve({False: self._in_the_population(problems[False])})[False]
        # Steps make a fine search erratic, and hazards with memory make it slow.
        is_plain = all(one.is_smooth and not one.has_memory for one in net[False].hazards)
        count = SEARCH_TIMES if is_plain else FEWER_SEARCH_TIMES
        self._searched = self._horizon * np.geomspace(EARLIEST, 1.0, count)
        uncured = replace(net[False], times=history.landmark + self._searched)
        self._uncured = self._solve({False: uncured} if model.estimates.cure else {})

    def _in_the_population(self, problem: OccupancyProblem) -> OccupancyProblem:
        """The survival of someone like the patient, but without the disease."""
        death = self.model.population_hazards[0]
        own = replace(death, source=problem.start.state, target=self.states)
        return replace(problem, hazards=[own], states=self.states + 1)

    @property
    def ceiling(self) -> Floats:
        ceiling = super().ceiling
        ceiling[-3] = self.times - self.history.landmark
        ceiling[-2:] = self._horizon
        return ceiling

    def _values_in_stratum(self, scenarios: Scenarios) -> Floats:
        all_cause = super()._values_in_stratum(scenarios)
        living, state = self._living, self.history.start.state
        cure = all_cause[0, 0]
        net = {key: one.run(scenarios).occupancy[living].sum(0) for key, one in self._net.items()}
        entries = {key: one.run(scenarios).entries for key, one in self._by_cause.items()}
        deaths = mixed_over_cure(entries, cure)
        lived = all_cause[2 + self.states : 2 + 2 * self.states][living].sum(axis=0)
        expected = self._general.run(scenarios).length_of_stay[state] * living[state]
        rows = np.broadcast_arrays(
            mixed_over_cure(net, cure),
            deaths[:-1][~living].sum(axis=0),
            deaths[-1],
            expected - lived,
            self._time_to_cure(scenarios, cure),
            self._median_uncured(scenarios),
        )
        return np.vstack([all_cause, np.clip(rows, 0.0, self.ceiling[-QUANTITIES:, :, None])])

    def _time_to_cure(self, scenarios: Scenarios, cure: Floats) -> Floats:
        """How long the patient must stay where they are, for cure to be all but certain."""
        start, zero_tail = self.history.start, self.model.zero_tail
        if True not in self._net:
            return np.full(scenarios.size, np.nan)
        evidence = np.zeros((len(self._searched), scenarios.size))  # the log likelihood ratio
        for hazard in (one for one in self.model.hazards if one.source == start.state):
            clock = np.append(0.0, self._searched) + (start.landmark - hazard.origin(start.arrival))
            linear = scenarios.linear_predictor(hazard, np.array([start.arrival]))
            rises = scenarios.increments(hazard, clock[None], linear)[0].cumsum(axis=0)
            evidence += -rises if hazard.stored.cured else rises
        needed = logit(CURED) - logit(cure)
        found = np.where(needed > 0, first_reached(self._searched, evidence, needed), 0.0)
        if zero_tail is None or not self._living[start.state]:
            return found
        return np.asarray(np.fmin(found, zero_tail - start.landmark))

    def _median_uncured(self, scenarios: Scenarios) -> Floats:
        if not (self._uncured and self._living[self.history.start.state]):
            return np.full(scenarios.size, np.nan)
        survival = self._uncured[False].run(scenarios).occupancy[self._living].sum(axis=0)
        hazard = -np.log(np.maximum(survival, 1e-300))
        return first_reached(self._searched, hazard, np.full(scenarios.size, np.log(2)))

    def curves(self, values: Floats) -> Curves:
        all_cause, (net, excess, population, lost, to_cure, median) = np.split(
            values, [self._all_cause_rows]
        )
        added = {
            "net_survival": net.tolist(),
            "crude_death": {"excess": excess.tolist(), "population": population.tolist()},
            "life_lost": lost.tolist(),
            "time_to_cure": finite(to_cure[0]),
            "median_uncured": finite(median[0]),
        }
        return super().curves(all_cause).model_copy(update=added)


def _without_population(problem: OccupancyProblem) -> OccupancyProblem:
    return replace(problem, hazards=[one for one in problem.hazards if not one.is_population])


def _split(problem: OccupancyProblem) -> OccupancyProblem:
    """The problem with the population's deaths sent to an extra, last state."""
    hazards = [
        replace(one, target=problem.states) if one.is_population else one for one in problem.hazards
    ]
    return replace(problem, hazards=hazards, states=problem.states + 1)


@np.errstate(all="ignore")
def first_reached(times: Floats, curves: Floats, levels: Floats) -> Floats:
    """When each column of `curves`, a cumulative hazard, first reaches its level; NaN if never.

    Between the times it is taken as a power of time, which is exact for a Weibull hazard.

    Examples
    --------
    >>> times = np.array([1.0, 2.0, 4.0])
    >>> first_reached(times, np.tile(times[:, None] ** 2, 2), np.array([9.0, 20.0])).round(6)
    array([ 3., nan])
    """
    reached, columns = curves >= levels, np.arange(len(levels))
    after = np.maximum(reached.argmax(axis=0), 1)
    low, high = curves[after - 1, columns], curves[after, columns]
    as_power = np.log(levels / low) / np.log(high / low)
    share = np.where((low > 0) & (high > low), as_power, (levels - low) / (high - low))
    found = times[after - 1] * (times[after] / times[after - 1]) ** share
    return np.where(reached.any(axis=0), found, np.nan)
