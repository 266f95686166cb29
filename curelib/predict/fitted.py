"""A stored fit as functions of covariates and parameters.

A profile is a row of covariates, a draw is a vector of parameters, and a scenario is one profile
under one draw. The last axis of an array runs over scenarios, with the profiles changing fastest.
"""

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from curelib.base.arrays import Floats, Ints
from curelib.data.population.expected import ExpectedMortality
from curelib.data.time_scale import TimeScale
from curelib.hazards.families import HazardFamily, family
from curelib.hazards.fitted import (
    FittedBaseline,
    FittedHazard,
    ParametricBaseline,
    StepBaseline,
    linear_predictor,
)
from curelib.predict.life_table import FittedPopulation
from curelib.result.document import Baseline, Estimates, Hazard, LinearPredictor, ResultDocument
from curelib.spec.design import Design
from curelib.spec.formula import ENTRY_TIME
from curelib.spec.graph import Graph, Transition, reached_from
from curelib.spec.strata import strata_formula

ROUNDING = 1e-11  # a computed time this near to a jump, relatively, counts as the jump's time
LARGEST_LOG_RISK = 300.0


@dataclass(frozen=True)
class ParameterDraws:
    """Vectors of all the estimated parameters, with a column for each draw."""

    coefficients: Floats
    jumps: Floats  # the jumps of all the step baselines, one baseline after another

    def beside(self, other: "ParameterDraws") -> "ParameterDraws":
        return ParameterDraws(
            np.hstack([self.coefficients, other.coefficients]), np.hstack([self.jumps, other.jumps])
        )


@dataclass(frozen=True, eq=False)
class TransitionHazard:
    """A stored hazard, with the states that it connects and the clock that it runs on.

    It is zero outside its period, so the periods of a transition simply compete with each other.
    """

    stored: Hazard
    baseline: Baseline
    source: int
    target: int
    reset: bool
    uses_entry_time: bool
    family: HazardFamily | None  # None for a step baseline
    breaks: Floats  # on its own clock: the times of its jumps, or its cuts and its period's ends
    jumps: slice  # its rows of `ParameterDraws.jumps`
    is_population: bool = False  # the life table's, which has no parameters

    @classmethod
    def of_population(cls, death: Transition, cured: bool) -> "TransitionHazard":
        nothing = LinearPredictor(design=0, coefficients=[], centre=[])
        return cls(
            Hazard(transition=death.name, cured=cured, baseline=-1, predictor=nothing),
            Baseline(name="population", family="piecewise"),
            death.source,
            death.target,
            reset=False,
            uses_entry_time=False,
            family=None,
            breaks=np.empty(0),  # they differ from patient to patient
            jumps=slice(0),
            is_population=True,
        )

    @property
    def is_smooth(self) -> bool:
        return self.family is not None or self.is_population

    @property
    def is_curved(self) -> bool:
        """Whether the hazard changes between its breaks."""
        return self.is_population or self.baseline.family not in ("cox", "exponential", "piecewise")

    @property
    def has_memory(self) -> bool:
        """Whether the hazard depends on when its state was entered."""
        return self.uses_entry_time or (self.reset and not self.is_constant)

    @property
    def is_constant(self) -> bool:
        return self.baseline.family == "exponential" and self.stored.period.is_whole

    @property
    def tolerance(self) -> float:
        """How far before a jump a time may lie and still have reached it."""
        return ROUNDING * self.baseline.steps.times[-1] if self.baseline.steps else 0.0

    def origin(self, arrival: Floats | float) -> Floats:
        """The time at which the hazard's clock reads zero, for a state entered at `arrival`."""
        return np.asarray(arrival * self.reset)


