"""Everything that an imputation is drawn from, and the likelihood of completed histories there."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from curelib.base.arrays import Floats
from curelib.estimators.monte_carlo.baselines import Smoothed, Stepped
from curelib.estimators.monte_carlo.covariates import Regressions
from curelib.likelihood.likelihood import ParameterSnapshot
from curelib.likelihood.observations import Observations
from curelib.likelihood.structure import HazardGroup, ModelStructure
from curelib.likelihood.terms import HazardSpec


@dataclass(frozen=True)
class ImputationParameters:
    values: Floats  # as reported; NaN where there is none
    baselines: Mapping[str, tuple[Floats, Floats, Floats]]  # Cox: times, jumps and events
    regressions: Regressions

    @property
    def snapshot(self) -> ParameterSnapshot:
        steps = self.baselines.items()
        return ParameterSnapshot(
            self.values, {name: (times, up.cumsum()) for name, (times, up, _) in steps}
        )


class HistoryLikelihood:
    """The likelihood at fixed parameters. Unlike a block, it can take times that it has not seen.

    With `smooth`, Cox baselines are spread out, so that an event can fall between their jumps.
    """

    def __init__(
        self, structure: ModelStructure, parameters: ImputationParameters, smooth: bool
    ) -> None:
        self._structure = structure
        self._parameters = parameters
        self._values = np.nan_to_num(parameters.values)
        self._groups = {spec: group for group in structure.groups for spec in group.specs}
        self._baselines = {
            name: Smoothed(*steps, self._last_seen(name)) if smooth else Stepped(*steps[:2])
            for name, steps in parameters.baselines.items()
        }

    @np.errstate(all="ignore")
    def log_likelihood(self, observations: Observations) -> Floats:
        """Of each subject, summed over the cure statuses; -inf for an impossible history."""
        size, terms = observations.cohort.size, self._structure.terms
        statuses = observations.statuses(observations.cohort.weights)
        by_status = np.zeros((2, size))
        for spec in terms.specs:
            is_shared = spec.transition.cure_effect == "none"
            if not (is_shared and spec.cured):
                subject = observations.spells(spec.transition).subject
                rows = slice(None) if is_shared else int(spec.cured)
                by_status[rows] += np.bincount(subject, self._by_spell(spec, observations), size)
        uncured, cured = by_status
        if terms.cure:
            design, values = observations.cure_patterns(), self._values[list(terms.cure)]
            logit = design.per_row(values[0] + design.matrix @ values[1:])
            uncured = _log_add(
                np.where(statuses.may_be_uncured, uncured, -np.inf),
                np.where(statuses.may_be_cured, cured + logit, -np.inf),
            ) - _log_add(logit, np.zeros(1))
        return np.where(np.isfinite(uncured), uncured, -np.inf)

    def _by_spell(self, spec: HazardSpec, observations: Observations) -> Floats:
        transition = spec.transition
        spells = observations.spells(transition)
        events = np.flatnonzero(spells.to == transition.target)
        if not self._has_hazard(spec):
            return np.where(spells.to == transition.target, -np.inf, 0.0)
        design = observations.patterns(transition)
        linear = design.per_row(self._predictor(spec, self._groups[spec], design.matrix))
        late = np.flatnonzero(spells.entry > 0)
        if family := self._structure.baseline_specs[transition.name].family:
            own = self._values[list(spec.baseline_parameters)]
            total = -family.cumulative_hazard(own, spells.exit, linear)
            total[late] += family.cumulative_hazard(own, spells.entry[late], linear[late])
            total[events] += family.log_hazard(own, spells.exit[events], linear[events])
            return total
        baseline = self._baselines[spec.baseline]
        total = -baseline.cumulative(spells.exit)
        total[late] += baseline.cumulative(spells.entry[late])
        total *= np.exp(linear)
        total[events] += baseline.log_hazard(spells.exit[events]) + linear[events]
        return total

    def _has_hazard(self, spec: HazardSpec) -> bool:
        own = self._parameters.values[list(spec.baseline_parameters)]
        fitted = not np.isnan(own).all() or spec.baseline in self._baselines
        return fitted and spec in self._groups

    def _predictor(self, spec: HazardSpec, group: HazardGroup, matrix: Floats) -> Floats:
        """A Cox baseline is that of the centre of its columns."""
        values, columns = self._values, group.columns
        offset = values[list(spec.shifts)].sum()
        if not spec.baseline_parameters:
            used = [each in spec.columns for each in columns.parameters]
            offset -= (values[columns.parameters] * columns.centre) @ used
        predictor: Floats = matrix @ values[list(spec.columns)] + offset
        return predictor

    def _last_seen(self, baseline: str) -> float:
        transitions = (each.transition for each in self._groups if each.baseline == baseline)
        exits = [self._structure.observations.spells(transition).exit for transition in transitions]
        return float(np.concatenate(exits).max())


def _log_add(first: Floats, second: Floats) -> Floats:
    """As `np.logaddexp`, which is several times slower."""
    return np.maximum(first, second) + np.log1p(np.exp(-np.abs(first - second)))
