"""A stored fit as functions of covariates and parameters.

Arrays end in a batch axis that runs over every pair of a parameter vector and a row of
covariates, the rows changing fastest.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit

from curelib.base.arrays import Floats, Ints
from curelib.hazards.families import HazardFamily, family
from curelib.result.document import Baseline, Estimates, Hazard, LinearPredictor, ResultDocument
from curelib.spec.design import Design
from curelib.spec.formula import ENTRY_TIME
from curelib.spec.graph import Graph, reached_from

ROUNDING = 1e-11  # relative: a time reached by arithmetic still counts as that of its jump
LARGEST_INCREMENT = 1e9  # a larger rise in cumulative hazard is as certain a move, but overflows
LARGEST_LOG_RISK = 300.0


@dataclass(frozen=True)
class ParameterDraws:
    """One or more values of everything that was estimated, a column for each."""

    coefficients: Floats
    jumps: Floats  # of all the step baselines, one after another

    def beside(self, other: "ParameterDraws") -> "ParameterDraws":
        return ParameterDraws(
            np.hstack([self.coefficients, other.coefficients]), np.hstack([self.jumps, other.jumps])
        )


@dataclass(frozen=True, eq=False)
class TransitionHazard:
    """One hazard, placed in the state graph."""

    hazard: Hazard
    baseline: Baseline
    source: int
    target: int
    reset: bool
    uses_entry_time: bool
    family: HazardFamily | None  # None for steps
    breaks: Floats  # on its own clock: the times of its jumps, or its piecewise cuts
    jumps: slice  # its rows of Parameters.jumps

    @property
    def is_smooth(self) -> bool:
        return self.family is not None

    @property
    def is_curved(self) -> bool:
        """Whether the hazard changes between its breaks."""
        return self.baseline.family not in ("cox", "exponential", "piecewise")

    @property
    def has_memory(self) -> bool:
        """Whether the hazard depends on when its state was entered."""
        return self.uses_entry_time or (self.reset and self.baseline.family != "exponential")

    @property
    def slack(self) -> float:
        """How far before a jump a time may lie and still have reached it."""
        return 0.0 if self.is_smooth else ROUNDING * float(self.breaks.max(initial=0.0))

    def origin(self, arrival: Floats | float) -> Floats:
        """The time at which its clock reads zero."""
        return np.asarray(arrival * self.reset)


class FittedModel:
    """The hazards and cure model of a fit, indexed for evaluation."""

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
        self.edges = [self._edge(hazard) for hazard in estimates.hazards]

    @classmethod
    def of(cls, document: ResultDocument) -> "FittedModel":
        # Some methods ignore the model's cure section.
        model = (
            document.model if document.cure else document.model.model_copy(update={"cure": None})
        )
        return cls(document, model.graph, document.provenance.options.group)

    @cached_property
    def variables(self) -> list[str]:
        """The covariates that a prediction needs."""
        names = [name for design in self.estimates.designs for name in design.variables]
        return [name for name in dict.fromkeys([*names, self.group]) if name and name != ENTRY_TIME]

    def edges_from(self, state: int, cured: bool) -> list[TransitionHazard]:
        """The hazards that someone now in `state` can still meet."""
        own = [edge for edge in self.edges if edge.hazard.cured == cured]
        ahead = {state} | reachable(own, state)
        return [edge for edge in own if edge.source in ahead]

    def _edge(self, hazard: Hazard) -> TransitionHazard:
        transition = self.graph.transition(hazard.transition)
        baseline = self.estimates.baselines[hazard.baseline]
        cuts = baseline.knots if baseline.family == "piecewise" else []
        return TransitionHazard(
            hazard,
            baseline,
            transition.source,
            transition.target,
            reset=transition.clock == "reset" and self.estimates.declaration.honours_reset_clock,
            uses_entry_time=ENTRY_TIME in self.estimates.designs[hazard.predictor.design].variables,
            family=None if baseline.steps else family(baseline.family, baseline.knots),
            breaks=np.array(baseline.steps.times if baseline.steps else cuts, dtype=float),
            jumps=self.jump_rows[hazard.baseline],
        )


def reachable(edges: list[TransitionHazard], state: int) -> frozenset[int]:
    return reached_from(state, [(edge.source, edge.target) for edge in edges])


class CovariateProfiles:
    """Rows of covariates, and their design matrices, each made once."""

    def __init__(self, model: FittedModel, frame: pd.DataFrame) -> None:
        self.model = model
        self.frame = frame
        self._matrices: dict[tuple[int, bytes], Floats] = {}

    def __len__(self) -> int:
        return len(self.frame)

    def matrix(self, number: int, arrivals: Floats) -> Floats:
        """(arrivals, rows, terms); the first axis has length 1 if `entry_time` is not used."""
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
        _ = self.groups

    def typical_matrix(self, number: int) -> Floats:
        """(rows, terms) at an entry time that the design is sure to accept."""
        typical = self.model.estimates.designs[number].typical.get(ENTRY_TIME, 0.0)
        return np.asarray(self.matrix(number, np.array([float(typical)]))[0])


class ModelBatch:
    """A fitted model at each pair of a parameter vector and a profile."""

    def __init__(self, profiles: CovariateProfiles, parameters: ParameterDraws) -> None:
        self.model = profiles.model
        self.profiles = profiles
        self.parameters = parameters
        self.draws = parameters.coefficients.shape[1]
        self.size = self.draws * len(profiles)

    def prior_cure(self) -> Floats:
        """The probability of cure given the covariates alone."""
        cure = self.model.estimates.cure
        if cure is None:
            return np.zeros(self.size)
        return np.asarray(expit(self._linear(cure.predictor, np.zeros(1))[0]))

    def predictor(self, edge: TransitionHazard, arrivals: Floats) -> Floats:
        """An edge's linear predictor after entering its state at each time: (arrivals, batch)."""
        linear = self._linear(edge.hazard.predictor, arrivals)
        linear = np.clip(linear, -LARGEST_LOG_RISK, LARGEST_LOG_RISK)
        if edge.hazard.group:
            others = self.profiles.groups != self.model.groups.index(edge.hazard.group)
            linear[:, np.tile(others, self.draws)] = -np.inf
        return np.broadcast_to(linear, (len(arrivals), self.size))

    def increments(self, edge: TransitionHazard, clock: Floats, predictor: Floats) -> Floats:
        """The rise of the cumulative hazard along each row of `clock`: (rows, times - 1, batch).

        Row i has the linear predictor `predictor[i]`. A spline that dips gives zero.
        """
        linear = predictor.reshape(len(clock), 1, self.draws, -1)
        if edge.family is None:
            cumulative = np.pad(self.parameters.jumps[edge.jumps].cumsum(axis=0), ((1, 0), (0, 0)))
            reached = np.searchsorted(edge.breaks, clock + edge.slack, side="right")
            rises = np.diff(cumulative[reached], axis=1)[..., None] * np.exp(linear)
        else:
            curves = [
                edge.family.cumulative_hazard(values, clock[..., None], linear[:, :, draw])
                for draw, values in enumerate(self._family_parameters(edge))
            ]
            with np.errstate(invalid="ignore"):  # infinity less infinity; `fmin` caps the NaN
                rises = np.diff(np.stack(curves, axis=2), axis=1)
            rises = np.maximum(np.fmin(rises, LARGEST_INCREMENT, out=rises), 0.0, out=rises)
        return rises.reshape(len(clock), -1, self.size)

    def log_hazard(self, edge: TransitionHazard, clock: float, predictor: Floats) -> Floats:
        """The log of a smooth hazard at one time, given its linear predictor: (batch,)."""
        assert edge.family is not None
        pairs = zip(self._family_parameters(edge), predictor.reshape(self.draws, -1), strict=True)
        return np.concatenate([edge.family.log_hazard(one, [clock], lp) for one, lp in pairs])

    def _family_parameters(self, edge: TransitionHazard) -> Floats:
        return self.parameters.coefficients[edge.baseline.parameters].T

    def _linear(self, predictor: LinearPredictor, arrivals: Floats) -> Floats:
        values = self.parameters.coefficients
        columns = self.profiles.matrix(predictor.design, arrivals) - predictor.centre
        linear = columns @ values[predictor.coefficients] + values[predictor.shifts].sum(axis=0)
        return np.asarray(linear.mT.reshape(len(linear), self.size))
