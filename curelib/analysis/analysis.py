"""Data, a model and options, checked and ready to fit: in one process, or in pieces over many."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import cache, cached_property

import pandas as pd
from threadpoolctl import ThreadpoolController

from curelib.analysis.coverage import covariate_ranges, few_values, with_spans
from curelib.analysis.description import descriptive_tables
from curelib.analysis.life_tables import kept_life_table, life_table_for
from curelib.analysis.strata_table import strata_tables
from curelib.base.arrays import Bools
from curelib.base.errors import InputError, field_error
from curelib.base.limits import DEFAULT_LIMITS, Limits
from curelib.base.pieces import IN_TURN, PieceRunner
from curelib.base.progress import Progress, ProgressCallback, ignore_progress
from curelib.data.as_used import load_as_used
from curelib.data.population.account import PopulationSummary, population_summary, with_life_table
from curelib.data.population.read import LifeTableSource
from curelib.data.read import Source
from curelib.data.sheet import Sheet
from curelib.data.subset import subcohort
from curelib.estimators.base import Piece
from curelib.estimators.choice import choose_estimator
from curelib.estimators.rates import rate_tables
from curelib.estimators.reporting import with_time_scale
from curelib.inference.bootstrap import pool_replicates, run_replicate
from curelib.inference.checks import run_check
from curelib.inference.cure import assess_cure
from curelib.inference.cure.sensitivity import with_sensitivity
from curelib.result.document import FIRST_EDITION, Estimates, ResultDocument
from curelib.result.editions import CURRENT, Editions
from curelib.result.provenance import provenance_of
from curelib.spec.base import DocumentSource
from curelib.spec.estimators import METHODS
from curelib.spec.formula import variables
from curelib.spec.model import ModelSpec
from curelib.spec.options import Check, Options


class Analysis:
    """One data set, model and set of options, which can be fitted whole or in pieces.

    The constructor raises `InputError` for input that cannot be fitted. An analysis keeps no state
    from a fit, so any process can compute any piece. `editions` is for work on a stored result,
    which must use the methods that the result used.
    """

    def __init__(
        self,
        data: Source | Sheet,
        model: ModelSpec | DocumentSource,
        options: Options | DocumentSource | None = None,
        *,
        limits: Limits = DEFAULT_LIMITS,
        editions: Editions = CURRENT,
        life_table: LifeTableSource | None = None,
    ) -> None:
        self.model = ModelSpec.parse(model)
        self.options = Options.parse(options or {})
        self._edition = editions.fit
        _require_group_in_formula(self.model, self.options)
        table = life_table_for(self.model, self.options, life_table, limits)
        self.cohort = load_as_used(data, self.model, self.options, limits)
        if table:
            self.cohort = with_life_table(self.cohort, self.model, table)
        if editions.fit > FIRST_EDITION:
            self.cohort = with_time_scale(self.cohort, self.model.data)
        meant = editions.model_as_meant(self.model)
        self._estimator = choose_estimator(self.cohort, meant, self.options)
        self._estimator.editions = editions

    @classmethod
    def of_result(cls, document: ResultDocument, data: Source) -> "Analysis":
        """The analysis that gave a stored result, for more work on it."""
        analysis = cls(
            data,
            document.model,
            document.provenance.options,
            editions=Editions.to_extend(document),
            life_table=kept_life_table(document),
        )
        if analysis.cohort.report.sha256 != document.provenance.data_sha256:
            raise InputError("These are not the data that gave the result; pass the original file.")
        return analysis

    def run(self, progress: ProgressCallback = ignore_progress) -> ResultDocument:
        """Compute every piece of the fit in this process."""
        document = self.estimate(progress)
        count = self.chain_count
        chains = [self.chain(document, k, _counting(progress, k, count)) for k in range(count)]
        return self.pool_chains(document, chains, progress) if chains else document

    def estimate(self, progress: ProgressCallback = ignore_progress) -> ResultDocument:
        """The fit. If `chain_count` is positive, `pool_chains` must add its standard errors."""
        with one_thread():
            estimates = self._estimator.estimate(progress)
            described: dict[str, object] = {
                "warnings": [*self.cohort.warnings, *estimates.warnings],
                "uncertainty": self._estimator.editions.uncertainty_as_stored(estimates),
            }
            if self._edition > FIRST_EDITION:
                described["ranges"] = covariate_ranges(self.cohort.covariates)
                described["few_values"] = few_values(self.cohort.covariates)
                described["transitions"] = with_spans(estimates, self.cohort, self.model.graph)
            document = self._document(estimates.model_copy(update=described))
            return document if self.chain_count else self._finished(document, progress)

    @contextmanager
    def using(self, runner: PieceRunner) -> Iterator[None]:
        """Hand the starts, profile points and sensitivity fits within this block to `runner`."""
        self._estimator.runner = runner
        try:
            yield
        finally:
            self._estimator.runner = IN_TURN

    @property
    def chain_count(self) -> int:
        return self._estimator.chain_count

    def chain(
        self, document: ResultDocument, number: int, progress: ProgressCallback = ignore_progress
    ) -> Piece:
        with one_thread():
            return self._estimator.chain(document, number, progress)

    def pool_chains(
        self,
        document: ResultDocument,
        chains: Sequence[Piece],
        progress: ProgressCallback = ignore_progress,
    ) -> ResultDocument:
        with one_thread():
            pooled = self._document(self._estimator.pool_chains(document, list(chains)))
            return self._finished(pooled, progress)

    def replicate(
        self,
        document: ResultDocument,
        seed: int,
        number: int,
        progress: ProgressCallback = ignore_progress,
    ) -> Piece:
        with one_thread():
            return run_replicate(self._estimator, document, seed, number, progress)

    def bootstrap(
        self,
        document: ResultDocument,
        replicates: int,
        seed: int,
        progress: ProgressCallback = ignore_progress,
    ) -> ResultDocument:
        pieces = []
        for number in range(replicates):
            progress(Progress("bootstrap", done=number, total=replicates))
            pieces.append(self.replicate(document, seed, number))
        return pool_replicates(document, seed, pieces)

    def refit(
        self, model: ModelSpec, chosen: Bools | None, progress: ProgressCallback
    ) -> ResultDocument:
        """A fit of this model or a simpler one to the `chosen` subjects, only to predict from."""
        cohort = self.cohort if chosen is None else subcohort(self.cohort, chosen)
        options = self.options.model_copy(update={"variance": "none"})
        editions = self._estimator.editions
        estimator = choose_estimator(cohort, editions.model_as_meant(model), options)
        estimator.editions = editions
        with one_thread():
            return self._document(estimator.estimate(progress)).model_copy(update={"model": model})

    def subjects(self, document: ResultDocument) -> pd.DataFrame:
        return self._estimator.subjects(document)

    def extended_long(self, document: ResultDocument) -> pd.DataFrame:
        return self._estimator.extended_long(document)

    def _finished(self, document: ResultDocument, progress: ProgressCallback) -> ResultDocument:
        """Add what follows from a fit: the assessment of cure, rates, checks and descriptions."""
        if document.cure and self._edition > FIRST_EDITION:
            document = assess_cure(self._estimator, document, progress)
        rates = rate_tables(document, self.cohort, self.model, self.options)
        strata = strata_tables(self.cohort, self.model.graph)
        document = document.model_copy(update={"tables": [*document.tables, *strata, *rates]})
        for name in dict.fromkeys(self.options.checks):
            progress(Progress(f"checking {name}"))
            document = self._checked(name, document, progress)
        if self._edition > FIRST_EDITION:
            described = descriptive_tables(self.cohort, document)
            document = document.model_copy(update={"tables": [*document.tables, *described]})
        return self._document(document)

    def _checked(
        self, name: Check, document: ResultDocument, progress: ProgressCallback
    ) -> ResultDocument:
        if name == "sensitivity":
            return with_sensitivity(self.cohort, document, progress, self._estimator.runner)
        tables = run_check(name, self.cohort, self._estimator.model, document, progress)
        return document.model_copy(update={"tables": [*document.tables, *tables]})

    def _document(self, estimates: Estimates) -> ResultDocument:
        return ResultDocument(
            **{name: getattr(estimates, name) for name in Estimates.model_fields},
            model=self.model,
            data_report=self.cohort.report,
            provenance=provenance_of(self.cohort, self.model, self.options, self._edition),
            population=self._population,
        )

    @cached_property
    def _population(self) -> PopulationSummary | None:
        return population_summary(self.cohort, self.model) if self.cohort.life_table else None


def _require_group_in_formula(model: ModelSpec, options: Options) -> None:
    transitions = model.graph.transitions
    used = {name for each in transitions for name in (*variables(each.formula), each.strata)}
    group, regresses = options.group, METHODS[options.method].models_hazards
    if group and regresses and group not in used:
        raise field_error(
            "group", f'add {group!r} to the formula, or set "method": "aalen_johansen".'
        )


def _counting(progress: ProgressCallback, done: int, total: int) -> ProgressCallback:
    return lambda state: progress(replace(state, done=done, total=total))


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """Threaded BLAS is slower on matrices this small, and its sums depend on the thread count."""
    limit: AbstractContextManager[object] = _thread_pools().limit(limits=1, user_api="blas")
    return limit
