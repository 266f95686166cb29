"""Cumulative incidence by group: in each, the EM without covariates, then Aalen-Johansen."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import linalg

from curelib.base.arrays import Floats, Ints, select
from curelib.base.progress import Progress, ProgressCallback
from curelib.data.cohort import Cohort
from curelib.estimators.base import Estimator, Replicate, transition_summaries
from curelib.estimators.curves import EstimatedCurve, curve_tables, curve_values
from curelib.estimators.missing_times.applicability import require_candidates, require_supported
from curelib.estimators.missing_times.candidates import at_first_candidates
from curelib.estimators.missing_times.estimator import MissingTimesEM
from curelib.estimators.nonparametric.aalen_johansen import INCIDENCE, AalenJohansen
from curelib.estimators.nonparametric.estimator import SubjectGroup
from curelib.likelihood.estimates import estimates_of, stored_steps
from curelib.predict.fitted import FittedModel
from curelib.predict.history import History
from curelib.predict.perturbations import perturbations_of
from curelib.predict.predictor import PatientPredictor
from curelib.result.document import Baseline, Estimates, Hazard, Uncertainty
from curelib.result.parts import all_bin_multipliers
from curelib.spec.design import Design
from curelib.spec.model import ModelSpec
from curelib.spec.notices import Notice
from curelib.spec.options import Options
from curelib.spec.query import Query

HEADING = replace(
    INCIDENCE,
    note="The probability that the first event is `to`, and has happened by each time. Missing "
    "times were spread by EM. Unless bootstrapped, se is by the delta method.",
)
FAILURES = ("not_converged", "not_a_maximum")
NO_GRAY_TEST = Notice(
    code="gray_test_not_done",
    message="Gray's test needs the time of every event. To compare the groups' hazards, put the "
    'column in the formula and use "method": "likelihood".',
)


@dataclass(frozen=True)
class _GroupModel:
    """A group's subjects, and the EM on them alone."""

    group: SubjectGroup
    subjects: Ints
    em: MissingTimesEM

    def baseline_name(self, transition: str) -> str:
        return transition if self.group.label is None else f"{transition}|{self.group.label}"


