"""Fine-Gray regression: for each cause, covariates' effects on its cumulative incidence."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from curelib.base.arrays import Floats, Ints, ends, select, starts
from curelib.base.errors import field_error
from curelib.base.listing import plain_listing
from curelib.base.progress import Progress, ProgressCallback
from curelib.data.cohort import Cohort
from curelib.estimators.applicability import ignored_settings, require_exact_times
from curelib.estimators.base import Estimator, Replicate
from curelib.estimators.curves import CurveTableHeading, EstimatedCurve, curve_tables, curve_values
from curelib.estimators.fine_gray.cause import CauseFit, predicted_incidence, sandwich
from curelib.estimators.fine_gray.subdistribution import Censoring, SubdistributionBlock
from curelib.estimators.regression import ScaledDesign
from curelib.estimators.reporting import as_in_data, describe_profile, profiles, reporting_times
from curelib.hazards.block import Rows
from curelib.hazards.counting import first_events, followed_from_the_start
from curelib.hazards.newton import Penalty
from curelib.result import parts
from curelib.result.document import (
    Baseline,
    Coefficient,
    Estimates,
    Hazard,
    TransitionSummary,
    Uncertainty,
)
from curelib.spec.design import Design
from curelib.spec.estimators import FINE_GRAY
from curelib.spec.formula import ENTRY_TIME
from curelib.spec.model import ModelSpec
from curelib.spec.notices import Notice
from curelib.spec.options import Options


class FineGray(Estimator):
    """The `fine_gray` method. The causes are the transitions out of the initial state."""

    honours_sampling = True

    def __init__(self, cohort: Cohort, model: ModelSpec, options: Options) -> None:
        super().__init__(cohort, model, options)
        require_exact_times(cohort, options.method)
        if options.landmark:
            raise field_error("landmark", "fine_gray counts from time 0; remove the landmark.")
        stays = first_events(cohort.stays)
        if (
            not followed_from_the_start(stays)
            or cohort.stays.state[starts(cohort.stays.subject)].any()
        ):
            raise field_error(
                "method",
                "fine_gray needs everyone to be followed from time 0 in the initial state, without "
                "gaps. With delayed entry use aalen_johansen, or Cox models by likelihood.",
            )
        last = np.flatnonzero(ends(stays.subject))
        self._subjects = select(stays, last[np.argsort(stays.exit[last], kind="stable")])
        self._causes = self.graph.leaving(0)
        frame = cohort.covariates.iloc[self._subjects.record].assign(**{ENTRY_TIME: 0.0})
        self._regressors = {
            formula: ScaledDesign.of(Design.freeze(formula, frame), frame)
            for formula in dict.fromkeys(transition.formula for transition in self._causes)
        }
        self._designs = [regressors.design for regressors in self._regressors.values()]
        self._require_fixed_covariates(cohort.covariates.iloc[stays.record], stays.subject)
        self._levels, self._profiles = profiles(cohort, self._designs, options.group)
        curves = len(self._levels) * len(self._causes)
        self._times = reporting_times(stays, options, 0.0, curves, cohort.time_scale)
        self._instants = as_in_data(stays, self._times)

    def estimate(self, progress: ProgressCallback) -> Estimates:
        fits = self._fit(self.cohort.weights, progress)
        errors = self.options.variance != "none"
        covariance = sandwich(fits) if errors else None
        coefficients = _coefficients(fits, covariance)
        offsets = np.cumsum([0] + [len(fit.values) for fit in fits])
        with_events = [
            pair for pair in zip(fits, offsets, strict=False) if pair[0].block.jump_count
        ]
        return Estimates(
            estimator=FINE_GRAY.name,
            converged=all(fit.converged for fit in fits),
            iterations=max(fit.iterations for fit in fits),
            follow_up=self._subjects.exit[-1],
            coefficients=coefficients,
            warnings=[*self._notices(fits), *parts.flag_notices(coefficients)],
            tables=curve_tables(self._incidence(fits, errors, progress)),
            transitions=[_summary(fit, self.cohort.mean_weight) for fit in fits],
            designs=self._designs,
            baselines=[
                Baseline(name=fit.transition.name, family="cox", steps=fit.steps)
                for fit, _ in with_events
            ],
            hazards=[
                Hazard(
                    transition=fit.transition.name,
                    cured=False,
                    baseline=number,
                    predictor=fit.regressors.predictor(self._designs, first, centred=True),
                )
                for number, (fit, first) in enumerate(with_events)
            ],
            uncertainty=None
            if covariance is None
            else Uncertainty(method="sandwich", covariance=covariance.tolist()),
        )

    def replicate(
        self,
        estimates: Estimates,
        frequency: Floats,
        rng: np.random.Generator,
        progress: ProgressCallback,
    ) -> Replicate:
        fits = self._fit(frequency, progress)
        jumps = {fit.transition.name: (fit.block.times[0], fit.jumps) for fit in fits}
        bins = parts.all_bin_multipliers(estimates, jumps)
        curves = curve_values(self._incidence(fits, False, progress))
        flags = [flag for fit in fits for flag in fit.flags()]
        return Replicate(
            np.concatenate([*(fit.values for fit in fits), *bins, curves]),
            tuple(place for place, flag in enumerate(flags) if flag == "infinite"),
            all(fit.converged for fit in fits),
        )

    def _require_fixed_covariates(self, frame: pd.DataFrame, subject: Ints) -> None:
        same_subject = np.diff(subject) == 0
        names = {name for design in self._designs for name in design.variables} - {ENTRY_TIME}
        for name in sorted(names):
            if (same_subject & (np.diff(pd.factorize(frame[name])[0]) != 0)).any():
                raise field_error(
                    "formula",
                    f"{name!r} changes over time, and fine_gray would need its values after a "
                    "competing event. Use its value at time 0, or Cox models by likelihood.",
                )

    def _fit(self, weights: Floats, progress: ProgressCallback) -> list[CauseFit]:
        """Maximise each cause's penalised, censoring-weighted partial likelihood."""
        present = weights[self._subjects.subject] > 0
        subjects = select(self._subjects, present)
        row_weights = weights[subjects.subject]
        censoring = Censoring(subjects.exit, subjects.to, row_weights)
        case_weights, clusters = self.cohort.case_weights, self.cohort.clusters
        clusters = None if clusters is None else clusters[subjects.subject]
        fits = []
        for transition in self._causes:
            regressors = self._regressors[transition.formula]
            rows = Rows(
                np.zeros(len(subjects)),
                subjects.exit,
                subjects.to == transition.target,
                np.arange(len(subjects)),
                regressors.matrix[present],
            )
            penalty = Penalty(np.full(len(regressors.bound), transition.ridge), regressors.bound)
            block = SubdistributionBlock(rows, censoring, regressors.columns.scale, penalty)
            block.case_weights = None if case_weights is None else case_weights[subjects.subject]
            theta, rise, iteration = block.start(row_weights), np.inf, 0
            while rise >= self.options.tolerance and iteration < self.options.max_iterations:
                iteration += 1
                progress(Progress(transition.name, iteration))
                theta, rise = block.maximise(theta, row_weights)
            converged = rise < self.options.tolerance
            fits.append(
                CauseFit(
                    transition,
                    regressors,
                    block,
                    theta,
                    row_weights,
                    iteration,
                    converged,
                    clusters,
                )
            )
        return fits

    def _incidence(
        self, fits: list[CauseFit], errors: bool, progress: ProgressCallback
    ) -> Iterator[EstimatedCurve]:
        heading = CurveTableHeading(
            "cumulative_incidence",
            "Cumulative incidence (Fine-Gray)",
            "The probability that the first event is `to`, and has happened by each time. Each "
            "cause has its own model, so their sum can pass 1."
            + describe_profile(self._designs, self.options.group),
        )
        for done, fit in enumerate(fits):
            progress(Progress("incidence", done=done, total=len(fits)))
            estimate, variance = predicted_incidence(fit, self._profiles, self._instants, errors)
            names = self.graph.states[0], self.graph.states[fit.transition.target]
            for number, level in enumerate(self._levels):
                yield EstimatedCurve(
                    heading, (level, *names), self._times, estimate[number], variance[number]
                )

    def _notices(self, fits: list[CauseFit]) -> Iterator[Notice]:
        yield from ignored_settings(self.model, FINE_GRAY.name, used=("formula", "ridge"))
        if len(self._causes) < len(self.graph.transitions):
            causes = plain_listing(transition.name for transition in self._causes)
            yield Notice(
                code="first_event_only",
                message=f"Fine-Gray regression models only the first event: {causes}. "
                "For what follows it, use another method.",
            )
        if self.options.group and self._levels == [None]:
            yield Notice(
                code="settings_ignored",
                message=f"The formula does not use {self.options.group}, so there are no curves "
                "by group. Add it to the formula.",
            )
        if stopped := plain_listing(fit.transition.name for fit in fits if not fit.converged):
            message = f"The fit of {stopped} was still rising. Raise `max_iterations`."
            yield Notice(code="not_converged", message=message)


def _coefficients(fits: list[CauseFit], covariance: Floats | None) -> list[Coefficient]:
    described = [
        (fit.transition.name, term, value, flag)
        for fit in fits
        for term, value, flag in zip(
            fit.regressors.design.terms, fit.values, fit.flags(), strict=True
        )
    ]
    variances = np.full(len(described), np.nan) if covariance is None else np.diag(covariance)
    return [
        parts.coefficient(part, term, "log_hazard_ratio", value, variance, flag)
        for (part, term, value, flag), variance in zip(described, variances, strict=False)
    ]


def _summary(fit: CauseFit, mean_weight: float) -> TransitionSummary:
    return TransitionSummary(
        name=fit.transition.name,
        events=len(fit.block.event_rows),
        at_risk=len(fit.weights),
        log_likelihood=fit.block.profile(fit.scaled, mean_weight * fit.weights).value,
    )
