"""Homogeneous and piecewise-homogeneous Markov models for panel data, by maximum likelihood."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from curelib.base.arrays import Bools, Floats
from curelib.base.errors import field_error
from curelib.base.progress import Progress, ProgressCallback
from curelib.data.cohort import Cohort
from curelib.estimators.applicability import ignored_settings
from curelib.estimators.base import Estimator, Replicate
from curelib.estimators.panel.structure import PanelStructure
from curelib.hazards.flatness import held_inverse, is_unbounded
from curelib.hazards.newton import NewtonStepper, damped_inverse
from curelib.result import parts
from curelib.result.document import (
    Baseline,
    Coefficient,
    Estimates,
    Flag,
    Hazard,
    TransitionSummary,
    Uncertainty,
)
from curelib.spec.estimators import PANEL_MARKOV
from curelib.spec.formula import ENTRY_TIME, variables
from curelib.spec.model import ModelSpec
from curelib.spec.notices import Notice
from curelib.spec.options import Options

# Steps use the scores' outer product, which comes free, until one gains less than this.
NEWTON_BELOW = 0.02
MOST_SCORING_STEPS = 15
FAR = 5.0  # a flat coefficient this far out is on its way to infinity; nearer, it is unidentified
SADDLE = -1e-2


@dataclass(frozen=True)
class _PanelMaximum:
    theta: Floats
    information: Floats
    unbounded: Bools
    trace: list[float]
    converged: bool


class PanelMarkov(Estimator):
    """The `likelihood` method on panel data."""

    def __init__(self, cohort: Cohort, model: ModelSpec, options: Options) -> None:
        super().__init__(cohort, model, options)
        _require_markov(model)
        self._structure = PanelStructure(cohort, model)

    def estimate(self, progress: ProgressCallback) -> Estimates:
        assert self.cohort.visits is not None
        structure = self._structure
        found = self._maximise(np.zeros(len(structure.inflation)), self.cohort.weights, progress)
        is_flat, infinite = self._flat_terms(found)
        saddle = np.linalg.eigvalsh(found.information)[0] < SADDLE
        covariance = None
        if self.options.variance != "none" and not saddle:
            loading = structure.jacobian * ~is_flat[:, None]
            covariance = loading @ held_inverse(found.information, found.unbounded) @ loading.T
        coefficients = self._coefficients(found.theta, covariance, infinite)
        unidentified = [coefficients[place] for place in np.flatnonzero(is_flat & ~infinite)]
        firsts = np.cumsum([0] + [len(spec.terms) for spec in structure.intensity_specs]).tolist()
        slopes = [
            at + len(spec.baseline_terms)
            for at, spec in zip(firsts, structure.intensity_specs, strict=False)
        ]
        return Estimates(
            estimator=PANEL_MARKOV.name,
            converged=found.converged,
            iterations=len(found.trace) - 1,
            log_likelihood=found.trace[-1],
            **parts.criteria(found.trace[-1], len(found.theta), self.cohort.size),
            coefficients=coefficients,
            warnings=[
                *self._notices(found, saddle, unidentified),
                *parts.flag_notices(coefficients),
            ],
            transitions=[
                TransitionSummary(
                    name=transition.name,
                    events=structure.pairs[transition.source, transition.target],
                    at_risk=structure.pairs[transition.source].sum(),
                )
                for transition in self.graph.transitions
            ],
            follow_up=self.cohort.visits.time.max(),
            trace=found.trace,
            designs=structure.designs,
            baselines=[
                Baseline(
                    name=transition.name,
                    family=transition.baseline,
                    parameters=list(range(firsts[transition.number], slopes[transition.number])),
                    knots=list(transition.cuts),
                )
                for transition in self.graph.transitions
            ],
            hazards=[
                Hazard(
                    transition=spec.transition.name,
                    cured=False,
                    baseline=spec.transition.number,
                    predictor=spec.regressors.predictor(structure.designs, first, centred=False),
                )
                for spec, first in zip(structure.intensity_specs, slopes, strict=True)
            ],
            uncertainty=None
            if covariance is None
            else Uncertainty(method="information", covariance=covariance.tolist()),
        )

    def replicate(
        self,
        estimates: Estimates,
        frequency: Floats,
        rng: np.random.Generator,
        progress: ProgressCallback,
    ) -> Replicate:
        values = np.array([each.estimate or 0.0 for each in estimates.coefficients])
        # The likelihood is flat at an infinite estimate, and could not lead back to a finite one.
        start = np.clip(self._structure.from_reported(values), -FAR, FAR)
        found = self._maximise(start, frequency, progress)
        infinite = np.flatnonzero(self._flat_terms(found)[1]).tolist()
        return Replicate(self._structure.to_reported(found.theta), tuple(infinite), found.converged)

    def _maximise(
        self, theta: Floats, frequency: Floats, progress: ProgressCallback
    ) -> _PanelMaximum:
        likelihood, penalty = self._structure.likelihood(frequency), self._structure.penalty
        trace: list[float] = []
        newton = converged = False

        def heartbeat() -> None:
            progress(Progress("panel", len(trace), trace[-1] if trace else None))

        while not converged and len(trace) < self.options.max_iterations:
            newton = newton or len(trace) == self.options.max_iterations - 1
            here = likelihood.derivatives(theta, newton, heartbeat)
            trace.append(here.value)
            information = here.curvature + penalty.curvature(theta)
            theta, rise = NewtonStepper(penalty).step(
                likelihood.value, theta, here.value, here.gradient, here.curvature.copy
            )
            converged = newton and rise < self.options.tolerance
            newton = newton or rise < NEWTON_BELOW or len(trace) >= MOST_SCORING_STEPS
        unbounded = is_unbounded(damped_inverse(information), self._structure.inflation)
        return _PanelMaximum(
            theta, information, unbounded, [*trace, likelihood.value(theta)], converged
        )

    def _flat_terms(self, found: _PanelMaximum) -> tuple[Bools, Bools]:
        """The reported terms in which the likelihood is flat, and the infinite ones among them."""
        structure = self._structure
        is_flat, infinite = np.zeros((2, len(structure.estimable)), bool)
        is_flat[structure.estimable] = found.unbounded
        infinite[structure.estimable] = np.abs(found.theta) > FAR
        return is_flat, is_flat & infinite

    def _coefficients(
        self, theta: Floats, covariance: Floats | None, infinite: Bools
    ) -> list[Coefficient]:
        structure = self._structure
        values = structure.to_reported(theta)
        variances = values * np.nan if covariance is None else np.diag(covariance)
        coefficients: list[Coefficient] = []
        for spec in structure.intensity_specs:
            for number, term in enumerate(spec.terms):
                place = len(coefficients)
                flag: Flag | None = "infinite" if infinite[place] else None
                coefficients.append(
                    parts.coefficient(
                        spec.transition.name,
                        term,
                        "baseline" if number < len(spec.baseline_terms) else "log_hazard_ratio",
                        values[place],
                        variances[place],
                        flag if structure.estimable[place] else "not_estimable",
                    )
                )
        return coefficients

    def _notices(
        self, found: _PanelMaximum, saddle: bool, unidentified: list[Coefficient]
    ) -> Iterator[Notice]:
        used = ("formula", "baseline", "clock", "ridge")
        yield from ignored_settings(self.model, "likelihood, on panel data,", used)
        if not found.converged:
            message = "The likelihood was still rising at the limit. Raise `max_iterations`."
            yield Notice(code="not_converged", message=message)
        if saddle:
            yield Notice(
                code="not_a_maximum",
                message="The fit ended where the likelihood is not at a maximum, so there are no "
                "standard errors. Lower `tolerance`, or use fewer terms or cuts.",
            )
        if unidentified:
            yield Notice(
                code="weakly_identified",
                message=f"The visits say almost nothing about {parts.naming(unidentified)}, so "
                "these have no interval and their values mean little. Remove transitions that the "
                "data cannot tell apart, terms, or cuts past the last visit.",
            )


def _require_markov(model: ModelSpec) -> None:
    for transition in model.graph.transitions:
        if transition.baseline not in ("exponential", "piecewise"):
            raise field_error(
                "baseline",
                f"panel data do not show when {transition.name} happened, which a "
                f"{transition.baseline} baseline needs. "
                'Use "exponential", or "piecewise" with `cuts`.',
            )
        if transition.cuts and transition.clock == "reset":
            raise field_error(
                "clock", "panel data do not show when a state was entered; use the forward clock."
            )
        if ENTRY_TIME in variables(transition.formula):
            raise field_error(
                "formula", f"panel data do not show when a state was entered; remove {ENTRY_TIME}."
            )
