"""From a result and a query to the answer: check everything first, then compute."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from curelib.base.errors import InputError, field_error
from curelib.data.as_used import load_as_used
from curelib.data.cohort import Cohort
from curelib.predict import cautions
from curelib.predict.answer import PatientPrediction, Prediction
from curelib.predict.fitted import CovariateProfiles, FittedModel
from curelib.predict.history import History
from curelib.predict.occupancy import chunks
from curelib.predict.perturbations import perturbations_of
from curelib.predict.population import Population, baseline_covariates, set_columns
from curelib.predict.predictor import PatientPredictor, cohort_resolution
from curelib.result.document import ResultDocument
from curelib.spec.base import DocumentSource, suggestion
from curelib.spec.design import typical_values
from curelib.spec.formula import ENTRY_TIME
from curelib.spec.notices import Notice
from curelib.spec.query import Patient, Query

MAX_SECONDS = 120.0  # of estimated work
MAX_VALUES = 2_000_000  # in an answer
MAX_HELD = 2**27  # numbers in memory at once: 1 GB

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
    if not document.hazards:
        raise InputError(
            f"A fit by {document.estimator} has no hazards to predict from. Its tables hold its "
            "probabilities; choose their times with the options `times` and `landmark`."
        )
    if cohort is not None and (query.patients or query.cohort):
        raise InputError("A cohort was passed, so remove `patients` and `cohort` from the query.")
    model = FittedModel.of(document)
    for name in query.contrast or ():
        if name not in model.variables:
            hint = suggestion(name, model.variables)
            raise field_error("contrast", f"the fit does not use {name!r}; remove it.{hint}")
    request = _Request(document, model, query, max_seconds)
    return request.batch() if query.patients else request.average(cohort)


def typical_covariates(document: ResultDocument) -> dict[str, float | str]:
    """The median or reference level of each covariate that a query must give."""
    pairs = typical_values(document.designs).items()
    model = FittedModel.of(document)
    group = {model.group: model.groups[0]} if model.group else {}
    return {name: value for name, value in pairs if name != ENTRY_TIME} | group


@dataclass(frozen=True)
class _Request:
    document: ResultDocument
    model: FittedModel
    query: Query
    max_seconds: float

    def average(self, cohort: CohortSource | None) -> Prediction:
        query = self.query
        is_cohort = cohort is not None or query.cohort is not None
        frame = self._frame(query.cohort or [{}]) if cohort is None else self._subjects(cohort)
        own = {name: one for name, one in query.covariates.items() if name in self.model.variables}
        frame = set_columns(frame[[name for name in self.model.variables if name in frame]], own)
        self._check_covariates(frame, "cohort" if is_cohort else "covariates")
        population = Population.of(frame)
        history = self._history(query, "")
        perturbations = perturbations_of(self.model) if query.intervals else None
        case = PatientPredictor(
            self.model, query, history, perturbations, cohort_resolution(population)
        )
        self._check_size(case, 1, case.work(len(population), averaged=True))
        answer = case.average(population)
        return Prediction(
            **dict(answer),
            times=list(query.times),
            cohort_size=len(frame) if is_cohort else None,
            warnings=self._warnings(population.frame, [history], [answer], query.covariates),
        )

    def batch(self) -> Prediction:
        query, patients = self.query, self.query.patients or ()
        rows = [{**query.covariates, **patient.covariates} for patient in patients]
        frame = self._frame(rows)
        self._check_covariates(frame, "patients")
        groups: dict[History, list[int]] = {}
        for number, patient in enumerate(patients):
            groups.setdefault(self._history(patient, f"patients.{number}."), []).append(number)
        perturbations = perturbations_of(self.model) if query.intervals else None
        work = 0.0
        for history, numbers in groups.items():
            case = PatientPredictor(self.model, query, history, perturbations)
            work += case.work(len(numbers), averaged=False)
            self._check_size(case, len(patients), work)
        found: dict[int, PatientPrediction] = {}
        for history, numbers in groups.items():
            case = PatientPredictor(self.model, query, history, perturbations)
            found.update(zip(numbers, case.each(frame.iloc[numbers]), strict=True))
        answers = [found[number] for number in range(len(patients))]
        given = (name for row in rows for name in row)
        warnings = self._warnings(frame, groups, answers, given)
        return Prediction(times=list(query.times), patients=answers, warnings=warnings)

    def _frame(self, rows: Sequence[Mapping[str, object]]) -> pd.DataFrame:
        names = [name for name in self.model.variables if any(name in row for row in rows)]
        columns = {name: [row.get(name) for row in rows] for name in names}
        return pd.DataFrame(columns, index=range(len(rows)))

    def _subjects(self, source: CohortSource) -> pd.DataFrame:
        """A row for each subject, with the covariates at the start of follow-up."""
        if not isinstance(source, pd.DataFrame | Cohort):
            source = load_as_used(source, self.document.model, self.document.provenance.options)
        if isinstance(source, Cohort):
            source = baseline_covariates(source, self.model)
        if source.index.empty:
            raise InputError("The cohort has no rows. Pass at least one subject.")
        return source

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
                f"{min(query.times):g} is before the landmark, {history.landmark:g}. "
                "Times count from the origin, not from the landmark.",
            )
        return history

    def _check_covariates(self, frame: pd.DataFrame, field: str) -> None:
        for setting, name in (({}, field), (self.query.contrast, "contrast")):
            if setting is None:
                continue
            try:
                for rows in chunks(len(frame), 1):
                    CovariateProfiles(self.model, set_columns(frame.iloc[rows], setting)).check()
            except InputError as error:
                raise InputError(
                    replace(one, message=f"{name}: {one.message}", field=name)
                    for one in error.problems
                ) from None

    def _check_size(self, case: PatientPredictor, answers: int, work: float) -> None:
        copies = (3 if self.query.contrast else 1) * (4 if case.perturbations else 1)
        values = answers * copies * case.forecast.shape[0] * len(self.query.times)
        changes = case.forecast.size * case.perturbations.count if case.perturbations else 0
        if values > MAX_VALUES or max(4 * changes, case.forecast.memory) > MAX_HELD:
            reason = "This prediction is too large"
        elif work / 1e9 > self.max_seconds:
            reason = f"This would take about {work / 1e9:.0f} s; the limit is {self.max_seconds:g}"
        else:
            return
        remedy = ', or set "intervals": false' if case.perturbations else ""
        raise InputError(f"{reason}. Ask for fewer times or subjects at once{remedy}.")

    def _warnings(
        self,
        frame: pd.DataFrame,
        histories: Iterable[History],
        answers: list[PatientPrediction],
        given: Iterable[str],
    ) -> list[Notice]:
        contrast = self.query.contrast
        frames = [frame, set_columns(frame, contrast)] if contrast else [frame]
        return [
            *cautions.query_notices(self.document, self.model, self.query, given),
            *cautions.coefficient_notices(self.model, frames, histories),
            *cautions.answer_notices(self.model, self.query, answers),
        ]
