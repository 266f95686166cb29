"""Tests that refit a model with added terms, and the rows that every test reports."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from curelib.base.chi_square import ChiSquare, quadratic_form
from curelib.base.errors import InputError
from curelib.base.progress import ProgressCallback
from curelib.data.as_used import model_as_used
from curelib.data.cohort import Cohort
from curelib.estimators.choice import choose_estimator
from curelib.result.document import CURE_PART, Cell, Coefficient, Estimates, ResultDocument
from curelib.result.editions import Editions
from curelib.result.parts import families_of, finite
from curelib.spec.formula import has_pspline
from curelib.spec.graph import Transition
from curelib.spec.model import ModelSpec

COLUMNS = ["part", "term", "test", "estimate", "se", "statistic", "df", "p"]
ALL = "all"
Row = list[Cell]
Outcome = tuple[list[Row], str]  # the rows of a test's table, and its note


class NotApplicableError(Exception):
    """Says in a sentence or two why a check cannot be made of this fit."""


@dataclass(frozen=True)
class CheckedFit:
    """The fit under test."""

    cohort: Cohort
    model: ModelSpec
    document: ResultDocument
    progress: ProgressCallback

    def __post_init__(self) -> None:
        cohort = self.cohort
        if self.document.population and not self.by_likelihood:
            raise NotApplicableError(
                "With a life table it is a check of excess hazards. Run it with "
                '"method": "likelihood" and a parametric baseline.'
            )
        if self.document.declaration.subdistribution:
            raise NotApplicableError(
                'It is a check of transition hazards. Run it with "method": "likelihood".'
            )
        if cohort.unseen or cohort.untimed or cohort.covariates.isna().any(axis=None):
            raise NotApplicableError(
                "It needs complete data, and this fit fills in missing times or covariates. "
                "Run it on the subjects whose records are complete."
            )

    @property
    def by_likelihood(self) -> bool:
        return self.document.method.models_hazards

    @property
    def hazards_model(self) -> ModelSpec:
        """The model as it was fitted: for curves without covariates, an empty Cox model."""
        model, cure = self.model, self.document.cure
        if not self.by_likelihood:
            plain = {"baseline": "cox", "clock": "forward", "cuts": ()}
            model = model_as_used(model, self.document.provenance.options.method)
            model = model.model_copy(update={"population": None})
            return without_sharing(changed(model, dict.fromkeys(model.graph.transitions, plain)))
        # A refit must not choose its families anew, or it would not contain this fit.
        chosen = families_of(self.document)
        open_choice = [
            transition for transition in model.graph.transitions if transition.baseline == "aic"
        ]
        model = changed(
            model,
            {
                transition: {"baseline": chosen.get(transition.name, "cox")}
                for transition in open_choice
            },
        )
        if not (cure and model.cure):
            return model.model_copy(update={"cure": None})
        # The default zero tail depends on the baselines, which a test may change.
        tail = bool(cure.zero_tails) or cure.zero_tail or False
        fixed = model.cure.model_copy(update={"zero_tail": tail})
        return model.model_copy(update={"cure": fixed})

    def fit(self, model: ModelSpec, cohort: Cohort | None = None) -> Estimates:
        options = self.document.provenance.options.model_copy(
            update={"method": "likelihood", "variance": "auto", "group": None}
        )
        try:
            estimator = choose_estimator(cohort or self.cohort, model, options)
            estimator.editions = Editions.to_extend(self.document)
            estimates = estimator.estimate(self.progress)
        except InputError as error:
            raise NotApplicableError(f"The model that it needs was refused: {error}") from None
        if not (estimates.converged and estimates.uncertainty):
            raise NotApplicableError(
                "The model that it needs did not reach a maximum. Raise `max_iterations`, or check "
                "a model with fewer terms."
            )
        return estimates


def changed(model: ModelSpec, changes: Mapping[Transition, Mapping[str, Any]]) -> ModelSpec:
    """The model with other settings on some of its graph's transitions."""
    by_name = {transition.name: settings for transition, settings in changes.items()}
    transitions = (
        transition.model_copy(update=by_name.get(transition.name))
        for transition in model.transitions
    )
    return model.model_copy(update={"transitions": tuple(transitions)})


def without_sharing(model: ModelSpec) -> ModelSpec:
    return model.model_copy(update={"shared_coefficients": (), "proportional_baselines": ()})


def extended(formula: str | None, terms: list[str]) -> str:
    return " + ".join([formula, *terms] if formula else terms)


def allows_ratio_test(model: ModelSpec) -> bool:
    """Whether a likelihood-ratio test is valid.

    A penalised fit does not maximise the likelihood, and two cure fits may be at different local
    maxima. With weights or clusters the statistic is not chi-square, but a robust Wald test holds.
    """
    if model.data.has_sampling_design:
        return False
    return not model.cure and not any(
        transition.ridge or has_pspline(transition.formula)
        for transition in model.graph.transitions
    )


def row(part: str, term: str | None, test: str, result: ChiSquare) -> Row:
    return [part, term, test, None, None, finite(result.statistic), result.df, finite(result.p)]


def added_term_rows(
    larger: Estimates, is_added: Callable[[Coefficient], bool], smaller: Estimates | None
) -> Iterator[Row]:
    """Wald tests of each added term, then tests by transition and overall.

    Those are likelihood-ratio tests where `smaller`, the fit without the terms, allows them.
    """
    positions: dict[str, list[int]] = {}
    for position, coefficient in enumerate(larger.coefficients):
        if (
            coefficient.part != CURE_PART
            and coefficient.flag in (None, "infinite")
            and is_added(coefficient)
        ):
            positions.setdefault(coefficient.part, []).append(position)
    if not positions:
        raise NotApplicableError("The data are too few to estimate the terms that it adds.")
    for part, part_positions in positions.items():
        for position in part_positions:
            coefficient, cells = (
                larger.coefficients[position],
                row(part, None, "wald", _wald(larger, [position])),
            )
            yield [
                part,
                coefficient.term,
                "wald",
                coefficient.estimate if coefficient.se else None,
                coefficient.se,
                *cells[5:],
            ]
        yield from _joint_rows(part, part_positions, larger, smaller)
    if len(positions) > 1:
        yield from _joint_rows(
            ALL,
            list(chain(*positions.values())),
            larger,
            smaller,
        )
    elif smaller and _log_likelihood(larger, next(iter(positions))) is None:
        yield from _joint_rows(ALL, next(iter(positions.values())), larger, smaller)


def _joint_rows(
    part: str, positions: list[int], larger: Estimates, smaller: Estimates | None
) -> Iterator[Row]:
    after = _log_likelihood(larger, part)
    before = _log_likelihood(smaller, part) if smaller else None
    if after is not None and before is not None:
        ratio = ChiSquare(max(2 * (after - before), 0.0), len(positions))
        yield row(part, None, "likelihood_ratio", ratio)
    elif len(positions) > 1:
        yield row(part, None, "wald", _wald(larger, positions))


def _log_likelihood(estimates: Estimates, part: str) -> float | None:
    if part == ALL:
        return estimates.log_likelihood
    return next(
        (
            transition.log_likelihood
            for transition in estimates.transitions
            if transition.name == part
        ),
        None,
    )


def _wald(estimates: Estimates, positions: list[int]) -> ChiSquare:
    assert estimates.uncertainty
    covariance = estimates.uncertainty.covariance or []
    known = [position for position in positions if estimates.coefficients[position].se]
    values = np.array([estimates.coefficients[position].estimate for position in known], float)
    block = np.array([[covariance[first][second] for second in known] for first in known], float)
    return quadratic_form(values, block.reshape(len(known), len(known)))
