"""What the reader of a prediction should be told."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from curelib.base.listing import listing
from curelib.predict.answer import PatientPrediction
from curelib.predict.fitted import CovariateProfiles, FittedModel
from curelib.predict.history import History
from curelib.result.document import ResultDocument
from curelib.result.parts import naming
from curelib.spec.notices import Notice
from curelib.spec.query import Query

DOUBTFUL_FIT = ("not_converged", "not_a_maximum", "multiple_maxima")


def query_notices(
    document: ResultDocument, model: FittedModel, query: Query, given: Iterable[str]
) -> Iterator[Notice]:
    """`given` names the covariates that the query sets."""
    if max(query.times) > document.follow_up:
        yield Notice(
            code="beyond_follow_up",
            message=f"Nobody was followed past time {document.follow_up:g}, so predictions after "
            "it rest on the model alone. Ask for earlier times, or read these with care.",
        )
    if unused := sorted(set(given) - set(model.variables)):
        yield Notice(
            code="unused_covariates",
            message=f"The fit does not use {listing(unused)}, so the prediction ignores them.",
        )
    yield from (notice for notice in document.warnings if notice.code in DOUBTFUL_FIT)


def answer_notices(
    model: FittedModel, query: Query, answers: list[PatientPrediction]
) -> Iterator[Notice]:
    if query.intervals and answers[0].intervals is None:
        yield Notice(
            code="no_intervals",
            message="The fit has no standard errors, so there are no intervals. "
            "Bootstrap it, or refit it with a variance.",
        )
    if model.estimates.declaration.subdistribution and any(
        min(one.survival) == 0 for one in answers
    ):
        yield Notice(
            code="incidences_scaled",
            message="The Fine-Gray models of the causes add up to more than 1 here, and were "
            "scaled down. Cause-specific hazards give probabilities that agree with each other.",
        )


def coefficient_notices(
    model: FittedModel, frames: list[pd.DataFrame], histories: Iterable[History]
) -> Iterator[Notice]:
    """Name the coefficients without a finite estimate that these covariates bring in."""
    estimates = model.estimates
    flagged = {number for number, one in enumerate(estimates.coefficients) if one.flag}
    if not flagged:
        return
    firsts = {history.states[0 if estimates.cure else -1] for history in histories}
    predictors = [estimates.cure.predictor] if estimates.cure else []
    used: set[int] = set()
    for hazard in {
        e for s in firsts for cured in (False, True) for e in model.hazards_from(s, cured)
    }:
        predictors.append(hazard.stored.predictor)
        used.update(hazard.baseline.parameters)
    for profiles in (CovariateProfiles(model, frame) for frame in frames):
        for predictor in predictors:
            columns = profiles.typical_matrix(predictor.design).any(axis=0)
            used.update(predictor.shifts, np.compress(columns, predictor.coefficients).tolist())
    if unsure := [estimates.coefficients[number] for number in sorted(flagged & used)]:
        yield Notice(
            code="unstable_coefficient",
            message=f"The prediction uses {naming(unsure)}, for which the data give no finite "
            "estimate, so it is less certain than it looks. Merge levels, or add a ridge.",
        )
