"""From a result and a query to the answer: check everything first, then compute."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import pandas as pd

from curelib.base.arrays import Floats
from curelib.base.errors import InputError, field_error
from curelib.data.as_used import load_as_used
from curelib.data.cohort import Cohort
from curelib.predict import notices
from curelib.predict.answer import PatientPrediction, Prediction
from curelib.predict.cohort_sample import GROUPS
from curelib.predict.cohort_weights import unweighted_notice, weights_of_rows
from curelib.predict.cost import MAX_SECONDS
from curelib.predict.fitted import CovariateProfiles, FittedModel
from curelib.predict.history import History
from curelib.predict.occupancy import chunks
from curelib.predict.perturbations import perturbations_of
from curelib.predict.predictor import PatientPredictor, cohort_resolution
from curelib.predict.profiles import WeightedProfiles, baseline_covariates, set_columns
from curelib.predict.risk_set_notices import risk_set_notices
from curelib.predict.strata import by_strata, check_strata, stratum_notices
from curelib.result.document import ResultDocument
from curelib.spec.base import DocumentSource, suggestion
from curelib.spec.design import typical_values
from curelib.spec.formula import ENTRY_TIME
from curelib.spec.notices import Notice
from curelib.spec.query import Patient, Query

PROBED_PROFILES = 64  # how many of a cohort's profiles are checked against the risk sets

CohortSource = Cohort | pd.DataFrame | str | os.PathLike[str]


def predict(
    document: ResultDocument,
    query: Query | DocumentSource,
    cohort: CohortSource | None = None,
    *,
    max_seconds: float = MAX_SECONDS,
) -> Prediction:
    """Answer a query from a stored result; raise `InputError` if it cannot be answered.

    With `cohort`, average over its subjects: the rows of a data frame, or those of a data file in
    the model's format. A query whose work is estimated at over `max_seconds` is refused at once.
    """
    query = Query.parse(query)
    require_hazards(document)
    if cohort is not None and (query.patients or query.cohort):
        raise InputError("A cohort was passed, so remove `patients` and `cohort` from the query.")
    model = FittedModel.of(document)
    for name in query.contrast or ():
        if name not in model.variables:
            hint = suggestion(name, model.variables)
            raise field_error("contrast", f"the fit does not use {name!r}; remove it.{hint}")
    request = _Request(document, model, query, max_seconds)
    return request.each_patient() if query.patients else request.average(cohort)


def require_hazards(document: ResultDocument) -> None:
    if not document.hazards:
        raise InputError(
            f"A fit by {document.estimator} has no hazards to predict from. Its tables hold its "
            "probabilities; choose their times with the options `times` and `landmark`."
        )


def check_covariates(model: FittedModel, frame: pd.DataFrame, field: str) -> None:
    """Refuse, under the name `field`, rows for which the fit cannot predict."""
    try:
        check_strata(model, frame)
        for rows in chunks(len(frame), 1):
            CovariateProfiles(model, frame.iloc[rows]).check()
    except InputError as error:
        raise InputError(
            replace(one, message=f"{field}: {one.message}", field=field) for one in error.problems
        ) from None


def typical_covariates(document: ResultDocument) -> dict[str, float | str]:
    """The median or reference level of each covariate that a query must give."""
    pairs = typical_values(document.designs).items()
    model = FittedModel.of(document)
    group = {model.group: model.groups[0]} if model.group else {}
    typical = {name: value for name, value in pairs if name != ENTRY_TIME} | group
    for name, value in model.population.typical.items() if model.population else ():
        if not isinstance(typical.get(name), str):  # a factor of a formula keeps its reference
            typical[name] = value
    return typical


@dataclass(frozen=True)
class _Request:
    """A query, with the fit that is to answer it."""

    document: ResultDocument
    model: FittedModel
    query: Query
    max_seconds: float

    def average(self, source: CohortSource | None) -> Prediction:
        """The answer for a cohort, or for one patient as a cohort of one."""
        query, model = self.query, self.model
        is_cohort = source is not None or query.cohort is not None
        weight_column = self.document.model.data.weights
        if source is None:
            source = self._frame(query.cohort or [{}], weight_column)
        frame, weights = self._subjects(source)
        own = {name: one for name, one in query.covariates.items() if name in model.variables}
        frame = set_columns(frame[[name for name in model.variables if name in frame]], own)
        history = self._history(query, "")
        self._check_covariates(frame, "cohort" if is_cohort else "covariates")
        cohort = WeightedProfiles.of_cohort(frame, weights)
        perturbations = perturbations_of(model) if query.intervals else None
        predictor = PatientPredictor(
            model, query, history, perturbations, cohort_resolution(cohort), self.max_seconds
        )
        workload = predictor.workload
        averages = 1 + GROUPS * (len(cohort) > workload.interval_rows.first)
        seconds = workload.seconds_for_cohort(len(cohort))
        workload.refuse_excess(seconds, predictor.values_per_answer, averages)
        answer, approximation = predictor.average(cohort)
        probed = cohort.heaviest(PROBED_PROFILES)
        warnings = [
            *self._notices(frame, {history: probed}, [answer], query.covariates, is_cohort),
            *notices.sampling_notices(approximation),
        ]
        if weight_column and weights is None and len(frame) > 1:
            warnings.append(unweighted_notice(weight_column))
        return Prediction(
            **dict(answer),
            times=list(query.times),
            unit=self.document.time_scale.unit,
            cohort_size=len(frame) if is_cohort else None,
            approximation=approximation,
            warnings=notices.with_verdict(self.document, warnings),
        )

    def each_patient(self) -> Prediction:
        """The answer for the query's `patients`. Those with one history are solved together."""
        query, model, patients = self.query, self.model, self.query.patients or ()
        rows = [{**query.covariates, **patient.covariates} for patient in patients]
        frame = self._frame(rows)
        self._check_covariates(frame, "patients")
        groups: dict[History, list[int]] = {}
        for number, patient in enumerate(patients):
            groups.setdefault(self._history(patient, f"patients.{number}."), []).append(number)
        perturbations = perturbations_of(model) if query.intervals else None

        def predictor_of(history: History) -> PatientPredictor:
            return PatientPredictor(model, query, history, perturbations, 1.0, self.max_seconds)

        # Predictors are made twice, because the grids of a thousand histories are too big to keep.
        seconds = 0.0
        for history, numbers in groups.items():
            predictor = predictor_of(history)
            seconds += predictor.workload.seconds_for_patients(len(numbers))
            predictor.workload.refuse_excess(seconds, len(patients) * predictor.values_per_answer)
        found: dict[int, PatientPrediction] = {}
        for history, numbers in groups.items():
            found.update(zip(numbers, predictor_of(history).each(frame.iloc[numbers]), strict=True))
        answers = [found[number] for number in range(len(patients))]
        probed = {key: WeightedProfiles.one_by_one(frame.iloc[own]) for key, own in groups.items()}
        given = (name for row in rows for name in row)
        warnings = self._notices(frame, probed, answers, given, is_cohort=False)
        return Prediction(
            times=list(query.times),
            unit=self.document.time_scale.unit,
            patients=answers,
            warnings=notices.with_verdict(self.document, warnings),
        )

    def _frame(
        self, rows: Sequence[Mapping[str, object]], extra: str | None = None
    ) -> pd.DataFrame:
        wanted = [*self.model.variables, *filter(None, [extra])]
        names = [name for name in wanted if any(name in row for row in rows)]
        columns = {name: [row.get(name) for row in rows] for name in names}
        return pd.DataFrame(columns, index=range(len(rows)))

    def _subjects(self, source: CohortSource) -> tuple[pd.DataFrame, Floats | None]:
        """Each subject's covariates at the start of follow-up, and their weights if any."""
        if not isinstance(source, pd.DataFrame | Cohort):
            options = self.document.provenance.options
            source = load_as_used(source, self.document.model, options, to_fit=False)
        if isinstance(source, pd.DataFrame):
            frame, weights = source, weights_of_rows(source, self.document.model.data.weights)
        else:
            frame = baseline_covariates(source, self.model)
            weights = source.weights[frame.index.to_numpy()]
        if frame.index.empty:
            raise InputError("The cohort has no rows. Pass at least one subject.")
        if weights is None or weights.all():
            return frame, weights
        return frame[weights > 0], weights[weights > 0]

    def _history(self, patient: Patient, prefix: str) -> History:
        query = self.query
        landmark = query.landmark if patient.landmark is None else patient.landmark
        arrivals = patient.history or query.history
        history = History.checked(self.model.graph, arrivals, landmark, prefix)
        if self.document.declaration.subdistribution and (
            history.landmark > 0 or history.states != (0,) or query.transition_probabilities
        ):
            raise InputError(
                "A Fine-Gray fit predicts only from time 0 in the initial state. Remove `history`, "
                "`landmark` and `transition_probabilities`, or fit cause-specific hazards."
            )
        if min(query.times) < history.landmark:
            raise field_error(
                "times",
                f"{min(query.times):g} is before the landmark, "
                f"{self.model.time_text(history.landmark).removeprefix('time ')}. "
                "Times count from the origin, not from the landmark.",
            )
        return history

    def _check_covariates(self, frame: pd.DataFrame, field: str) -> None:
        for setting, name in (({}, field), (self.query.contrast, "contrast")):
            if setting is not None:
                check_covariates(self.model, set_columns(frame, setting), name)

    def _notices(
        self,
        frame: pd.DataFrame,
        by_history: Mapping[History, WeightedProfiles],
        answers: list[PatientPrediction],
        given: Iterable[str],
        is_cohort: bool,
    ) -> Iterator[Notice]:
        model, query = self.model, self.query
        settings: list[Mapping[str, object]] = [{}, *filter(None, [query.contrast])]
        frames = [set_columns(frame, setting) for setting in settings]
        yield from notices.range_notices(model, frames, is_cohort)
        for (history, profiles), setting in product(by_history.items(), settings):
            yield from risk_set_notices(model, query, history, profiles.with_values(setting))
        if model.population:
            yield from model.population.notices(frames, max(query.times))
        yield from notices.query_notices(self.document, model, query, given)
        for changed in frames:
            for own, rows in by_strata(model, changed):
                yield from notices.zero_tail_notices(own, query, by_history)
                yield from notices.coefficient_notices(own, [changed.iloc[rows]], by_history)
        yield from stratum_notices(model, frames, max(query.times), is_cohort)
        yield from notices.answer_notices(model, query, answers)