class MissingTimesIncidence(Estimator):
    """The `aalen_johansen` method where some events have no time."""

    def __init__(self, cohort: Cohort, model: ModelSpec, options: Options) -> None:
        super().__init__(cohort, model, options)
        require_supported(options)
        # The groups, reporting times and warnings do not depend on the missing times.
        self._aalen_johansen = AalenJohansen(at_first_candidates(cohort).cohort, model, options)
        transitions = [
            {"from": transition.source, "to": transition.target} for transition in model.transitions
        ]
        without_covariates = ModelSpec.parse(
            {"states": model.states, "transitions": transitions, "data": model.data}
        )
        self._group_models = []
        for group in self._aalen_johansen.groups:
            group_cohort = _subset(cohort, group.stays.subject)
            require_candidates(group_cohort, self.graph, group.label)
            em = MissingTimesEM(group_cohort, without_covariates, options)
            self._group_models.append(_GroupModel(group, group.stays.subject, em))

    def estimate(self, progress: ProgressCallback) -> Estimates:
        fits = [group_model.em.estimate(progress) for group_model in self._group_models]
        weights = self.cohort.weights
        curves: list[EstimatedCurve] = []
        for group_model, fit in zip(self._group_models, fits, strict=True):
            progress(Progress("curves"))
            curves += self._curves(group_model.group, fit, weights)
        failures = {
            notice.code: notice
            for fit in fits
            for notice in fit.warnings
            if notice.code in FAILURES
        }
        warnings = [*self._aalen_johansen.notices(), *failures.values()]
        hazards, baselines = _hazards(self._group_models, fits)
        return Estimates(
            estimator=self.options.method,
            converged=all(fit.converged for fit in fits),
            iterations=max(fit.iterations for fit in fits),
            follow_up=self._aalen_johansen.follow_up,
            transitions=transition_summaries(self._aalen_johansen.cohort.stays, self.graph),
            tables=curve_tables(curves),
            warnings=[*warnings, NO_GRAY_TEST] if len(fits) > 1 else warnings,
            designs=[Design()],
            hazards=hazards,
            baselines=baselines,
            uncertainty=_uncertainty(fits),
        )

    def replicate(
        self,
        estimates: Estimates,
        frequency: Floats,
        rng: np.random.Generator,
        progress: ProgressCallback,
    ) -> Replicate:
        refits = [
            group_model.em.refit(None, frequency[group_model.subjects], rng, progress)
            for group_model in self._group_models
        ]
        jumps: dict[str, tuple[Floats, ...]] = {}
        curves: list[EstimatedCurve] = []
        for fitted_group, refit in zip(self._group_models, refits, strict=True):
            steps = stored_steps(refit.solution)
            jumps |= {
                fitted_group.baseline_name(name): refit.solution.baselines[name] for name in steps
            }
            fit = estimates_of(refit.solution, steps, None)
            with_events = [hazard for hazard in fit.hazards if hazard.transition in steps]
            fit = fit.model_copy(update={"hazards": with_events})
            curves += self._curves(fitted_group.group, fit, frequency)
        bins = all_bin_multipliers(estimates, jumps)
        return Replicate(
            np.concatenate([*bins, curve_values(curves)]),
            converged=all(refit.converged for refit in refits),
            adjustment=max(refit.adjustment for refit in refits),
        )

    def _curves(
        self, group: SubjectGroup, fit: Estimates, weights: Floats
    ) -> Iterator[EstimatedCurve]:
        """Predict from the group's hazards.

        The curves are NaN if no one is left at the landmark.
        """
        landmark, model = self._aalen_johansen.landmark, FittedModel(fit, self.graph)
        query, history = Query(times=tuple(group.instants)), History((0,), (0.0,), landmark)
        [answer] = PatientPredictor(model, query, history, perturbations_of(model)).each(
            pd.DataFrame(index=[0])
        )
        nan_if_empty = 0.0 if group.state_counts(landmark, weights).any() else np.nan
        for transition in self.graph.transitions:
            state = self.graph.states[transition.target]
            labels = self._aalen_johansen.labels(group, 0, transition.target)
            estimate = np.array(answer.occupancy[state]) + nan_if_empty
            se = answer.intervals.se.occupancy[state] if answer.intervals else np.nan
            yield EstimatedCurve(
                HEADING, labels, group.times, estimate, np.square(se + 0 * estimate)
            )


def _subset(cohort: Cohort, subjects: Ints) -> Cohort:
    """The cohort of some `subjects`, given in increasing order, without their covariates."""
    assert cohort.untimed
    stays = select(cohort.stays, np.isin(cohort.stays.subject, subjects))
    untimed = select(cohort.untimed, np.isin(cohort.untimed.subject, subjects))
    timed = np.searchsorted(subjects, stays.subject)
    return cohort.of_subjects(
        subjects,
        stays=replace(stays, subject=timed, record=timed),
        covariates=pd.DataFrame(index=range(len(subjects))),
        first_record=np.arange(len(subjects)),
        untimed=replace(untimed, subject=np.searchsorted(subjects, untimed.subject)),
    )


def _hazards(
    group_models: list[_GroupModel], fits: list[Estimates]
) -> tuple[list[Hazard], list[Baseline]]:
    hazards: list[Hazard] = []
    baselines: list[Baseline] = []
    for group_model, fit in zip(group_models, fits, strict=True):
        for hazard in fit.hazards:
            moved = {"group": group_model.group.label, "baseline": len(baselines) + hazard.baseline}
            hazards.append(hazard.model_copy(update=moved))
        for baseline in fit.baselines:
            baselines.append(
                baseline.model_copy(update={"name": group_model.baseline_name(baseline.name)})
            )
    return hazards, baselines


def _uncertainty(fits: list[Estimates]) -> Uncertainty | None:
    """The joint covariance, which is block diagonal because the groups are independent."""
    blocks = [np.array(fit.uncertainty.covariance) for fit in fits if fit.uncertainty]
    if len(blocks) < sum(bool(fit.hazards) for fit in fits):
        return None
    covariance = linalg.block_diag(*blocks)
    return Uncertainty(method="information", covariance=covariance.tolist())
