"""A result whose predictions are to be scored, on other data or fold by fold on its own."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from pydantic import BaseModel

from curelib.analysis import Analysis
from curelib.base.arrays import Bools, Floats, Ints, select
from curelib.base.errors import InputError, field_error
from curelib.base.listing import listing
from curelib.base.pieces import Vector
from curelib.data.read import Source
from curelib.predict.fitted import FittedModel
from curelib.predict.prediction import check_covariates, require_hazards
from curelib.predict.risks import RiskCalculator
from curelib.result.document import ResultDocument
from curelib.spec.formula import variables
from curelib.spec.model import ModelSpec
from curelib.spec.notices import Notice
from curelib.validation.landmark import LandmarkSample

EXACT_SECONDS = 4.0  # for the risks of all folds together
# Of a refit: these mean that it may not be the fit that the model would give.
FAILURES = ("not_converged", "not_a_maximum")


class PredictedRisks(BaseModel):
    """Some subjects' risks, (subjects, states, times) flattened, as a worker hands them on."""

    values: Vector
    error: float
    converged: bool


@dataclass(frozen=True)
class Contender:
    """A result, with the analysis that gave it if its data are at hand.

    With `drops_cure`, what is scored is the same model without cure, fitted to the same data.
    """

    document: ResultDocument
    analysis: Analysis | None = None
    drops_cure: bool = False

    def without_cure(self) -> "Contender":
        if not self.document.cure:
            raise field_error("against", "this fit has no cure to leave out. Name another result.")
        return replace(self, drops_cure=True)

    def with_data(self, data: Source) -> "Contender":
        """For cross-validation, in which `data` must be those that were fitted."""
        try:
            return replace(self, analysis=Analysis.of_result(self.document, data))
        except InputError as error:
            raise field_error(
                "folds",
                "cross-validation is on the fitted data. To validate on other data, leave out "
                f"`folds`. {error}",
            ) from None

    @property
    def model(self) -> ModelSpec:
        return self.document.model.without_cure() if self.drops_cure else self.document.model

    @property
    def fitted_data(self) -> Analysis:
        if self.analysis is None:
            raise InputError(
                "Cross-validation, and a comparison with no cure, fit the model again and so need "
                "the fitted data: use curelib.load(result, data)."
            )
        return self.analysis

    def check(self, landmark: float) -> None:
        require_hazards(self.document)
        if self.document.declaration.subdistribution and landmark > 0:
            raise field_error(
                "landmark",
                "a Fine-Gray fit predicts only from time 0. Remove the landmark, or fit "
                "cause-specific hazards.",
            )

    def notices(self) -> Iterator[Notice]:
        """Warn if leaving out cure also leaves out covariates."""
        cure, transitions = self.document.model.cure, self.document.model.graph.non_cure_entries
        kept = {name for transition in transitions for name in variables(transition.formula)}
        if self.drops_cure and cure and (lost := sorted(set(variables(cure.formula)) - kept)):
            yield Notice(
                code="covariates_only_in_cure",
                message=f"Without cure, {listing(lost)} no longer act on the non-cure states, so "
                "the difference is partly their worth and not that of cure. To part the two, fit a "
                "model without cure that has them in its formula, and compare with that result.",
            )

    def predict(
        self,
        sample: LandmarkSample,
        rows: Ints,
        times: Floats,
        training: Bools | None,
        heartbeat: Callable[[], None],
    ) -> PredictedRisks:
        """The risks of the sample's `rows`: by a fit to the `training` subjects, or else to all."""
        fit, converged = self.document, True
        if training is not None or self.drops_cure:
            fit = self.fitted_data.refit(self.model, training, lambda _: heartbeat())
            converged = not any(notice.code in FAILURES for notice in fit.warnings)
        model, frame = FittedModel.of(fit), sample.covariates.iloc[rows]
        check_covariates(model, frame, "data")
        seconds = EXACT_SECONDS / len(sample.subjects)
        calculator = RiskCalculator(model, sample.landmark, times, seconds, heartbeat)
        risks, error = calculator.risks(frame, select(sample.paths, rows))
        return PredictedRisks.model_construct(
            values=np.ravel(risks), error=error, converged=converged
        )


def refit_notices(predictions: list[PredictedRisks]) -> Iterator[Notice]:
    if failed := sum(not each.converged for each in predictions):
        yield Notice(
            code="refit_not_converged",
            message=f"{failed} of the fits made for this validation did not reach a maximum. Their "
            "predictions are scored as they stand. Simplify the model, or raise `max_iterations`.",
        )