class FittedModel:
    """The hazards and cure model of a fit, indexed for evaluation.

    If it has `strata`, it lists the hazards of all, and only `in_strata` can be evaluated.
    """

    def __init__(self, estimates: Estimates, graph: Graph, group: str | None = None) -> None:
        self.estimates = estimates
        self.graph = graph
        self.groups = list(dict.fromkeys(one.group for one in estimates.hazards if one.group))
        self.group = group if self.groups else None  # the column whose levels have own hazards
        steps = [baseline.steps for baseline in estimates.baselines]
        sizes = [np.diff(one.cumulative_hazard if one else [], prepend=0.0) for one in steps]
        ends = np.cumsum([len(size) for size in sizes])
        self.jump_rows = [slice(end - len(one), end) for one, end in zip(sizes, ends, strict=True)]
        values = [coefficient.estimate or 0.0 for coefficient in estimates.coefficients]
        self.parameters = ParameterDraws(
            np.array(values)[:, None], np.concatenate([[], *sizes])[:, None]
        )
        self.hazards = [self._placed(stored) for stored in estimates.hazards]
        self.zero_tail = estimates.cure.zero_tail if estimates.cure else None
        designs = {design.formula: design for design in estimates.designs}
        columns = (transition.strata for transition in graph.transitions if transition.strata)
        self.strata = {name: designs[strata_formula(name)].levels[name] for name in columns}
        self._narrowed: dict[tuple[str, ...], FittedModel] = {}
        self.population = FittedPopulation.of(estimates)
        self.population_hazards = [
            TransitionHazard.of_population(death, cured)
            for death in (graph.population_transitions if self.population else ())
            for cured in self.cure_statuses(death.source)
        ]

    @classmethod
    def of(cls, document: ResultDocument) -> "FittedModel":
        # Some methods ignore the model's cure section.
        model = (
            document.model if document.cure else document.model.model_copy(update={"cure": None})
        )
        return cls(document, model.graph, document.provenance.options.group)

    def time_text(self, time: float) -> str:
        """A time for a message, with its unit if the fit is a whole result that names one."""
        fit = self.estimates
        scale = fit.time_scale if isinstance(fit, ResultDocument) else TimeScale()
        return scale.text_with_data_unit(time)

    @cached_property
    def variables(self) -> list[str]:
        """The covariates that a prediction needs."""
        names = [name for design in self.estimates.designs for name in design.variables]
        names += self.population.variables if self.population else ()
        return [name for name in dict.fromkeys([*names, self.group]) if name and name != ENTRY_TIME]

    def in_strata(self, levels: tuple[str, ...]) -> "FittedModel":
        """The model for subjects with these levels of the `strata`. It has the same parameters."""
        if levels not in self._narrowed:
            model = self._narrowed[levels] = copy.copy(self)
            model.strata, chosen = {}, dict(zip(self.strata, levels, strict=True))
            transitions = self.graph.transitions
            own = {each.name: chosen.get(each.strata or "") for each in transitions}
            model.hazards = [
                h for h in self.hazards if h.stored.stratum == own[h.stored.transition]
            ]
            if (cure := self.estimates.cure) and cure.zero_tails:
                model.zero_tail = cure.zero_tails[str(own[self.graph.non_cure_entries[0].name])]
        return self._narrowed[levels]

    @property
    def costliest(self) -> "FittedModel":
        """The model itself or, if it has strata, that of the ones with the most jumps."""
        if not self.strata:
            return self
        column = {each.name: each.strata for each in self.graph.transitions}
        work = {name: dict.fromkeys(levels, 0) for name, levels in self.strata.items()}
        for hazard in self.hazards:
            if name := column[hazard.stored.transition]:
                work[name][str(hazard.stored.stratum)] += 1 + len(hazard.breaks)
        return self.in_strata(tuple(max(own, key=own.__getitem__) for own in work.values()))

    def cure_statuses(self, state: int) -> tuple[bool, ...]:
        """The values of `cured` that someone in `state` can have."""
        can_be_cured = self.estimates.cure and state in self.graph.cured_states
        return (False, True) if can_be_cured else (False,)

    def typical_arrival(self, design: int) -> Floats:
        """A design's median `entry_time`, as an array of one time."""
        return np.array([float(self.estimates.designs[design].typical.get(ENTRY_TIME, 0.0))])

    def hazards_from(self, state: int, cured: bool) -> list[TransitionHazard]:
        """The hazards that someone now in `state` can still meet."""
        own = [one for one in self.hazards + self.population_hazards if one.stored.cured == cured]
        ahead = {state} | reachable(own, state)
        return [hazard for hazard in own if hazard.source in ahead]

    def _placed(self, stored: Hazard) -> TransitionHazard:
        transition = self.graph.transition(stored.transition)
        baseline = self.estimates.baselines[stored.baseline]
        period, jumps = stored.period, self.jump_rows[stored.baseline]
        if baseline.steps:
            first, last = np.searchsorted(baseline.steps.times, period.edges, "right").tolist()
            breaks = baseline.steps.times[first:last]
            jumps = slice(jumps.start + first, jumps.start + last)
        else:
            cuts = baseline.knots if baseline.family == "piecewise" else []
            breaks = sorted({*cuts, period.start, period.end} - {0.0, np.inf})
        return TransitionHazard(
            stored,
            baseline,
            transition.source,
            transition.target,
            reset=transition.clock == "reset" and self.estimates.declaration.honours_reset_clock,
            uses_entry_time=ENTRY_TIME in self.estimates.designs[stored.predictor.design].variables,
            family=None if baseline.steps else family(baseline.family, baseline.knots),
            breaks=np.array(breaks, dtype=float),
            jumps=jumps,
        )


def reachable(hazards: list[TransitionHazard], state: int) -> frozenset[int]:
    return reached_from(state, [(hazard.source, hazard.target) for hazard in hazards])


