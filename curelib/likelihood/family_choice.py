"""The `aic` baseline: each such transition takes the family with the lowest AIC."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import get_args

import numpy as np

from curelib.base.arrays import Floats
from curelib.base.errors import InputError
from curelib.base.progress import Progress, ProgressCallback
from curelib.hazards.families import FAMILIES, choose_knots, family
from curelib.hazards.stratified import parametric_strata
from curelib.likelihood.diagnosis import REMAINING_RISE
from curelib.likelihood.em import maximise
from curelib.likelihood.estimates import stored_steps
from curelib.likelihood.information import observed_information
from curelib.likelihood.observations import Observations
from curelib.likelihood.sandwich import effective_parameters
from curelib.likelihood.solution import FittedComponent, Solution, build_likelihood
from curelib.likelihood.starts import search
from curelib.likelihood.structure import LikelihoodComponent, ModelStructure
from curelib.result.document import Cell, Table
from curelib.result.parts import finite
from curelib.spec.graph import Transition
from curelib.spec.model import Family
from curelib.spec.options import Options

# rp1 is the Weibull again, and a piecewise baseline needs the analyst's cuts.
CANDIDATES: tuple[Family, ...] = tuple(
    name for name in get_args(Family) if name in FAMILIES.keys() - {"rp1", "piecewise"}
)
# Each trial starts near its maximum, and ranking needs no more precision than this.
TRIAL_OPTIONS = {"starts": 1, "accelerate": True, "tolerance": 1e-6, "max_iterations": 100}
DESIGN_BASED_AIC = (
    " Log-likelihoods here have weights of mean 1, and the AIC is design-based: it counts each "
    "parameter by its design effect."
)


@dataclass(frozen=True)
class FamilyFit:
    """The fit of one family. If it has an `objection`, any family without one is preferred."""

    family: Family
    log_likelihood: float = np.nan
    parameters: int | None = None
    objection: str | None = None
    solution: Solution | None = None  # only if the whole model was fitted
    effective_parameters: float | None = None  # what AIC counts under weights or clusters

    @property
    def aic(self) -> float:
        if self.parameters is None or not np.isfinite(self.log_likelihood):
            return np.inf
        return 2 * (self.effective_parameters or self.parameters) - 2 * self.log_likelihood


def choose_families(
    observations: Observations, options: Options, progress: ProgressCallback
) -> tuple[dict[str, Family], list[Table]]:
    """The family of each `aic` transition, and the table of all that were tried.

    Transitions are decided in turn, and those that are not yet decided have Weibull baselines.
    """
    undecided = [
        transition for transition in observations.graph.transitions if transition.baseline == "aic"
    ]
    trials = _Trials(
        observations, options, {transition.name: "weibull" for transition in undecided}
    )
    rows: list[list[Cell]] = []
    for number, transition in enumerate(undecided):
        if not len(observations.event_times(transition)):
            continue
        stage = Progress("choosing baselines", done=number, total=len(undecided))
        candidates = [trials.fit(transition, name, partial(progress, stage)) for name in CANDIDATES]
        best = min(candidates, key=lambda each: (each.objection is not None, each.aic))
        trials.chosen[transition.name], trials.solution = best.family, best.solution
        for each in candidates:
            figures = [finite(each.log_likelihood), each.parameters, finite(each.aic)]
            rows.append([transition.name, each.family, *figures, each is best, each.objection])
    table = Table(
        name="baseline_choice",
        title="Choice of baseline by AIC",
        columns=["transition", "family", "log_likelihood", "parameters", "aic", "chosen", "note"],
        rows=rows,
        note="The figures are the transition's own, or the whole model's where the transition "
        "depends on the cure status. A family with a note was passed over. Intervals "
        "take the chosen families as given."
        + ("" if observations.cohort.clusters is None else DESIGN_BASED_AIC),
    )
    return trials.chosen, [table] if rows else []


class _Trials:
    """Fits that differ from the families `chosen` so far in one transition's family."""

    def __init__(
        self, observations: Observations, options: Options, chosen: dict[str, Family]
    ) -> None:
        self.chosen = chosen
        self.solution: Solution | None = None  # of the whole model under `chosen`, once needed
        self._observations = observations
        self._everyone = observations.cohort.weights
        self._options = options.model_copy(update=TRIAL_OPTIONS)

    def fit(self, transition: Transition, name: Family, report: Callable[[], None]) -> FamilyFit:
        report()
        if transition.time_varying and not FAMILIES[name].proportional:
            return FamilyFit(name, objection="time ratios cannot change over time")
        strata = self._observations.strata(transition)
        by_stratum = (self._observations.event_times(transition, each) for each in strata)
        if not all(_has_enough_times(name, times) for times in by_stratum if len(times)):
            return FamilyFit(name, objection="too few different event times")
        structure = ModelStructure(self._observations, self.chosen | {transition.name: name})
        components = structure.components(
            self._observations, self._observations.statuses(self._everyone)
        )
        own = [component for component in components if transition.name in component.transitions]
        if not any(component.latent for component in own):
            fits = [
                _fit_component(component, self._everyone[component.subject]) for component in own
            ]
            value = self._observations.population_constant(transition) + sum(
                each.component.block.log_likelihood(each.theta, each.weights) for each in fits
            )
            cohort, effective = self._observations.cohort, None
            if cohort.clusters is not None:
                effective = sum(effective_parameters(each, cohort) for each in fits)
            return FamilyFit(name, value, _count(own), _objection(fits), None, effective)
        solution = self._whole_model(structure, transition, report)
        fits = [
            each for each in solution.components if transition.name in each.component.transitions
        ]
        value = solution.point.log_likelihood
        fit = FamilyFit(name, value, _count(components), _objection(fits), solution)
        if self._observations.cohort.clusters is None:
            return fit
        sandwich = observed_information(solution, stored_steps(solution), report).sandwich
        if sandwich is None:
            return replace(fit, objection=fit.objection or "not at a maximum")
        return replace(fit, effective_parameters=sandwich.effective_parameters)

    def _whole_model(
        self, structure: ModelStructure, transition: Transition, report: Callable[[], None]
    ) -> Solution:
        """Climb from the current solution, with the new family fitted to its E-step."""
        if self.solution is None:
            current = ModelStructure(self._observations, self.chosen)
            self.solution = search(current, self._options, lambda _: report()).solution
        known = dict(
            zip(self.solution.structure.terms.parameters, self.solution.values, strict=True)
        )
        values = np.array([known.get(each, np.nan) for each in structure.terms.parameters])
        near = replace(self.solution.snapshot(), values=values)
        likelihood = build_likelihood(structure, self._everyone, near)
        thetas = [
            component.block.fit(before.weights)
            if transition.name in component.transitions
            else before.theta
            for component, before in zip(likelihood.latent, self.solution.components, strict=False)
        ]
        run = maximise(likelihood, np.concatenate(thetas), self._options, lambda *_: report())
        return Solution(structure, likelihood, run.point)


def _fit_component(component: LikelihoodComponent, weights: Floats) -> FittedComponent:
    return FittedComponent(component, component.block.fit(weights), weights)


def _count(components: Sequence[LikelihoodComponent]) -> int:
    return sum(len(component.parameters) for component in components)


def _has_enough_times(name: Family, event_times: Floats) -> bool:
    try:
        baseline = family(name, choose_knots(name, event_times))
    except InputError:  # its knots cannot be placed
        return False
    return len(baseline.parameter_names) <= len(np.unique(event_times))


def _objection(fits: Sequence[FittedComponent]) -> str | None:
    """What is wrong with these baselines. An infinite coefficient is no fault of the family."""
    for fitted in fits:
        block, theta = fitted.component.block, fitted.theta
        for stratum, place in parametric_strata(block):
            size = len(stratum.family.parameter_names)
            if not stratum.family.is_valid(stratum.to_reported(theta[place])[0][:size]):
                return "negative hazard"
            if fitted.unbounded[place[1:size]].any():
                return "no finite maximum"
        score = block.evaluate(theta).score(fitted.weights) - block.penalty.gradient(theta)
        if not score @ fitted.information.solve(score) < REMAINING_RISE:
            return "not converged"
    return None
