"""Panel data as distinct intervals between visits, and the parameters of each intensity."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.sparse.csgraph import shortest_path

from curelib.base.arrays import Bools, Floats, Ints, sums_by
from curelib.base.errors import InputError
from curelib.data.cohort import Cohort
from curelib.estimators.panel.likelihood import Intensity, PanelLikelihood, VisitPairs
from curelib.estimators.regression import ScaledDesign
from curelib.hazards.families import family
from curelib.hazards.newton import BOUND, Penalty
from curelib.spec.design import Design
from curelib.spec.graph import Transition
from curelib.spec.model import ModelSpec


@dataclass(frozen=True)
class IntensitySpec:
    """One transition's parameters: those of its baseline, then one for each estimable column."""

    transition: Transition
    baseline_terms: tuple[str, ...]
    regressors: ScaledDesign
    intensity: Intensity

    @property
    def terms(self) -> list[str]:
        return [*self.baseline_terms, *self.regressors.design.terms]

    @property
    def jacobian(self) -> Floats:
        """The derivative of the reported terms in theta; an omitted term has a row of zeros."""
        columns, size = self.regressors.columns, len(self.baseline_terms)
        slopes = np.eye(len(self.regressors.design.terms))[:, columns.parameters] / columns.scale
        jacobian: Floats = block_diag(np.eye(size), slopes)
        jacobian[0, size:] = -columns.centre / columns.scale
        return jacobian

    def per_parameter(self, for_baseline: float, by_column: Floats) -> Floats:
        """One value repeated for the baseline's parameters, then a value for each column."""
        return np.append(np.full(len(self.baseline_terms), for_baseline), by_column)


class PanelStructure:
    """The intervals of a cohort, and the conversion between working and reported parameters.

    The working parameters, theta, are zero at the crude rates and free of the data's units.
    """

    def __init__(self, cohort: Cohort, model: ModelSpec) -> None:
        visits, graph = cohort.visits, model.graph
        assert visits is not None
        self._states = len(graph.states)
        links = graph.direct_moves()
        self._distances = shortest_path(links)

        same_subject = np.diff(visits.subject) == 0
        pair = np.flatnonzero(same_subject & (links.sum(axis=1) > 0)[visits.state[:-1]])
        if not len(pair):
            raise InputError("No subject has two visits. Check `data.id` and `data.time`.")
        self._subject = visits.subject[pair]
        start, end = visits.time[pair], visits.time[pair + 1]
        states = visits.state[pair], visits.state[pair + 1]
        self.pairs = np.zeros_like(links, np.intp)  # counts, by first and second state
        np.add.at(self.pairs, states, 1)
        self._exposure = np.bincount(states[0], end - start, self._states)

        cuts = np.unique([cut for transition in graph.transitions for cut in transition.cuts])
        edges = np.concatenate([[-np.inf], cuts, [np.inf]])
        formulas = dict.fromkeys(transition.formula for transition in graph.transitions)
        self.designs = [Design.freeze(formula, cohort.covariates) for formula in formulas]
        names = list(dict.fromkeys(name for design in self.designs for name in design.variables))
        frame = cohort.covariates[names].iloc[visits.record[pair]]
        timing = (start, end) if len(cuts) else (end - start,)
        self._interval, example = _distinct([*states, *timing, *(frame[name] for name in names)])

        first, last = states[0][example], states[1][example]
        self._intervals = {
            "start_state": first,
            "end_state": last,
            "exact": np.isin(last, list(model.data.exactly_timed(graph))) & (first != last),
            "lengths": np.diff(np.clip(edges, start[example, None], end[example, None]), axis=1),
            "last_period": np.searchsorted(cuts, end[example]),
            "row": np.arange(len(example)),
        }
        regressors = {
            each.formula: ScaledDesign.of(each, frame.iloc[example]) for each in self.designs
        }
        self.intensity_specs: list[IntensitySpec] = []
        for transition in graph.transitions:
            self.intensity_specs.append(
                self._intensity_spec(transition, regressors[transition.formula], edges[1:])
            )

        self.penalty = Penalty(
            np.concatenate(
                [
                    spec.per_parameter(
                        0.0, np.full_like(spec.regressors.bound, spec.transition.ridge)
                    )
                    for spec in self.intensity_specs
                ]
            ),
            np.concatenate(
                [spec.per_parameter(BOUND, spec.regressors.bound) for spec in self.intensity_specs]
            ),
        )
        self.inflation: Floats = np.square(np.divide(self.penalty.bound, BOUND))
        self.jacobian: Floats = block_diag(*(spec.jacobian for spec in self.intensity_specs))
        self.estimable: Bools = np.count_nonzero(self.jacobian, axis=1) > 0
        self._offsets = np.concatenate(
            [np.eye(len(spec.terms))[0] * spec.intensity.offset for spec in self.intensity_specs]
        )

    def likelihood(self, frequency: Floats) -> PanelLikelihood:
        weight = sums_by(self._interval, frequency[self._subject], len(self._intervals["row"]))
        return PanelLikelihood(
            VisitPairs(**self._intervals, weight=weight),
            [spec.intensity for spec in self.intensity_specs],
            self._states,
            int(self._distances[np.isfinite(self._distances)].max()),
        )

    def to_reported(self, theta: Floats) -> Floats:
        return np.where(self.estimable, self._offsets + self.jacobian @ theta, np.nan)

    def from_reported(self, values: Floats) -> Floats:
        kept = self.estimable
        return np.linalg.solve(self.jacobian[kept], (values - self._offsets)[kept]).astype(float)

    def _intensity_spec(
        self, transition: Transition, regressors: ScaledDesign, period_ends: Floats
    ) -> IntensitySpec:
        terms = family(transition.baseline, transition.cuts).parameter_names
        by_period = np.eye(len(terms))[np.searchsorted(transition.cuts, period_ends)]
        by_period[:, 0] = 1
        # As if each change of state had been one move, made at a visit.
        exposure = self._exposure[transition.source] or self._exposure.sum()
        crude = np.log((self.pairs[transition.source, transition.target] + 0.5) / exposure)
        first = self.intensity_specs[-1].intensity.parameters.stop if self.intensity_specs else 0
        own = slice(first, first + len(terms) + regressors.matrix.shape[1])
        intensity = Intensity(
            transition.source, transition.target, crude, by_period, regressors.matrix, own
        )
        return IntensitySpec(transition, terms, regressors, intensity)


def _distinct(columns: list[Floats | Ints | pd.Series]) -> tuple[Ints, Ints]:
    """Each row's combination of values as a number, and one row with each combination."""
    number = np.zeros(len(columns[0]), np.intp)
    for column in columns:
        codes, values = pd.factorize(column)
        number = pd.factorize(number * len(values) + codes)[0]
    return number, np.unique(number, return_index=True)[1]