class CovariateProfiles:
    """Rows of covariates, with their design matrices cached."""

    def __init__(self, model: FittedModel, frame: pd.DataFrame) -> None:
        self.model = model
        self.frame = frame
        self._matrices: dict[tuple[int, bytes], Floats] = {}

    def __len__(self) -> int:
        return len(self.frame)

    def matrix(self, number: int, arrivals: Floats) -> Floats:
        """A design's matrix: (arrivals, profiles, terms), or (1, ...) without `entry_time`."""
        design = self.model.estimates.designs[number]
        timed = ENTRY_TIME in design.variables
        key = (number, arrivals.tobytes() if timed else b"")
        if key not in self._matrices:
            frame, count = self.frame, len(arrivals) if timed else 1
            if timed:
                frame = frame.iloc[np.tile(np.arange(len(self)), count)].reset_index(drop=True)
                earliest = ROUNDING * self.model.estimates.follow_up  # a formula may take its log
                frame[ENTRY_TIME] = np.repeat(np.maximum(arrivals, earliest), len(self))
            self._matrices[key] = design.matrix(frame).reshape(count, len(self), len(design.terms))
        return self._matrices[key]

    @cached_property
    def groups(self) -> Ints:
        """Each row's position in the model's groups."""
        name = self.model.group
        if name is None:
            return np.zeros(len(self), dtype=np.intp)
        levels = self.model.groups
        design = Design(formula=f"C(`{name}`)", terms=levels[1:], levels={name: levels})
        return (design.matrix(self.frame) @ np.arange(1, len(levels))).astype(np.intp)

    def check(self) -> None:
        """Raise `InputError` if a covariate is missing, or has a value that the fit cannot take."""
        for number in range(len(self.model.estimates.designs)):
            self.typical_matrix(number)
        _ = self.groups, self.model.population and self.expected

    @cached_property
    def expected(self) -> ExpectedMortality:
        assert self.model.population
        return self.model.population.expected(self.frame)

    def typical_matrix(self, number: int) -> Floats:
        """A design's matrix, (profiles, terms), at an entry time that it is sure to accept."""
        return np.asarray(self.matrix(number, self.model.typical_arrival(number))[0])


class Scenarios:
    """A fitted model evaluated for every profile under every parameter draw."""

    def __init__(self, profiles: CovariateProfiles, parameters: ParameterDraws) -> None:
        self.model = profiles.model
        self.profiles = profiles
        self.parameters = parameters
        self.draws = parameters.coefficients.shape[1]
        self.size = self.draws * len(profiles)

    def cure_log_odds(self) -> Floats:
        """The log odds of cure given the covariates alone; -inf in a model without cure."""
        cure = self.model.estimates.cure
        return self._linear(cure.predictor, np.zeros(1))[0] if cure else np.full(self.size, -np.inf)

    def typical_linear_predictor(self, hazard: TransitionHazard) -> Floats:
        """The linear predictor of each scenario, if the state was entered at the median time."""
        arrival = self.model.typical_arrival(hazard.stored.predictor.design)
        return np.asarray(self.linear_predictor(hazard, arrival)[0])

    def linear_predictor(self, hazard: TransitionHazard, arrivals: Floats) -> Floats:
        """The linear predictor for each time of entering the state: (arrivals, scenarios)."""
        assert not self.model.strata, "a hazard applies only within its stratum"
        if hazard.is_population:
            return np.zeros((len(arrivals), self.size))
        linear = self._linear(hazard.stored.predictor, arrivals)
        linear = np.clip(linear, -LARGEST_LOG_RISK, LARGEST_LOG_RISK)
        if hazard.stored.group:
            others = self.profiles.groups != self.model.groups.index(hazard.stored.group)
            linear[:, np.tile(others, self.draws)] = -np.inf
        return np.broadcast_to(linear, (len(arrivals), self.size))

    def increments(self, hazard: TransitionHazard, clock: Floats, linear: Floats) -> Floats:
        """The rise of the cumulative hazard along each row of `clock`: (rows, cells, scenarios).

        Row i has the linear predictor `linear[i]`.
        """
        if hazard.is_population:
            rises = np.diff(self.profiles.expected.since_birth(clock[..., None]), axis=1)
            return np.tile(np.maximum(rises, 0.0), self.draws)
        if hazard.is_smooth and not (period := hazard.stored.period).is_whole:
            clock = clock.clip(period.start, period.end)
        return self._fitted(hazard, linear).increments(clock).reshape(len(clock), -1, self.size)

    def log_hazard(self, hazard: TransitionHazard, clock: float, linear: Floats) -> Floats:
        """The log of a smooth hazard at one time, for each scenario."""
        return self._fitted(hazard, linear).log_hazard(np.array([clock])).ravel()

    @np.errstate(divide="ignore")
    def log_population_hazard(self, time: float) -> Floats:
        return np.tile(np.log(self.profiles.expected.hazard(np.array(time))), self.draws)

    def _fitted(self, hazard: TransitionHazard, linear: Floats) -> FittedHazard:
        baseline: FittedBaseline
        if hazard.family:
            values = self.parameters.coefficients[hazard.baseline.parameters]
            baseline = ParametricBaseline(hazard.family, values[..., None])
        else:
            jumps = self.parameters.jumps[hazard.jumps]
            baseline = StepBaseline(hazard.breaks, jumps[..., None], hazard.tolerance)
        return FittedHazard(baseline, linear.reshape(len(linear), self.draws, -1))

    def _linear(self, predictor: LinearPredictor, arrivals: Floats) -> Floats:
        values, matrix = (
            self.parameters.coefficients,
            self.profiles.matrix(predictor.design, arrivals),
        )
        slopes, shifts = values[predictor.coefficients], values[predictor.shifts]
        linear = linear_predictor(matrix, predictor.centre, slopes, shifts)
        return linear.mT.reshape(len(linear), self.size)
