"""The parameters that imputations are drawn from, and the likelihood of completed histories."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from curelib.base.arrays import Floats
from curelib.estimators.monte_carlo.covariates import Regressions
from curelib.estimators.monte_carlo.smoothed_baseline import SmoothedBaseline
from curelib.hazards.fitted import StepBaseline
from curelib.likelihood.fitted_hazards import hazard_of_spells
from curelib.likelihood.observations import Observations
from curelib.likelihood.rows import SpellRows, observed_rows
from curelib.likelihood.snapshot import ParameterSnapshot
from curelib.likelihood.structure import ModelStructure
from curelib.likelihood.terms import HazardSpec


@dataclass(frozen=True)
class ImputationParameters:
    values: Floats  # the parameters as reported; NaN for one without an estimate
    baselines: Mapping[str, tuple[Floats, Floats, Floats]]  # Cox: times, jumps and events
    regressions: Regressions

    @property
    def snapshot(self) -> ParameterSnapshot:
        steps = self.baselines.items()
        return ParameterSnapshot(
            self.values, {name: (times, jumps.cumsum()) for name, (times, jumps, _) in steps}
        )


class HistoryLikelihood:
    """The likelihood at fixed parameters. Unlike a block, it can take times that it has not seen.

    With `smooth`, Cox baselines are spread out, so that an event can fall between their jumps.
    """

    def __init__(
        self, structure: ModelStructure, parameters: ImputationParameters, smooth: bool
    ) -> None:
        self._structure = structure
        self._values = parameters.values
        self._baselines = {
            name: SmoothedBaseline(*steps, self._last_seen(name))
            if smooth
            else StepBaseline(*steps[:2])
            for name, steps in parameters.baselines.items()
        }

    @np.errstate(all="ignore")
    def log_likelihood(self, observations: Observations) -> Floats:
        """Each subject's log-likelihood, over both cure statuses; -inf if it is impossible."""
        size, terms = observations.cohort.size, self._structure.terms
        statuses = observations.statuses(observations.cohort.weights)
        by_status = np.zeros((2, size))
        for spec in terms.specs:
            is_shared = spec.transition.cure_effect == "none"
            if not (is_shared and spec.cured):
                rows = observed_rows(spec, observations, np.ones(size, bool))
                by_row = self._by_row(spec, rows, observations)
                status = slice(None) if is_shared else int(spec.cured)
                by_status[status] += np.bincount(rows.subject, by_row, size)
        uncured, cured = by_status
        if terms.cure:
            design = observations.cure_patterns()
            values = np.nan_to_num(self._values[list(terms.cure)])
            logit = design.per_row(values[0] + design.matrix @ values[1:])
            uncured = _log_add(
                np.where(statuses.may_be_uncured, uncured, -np.inf),
                np.where(statuses.may_be_cured, cured + logit, -np.inf),
            ) - _log_add(logit, np.zeros(1))
        return np.where(np.isfinite(uncured), uncured, -np.inf)

    def _by_row(self, spec: HazardSpec, rows: SpellRows, observations: Observations) -> Floats:
        events = np.flatnonzero(rows.event)
        hazard = hazard_of_spells(
            self._structure, spec, self._values, self._baselines, observations, rows.spell
        )
        if hazard is None:
            return np.where(rows.event, -np.inf, 0.0)
        total = -hazard.between(rows.entry, rows.exit)
        total[events] += hazard.of_rows(events).log_hazard(rows.exit[events])
        return total

    def _last_seen(self, baseline: str) -> float:
        observations = self._structure.observations
        specs = (spec for group in self._structure.groups for spec in group.specs)
        exits = [
            observations.spells(spec.transition).exit[
                observations.strata(spec.transition)[spec.stratum]
            ]
            for spec in specs
            if spec.baseline == baseline
        ]
        return float(np.concatenate(exits).max())


def _log_add(first: Floats, second: Floats) -> Floats:
    """log(exp(first) + exp(second)), several times faster than `np.logaddexp`."""
    return np.maximum(first, second) + np.log1p(np.exp(-np.abs(first - second)))
