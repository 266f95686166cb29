"""One validation, from the request to the stored document: check everything first, then compute."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version

import numpy as np
import pandas as pd

from curelib.analysis.analysis import one_thread
from curelib.base.arrays import Floats, Ints, select
from curelib.base.errors import InputError, field_error
from curelib.base.limits import DEFAULT_LIMITS, Limits
from curelib.base.pieces import IN_TURN, PieceRunner
from curelib.base.progress import Progress, ProgressCallback, ignore_progress
from curelib.data.cohort import Cohort
from curelib.data.read import Source
from curelib.predict.fitted import FittedModel
from curelib.predict.notices import follow_up_notices, range_notices
from curelib.predict.prediction import check_covariates
from curelib.result.provenance import model_sha256
from curelib.result.validation import (
    RiskGroup,
    ScoreDifference,
    Scores,
    ValidationDesign,
    ValidationDocument,
    ValidationProvenance,
)
from curelib.spec.notices import Notice
from curelib.spec.validation import DEFAULT_FOLDS, ValidationSettings
from curelib.validation import notices
from curelib.validation.contender import Contender, PredictedRisks, refit_notices
from curelib.validation.folds import assign_folds
from curelib.validation.landmark import LandmarkSample
from curelib.validation.other_data import load_other_data
from curelib.validation.score_tables import ScoredHorizon
from curelib.validation.scores import Outcomes


@dataclass(frozen=True, eq=False)
class _Entry:
    """A contender with its own reading of the data. `rows` of its sample are scored."""

    contender: Contender
    sample: LandmarkSample
    rows: Ints

    @property
    def states(self) -> tuple[str, ...]:
        return self.contender.document.model.states

    def outcomes(self, state: str) -> tuple[Ints, Outcomes]:
        """The positions, among those scored, of all who could enter `state`, and their outcomes."""
        at_risk, outcomes = self.sample.outcomes(self.states.index(state))
        position = pd.Index(self.rows).get_indexer(pd.Index(at_risk))
        order = np.argsort(position)[np.count_nonzero(position < 0) :]
        return position[order], select(outcomes, order)


class Validator:
    """Scores a result, and perhaps a `rival`, on `data` or by cross-validation.

    The constructor raises `InputError` for a validation that cannot be done, and fits nothing.
    """

    def __init__(
        self,
        own: Contender,
        settings: ValidationSettings,
        data: Source | None = None,
        rival: Contender | None = None,
        limits: Limits = DEFAULT_LIMITS,
    ) -> None:
        if data is None:
            settings = settings.model_copy(update={"folds": settings.folds or DEFAULT_FOLDS})
            _require_same_data(own, rival)
        assert data is None or not settings.folds, "folds are of the contenders' own data"
        self.settings, self._times = settings, np.unique(settings.times)
        contenders = [own, *filter(None, [rival])]
        samples = [self._sample(own, data, limits)]
        if rival:
            samples.append(samples[0] if rival.drops_cure else self._sample(rival, data, limits))
        self._entries = list(map(_Entry, contenders, samples, _common_rows(samples)))
        self._own = self._entries[0]
        self._horizons = list(self._find_horizons())
        self._require_follow_up()
        folds, cohort = settings.folds, samples[0].cohort
        self._folds = assign_folds(cohort, folds, settings.seed) if folds else None

    def run(
        self, progress: ProgressCallback = ignore_progress, runner: PieceRunner = IN_TURN
    ) -> ValidationDocument:
        """Each fold of each contender is a piece for the `runner`."""
        pieces = [
            (entry, fold) for entry in self._entries for fold in range(self.settings.folds or 1)
        ]
        work = {
            f"fold {number}": partial(
                self._predict,
                *piece,
                partial(progress, Progress("validation", done=number, total=len(pieces))),
            )
            for number, piece in enumerate(pieces)
        }
        with one_thread():
            found = runner.run(PredictedRisks, work)
            risks = {
                entry: np.empty((len(entry.rows), len(entry.states), len(self._times)))
                for entry in self._entries
            }
            for (entry, fold), predicted in zip(pieces, found, strict=True):
                whole = risks[entry]
                whole[self._held_out(fold)] = predicted.values.reshape(-1, *whole.shape[1:])
            return self._document(list(risks.values()), found)

    def _sample(self, contender: Contender, data: Source | None, limits: Limits) -> LandmarkSample:
        document, landmark = contender.document, self.settings.landmark
        contender.check(landmark)
        model = FittedModel.of(document)
        if data is None:
            return LandmarkSample(contender.fitted_data.cohort, model, landmark)
        sample = LandmarkSample(load_other_data(data, document, limits), model, landmark)
        check_covariates(model, sample.covariates, "data")
        return sample

    def _find_horizons(self) -> Iterator[tuple[ScoredHorizon, Ints]]:
        """Each state and time, with the positions of its subjects among those scored."""
        own, *rivals = self._entries
        for state in own.states:
            if any(state not in rival.states for rival in rivals):
                continue
            at_risk, outcomes = own.outcomes(state)
            if not all(_are_alike((at_risk, outcomes), one.outcomes(state)) for one in rivals):
                raise field_error(
                    "against",
                    f"the two models read different outcomes, or weights, for entry into {state} "
                    "from these data, so their scores cannot be paired. Compare models with the "
                    "same `data` section and transitions.",
                )
            clusters = self.cohort.clusters
            if clusters is not None:
                clusters = clusters[own.sample.subjects[own.rows[at_risk]]]
            for time in self._times.tolist() if len(at_risk) else ():
                yield ScoredHorizon(state, time, outcomes, clusters), at_risk

    def _require_follow_up(self) -> None:
        if not self._horizons:
            raise field_error("against", "the two models predict entry into no state of one name.")
        last = max(float(horizon.outcomes.time.max()) for horizon, _ in self._horizons)
        if self._times[-1] > last:
            late = self._times[self._times > last][0]
            raise field_error(
                "times",
                f"{late:g} is past the end of follow-up in these data, {last:g}, so no one's "
                "outcome at that horizon was seen. Ask for earlier times, in the data's unit.",
            )

    def _held_out(self, fold: int) -> Ints:
        """The positions of a fold's subjects among those scored."""
        if self._folds is None:
            return np.arange(len(self._own.rows))
        return np.flatnonzero(self._folds[self._own.sample.subjects[self._own.rows]] == fold)

    def _predict(self, entry: _Entry, fold: int, heartbeat: Callable[[], None]) -> PredictedRisks:
        heartbeat()
        rows, training = entry.rows[self._held_out(fold)], None
        if not len(rows):
            return PredictedRisks.model_construct(values=np.empty(0), error=0.0, converged=True)
        if self._folds is not None:
            held_out = self._own.sample.cohort.ids[self._folds == fold]
            training = ~pd.Index(entry.sample.cohort.ids).isin(held_out)
        try:
            return entry.contender.predict(entry.sample, rows, self._times, training, heartbeat)
        except InputError as error:
            if training is None:
                raise
            text = f"with fold {fold + 1} held out, the model fails. Use more folds, or a simpler "
            raise field_error("folds", f"{text}model. The reason: {error}") from None

    def _document(self, risks: list[Floats], found: list[PredictedRisks]) -> ValidationDocument:
        scores: list[Scores] = []
        calibration: list[RiskGroup] = []
        difference: list[ScoreDifference] = []
        for horizon, at_risk in self._horizons:
            if horizon.scorer.is_followed:
                column = int(np.searchsorted(self._times, horizon.time))
                own, *others = (
                    each[at_risk, entry.states.index(horizon.state), column]
                    for entry, each in zip(self._entries, risks, strict=True)
                )
                scores.append(horizon.scores(own))
                calibration += horizon.calibration(own, self.settings.groups)
                difference += horizon.differences(own, *others) if others else ()
        error, document = max(each.error for each in found), self._own.contender.document
        rival = self._entries[1].contender if self._entries[1:] else None
        return ValidationDocument(
            design=self._design,
            settings=self.settings,
            against=("no_cure" if rival.drops_cure else "result") if rival else None,
            subjects=len(self._own.rows),
            weighted=self.cohort.case_weights is not None,
            clusters=sampling.clusters if (sampling := self.cohort.report.sampling) else None,
            scores=scores,
            calibration=calibration,
            difference=difference,
            risk_error=error,
            warnings=[
                *notices.performance_notices(scores, document.time_scale),
                *self._notices(),
                *refit_notices(found),
                *notices.calibration_notices(calibration, document.time_scale),
                *notices.error_notices(error),
            ],
            labels=document.model.labels,
            unit=document.time_scale.unit,
            shown_unit=document.time_scale.shown,
            provenance=ValidationProvenance(
                data_sha256=self.cohort.report.sha256,
                fitted_data_sha256=document.provenance.data_sha256,
                model_sha256=document.provenance.model_sha256,
                other_model_sha256=model_sha256(rival.model) if rival else None,
                engine_version=version("curelib"),
            ),
        )

    @property
    def cohort(self) -> Cohort:
        return self._own.sample.cohort

    @property
    def _design(self) -> ValidationDesign:
        if self.settings.folds:
            return "cross_validation"
        return "apparent" if self._was_fitted_to(self._own) else "external"

    def _was_fitted_to(self, entry: _Entry) -> bool:
        return entry.contender.document.provenance.data_sha256 == self.cohort.report.sha256

    def _notices(self) -> Iterator[Notice]:
        own = self._own
        yield from own.sample.cohort.warnings
        yield from own.sample.notices()
        yield from self._entries[-1].contender.notices()
        if unshared := len(own.sample.subjects) - len(own.rows):
            yield notices.unshared_notice(unshared)
        horizons = [horizon for horizon, _ in self._horizons]
        yield from notices.horizon_notices(horizons, own.contender.document.time_scale)
        if not self.settings.folds:
            if any(map(self._was_fitted_to, self._entries)):
                yield notices.apparent_notice()
            model = FittedModel.of(own.contender.document)
            yield from range_notices(model, [own.sample.covariates], True)
            yield from follow_up_notices(model, float(self._times[-1]))


