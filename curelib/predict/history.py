"""A patient's path up to the landmark, and what it says about cure."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import expit

from curelib.base.arrays import Floats
from curelib.base.errors import field_error
from curelib.predict.fitted import Scenarios, TransitionHazard
from curelib.predict.occupancy import StartingState
from curelib.spec.base import suggestion
from curelib.spec.graph import Graph
from curelib.spec.query import Arrival

FEWEST_NEIGHBOURS = 10
DECISIVE = 1e12  # stands in for an infinite log likelihood ratio


@dataclass(frozen=True)
class History:
    """The states that a patient has entered, with their times, as known at the `landmark`."""

    states: tuple[int, ...]
    times: tuple[float, ...]
    landmark: float

    @classmethod
    def checked(
        cls, graph: Graph, arrivals: Sequence[Arrival], landmark: float | None, prefix: str = ""
    ) -> "History":
        """Refuse a path that the model does not allow. `prefix` leads the field names."""
        arrivals = arrivals or [Arrival(state=graph.states[0], time=0.0)]
        for number, key, text in _path_errors(graph, arrivals):
            raise field_error(f"{prefix}history.{number}.{key}", text)
        last = arrivals[-1].time
        if landmark is not None and landmark < last:
            raise field_error(
                f"{prefix}landmark",
                f"{landmark:g} is before the history's last time, {last:g}. "
                "Move the landmark, or shorten the history.",
            )
        return cls(
            tuple(graph.states.index(arrival.state) for arrival in arrivals),
            tuple(arrival.time for arrival in arrivals),
            last if landmark is None else landmark,
        )

    @property
    def start(self) -> StartingState:
        return StartingState(self.states[-1], self.times[-1], self.landmark)

    def followed_until(self, graph: Graph) -> float:
        """The end of follow-up for the non-cure states, which an absorbing state cuts short."""
        return self.times[-1] if graph.is_absorbing(self.states[-1]) else self.landmark


def _path_errors(graph: Graph, arrivals: Sequence[Arrival]) -> Iterator[tuple[int, str, str]]:
    for number, arrival in enumerate(arrivals):
        if arrival.state not in graph.states:
            hint = suggestion(arrival.state, graph.states)
            yield number, "state", f"{arrival.state!r} is not one of the model's states.{hint}"
    if graph.non_cure_states and (arrivals[0].state, arrivals[0].time) != (graph.states[0], 0):
        text = f"cure depends on the whole history; begin it with {graph.states[0]!r} at time 0."
        yield 0, "state" if arrivals[0].state != graph.states[0] else "time", text
    names = {transition.name for transition in graph.transitions}
    for number, (before, after) in enumerate(pairwise(arrivals), start=1):
        if f"{before.state}->{after.state}" not in names:
            text = (
                f"the model has no transition {before.state}->{after.state}; correct the history."
            )
            yield number, "state", text
        if after.time < before.time:
            yield number, "time", f"{after.time:g} is before {before.time:g}; list states in order."


def cure_by_rule(scenarios: Scenarios, state: int, landmark: float) -> float | None:
    """1 if the zero tail implies cure, 0 if the state rules it out, and otherwise None."""
    cure = scenarios.model.estimates.cure
    if cure is None or state not in scenarios.model.graph.cured_states:
        return 0.0
    tail = scenarios.model.zero_tail
    return 1.0 if tail is not None and landmark > tail else None


def cure_probability(scenarios: Scenarios, history: History) -> Floats:
    """P(cured | covariates, history), by the likelihood that the model was fitted with."""
    graph, states = scenarios.model.graph, history.states
    last = graph.move_name(*states[-2:]) if len(states) > 1 else None
    died = any(one.name == last for one in graph.population_transitions)
    telling = states[:-1] if died else states  # the cured die at the population's rate too
    if not graph.cured_states.issuperset(telling):
        return np.zeros(scenarios.size)
    if (settled := cure_by_rule(scenarios, telling[-1], history.followed_until(graph))) is not None:
        return np.full(scenarios.size, settled)
    evidence = np.zeros(scenarios.size)  # the log likelihood ratio, cured to not cured
    ends, targets = (*history.times[1:], history.landmark), (*history.states[1:], None)
    for state, arrival, end, target in zip(
        history.states, history.times, ends, targets, strict=True
    ):
        hazards = [hazard for hazard in scenarios.model.hazards if hazard.source == state]
        for hazard in hazards if end > arrival else ():
            clock = np.array([[arrival, end]]) - hazard.origin(arrival)
            rise = scenarios.increments(
                hazard, clock, scenarios.linear_predictor(hazard, np.array([arrival]))
            )[0, 0]
            evidence += -rise if hazard.stored.cured else rise
        taken = {
            hazard.stored.cured: hazard
            for hazard in hazards
            if hazard.target == target and hazard.stored.period.holds(end - hazard.origin(arrival))
        }
        with np.errstate(invalid="ignore"):  # a move that neither group makes tells nothing
            logs = [_log_hazard(scenarios, taken, cured, arrival, end) for cured in (True, False)]
            if died and target == states[-1]:
                logs = [np.logaddexp(one, scenarios.log_population_hazard(end)) for one in logs]
            ratio = logs[0] - logs[1]
        evidence += np.nan_to_num(ratio, posinf=DECISIVE, neginf=-DECISIVE)
    return np.asarray(expit(scenarios.cure_log_odds() + evidence))


def _log_hazard(
    scenarios: Scenarios,
    taken: dict[bool, TransitionHazard],
    cured: bool,
    arrival: float,
    time: float,
) -> Floats:
    """The log hazard of a move, without any factor that both cure statuses share."""
    if cured not in taken:
        return np.full(scenarios.size, -np.inf)
    hazard = taken[cured]
    predictor = scenarios.linear_predictor(hazard, np.array([arrival]))
    clock = time - float(hazard.origin(arrival))
    if hazard.is_smooth:
        return scenarios.log_hazard(hazard, clock, predictor)
    if len({other.stored.baseline for other in taken.values()}) == 1:
        return np.asarray(predictor[0])
    # Separate step baselines have no value between jumps, so compare them over nearby jumps.
    jumps = np.unique(np.concatenate([other.breaks for other in taken.values()]))
    if not len(jumps):
        return np.full(scenarios.size, -np.inf)
    count = max(FEWEST_NEIGHBOURS, round(len(jumps) ** 0.5))
    near = np.sort(np.argsort(np.abs(jumps - clock), kind="stable")[:count])
    window = np.array([[np.append(-1.0, jumps)[near[0]], jumps[near[-1]]]])
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(scenarios.increments(hazard, window, predictor)[0, 0]))