def _require_same_data(own: Contender, rival: Contender | None) -> None:
    if rival and rival.document.provenance.data_sha256 != own.document.provenance.data_sha256:
        raise field_error(
            "against",
            "the two results were fitted to different data, so they cannot share folds. Fit both "
            "to the same data, or validate both on other data.",
        )


def _common_rows(samples: list[LandmarkSample]) -> list[Ints]:
    """The rows of each sample that hold the subjects whom all of them have, in one order."""
    ids = [pd.Index(sample.cohort.ids[sample.subjects]) for sample in samples]
    shared = ids[0][ids[0].isin(ids[-1])]
    if shared.empty:
        raise field_error("against", "the two models can score no subject in common.")
    return [np.asarray(own.get_indexer(shared)) for own in ids]


def _are_alike(one: tuple[Ints, Outcomes], other: tuple[Ints, Outcomes]) -> bool:
    """Weights are scaled by each cohort's own mean, so only their ratios must agree."""
    first, second = one[1], other[1]
    return (
        np.array_equal(one[0], other[0])
        and np.array_equal(first.entered, second.entered)
        and np.array_equal(first.settled, second.settled)
        and np.allclose(first.time, second.time, rtol=1e-6, atol=0)
        and np.allclose(first.weights * second.weights[:1], second.weights * first.weights[:1])
    )
