"""Data, a model and options, checked and ready to fit: in one process, or in pieces over many."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache

import pandas as pd
from threadpoolctl import ThreadpoolController

from curelib.analysis.coverage import covariate_ranges, with_spans
from curelib.base.errors import field_error
from curelib.base.limits import DEFAULT_LIMITS, Limits
from curelib.base.progress import Progress, ProgressCallback, ignore_progress
from curelib.data.as_used import load_as_used
from curelib.data.read import Source
from curelib.data.sheet import Sheet
from curelib.estimators.base import Piece
from curelib.estimators.choice import choose_estimator
from curelib.estimators.rates import rate_tables
from curelib.inference.bootstrap import pool_replicates, run_replicate
from curelib.inference.checks import run_check
from curelib.result.document import Estimates, ResultDocument
from curelib.result.provenance import provenance_of
from curelib.spec.base import DocumentSource
from curelib.spec.estimators import METHODS
from curelib.spec.formula import variables
from curelib.spec.model import ModelSpec
from curelib.spec.options import Options


class Analysis:
    """Raises `InputError` for input that cannot be fitted. It keeps no state from a fit."""

    def __init__(
        self,
        data: Source | Sheet,
        model: ModelSpec | DocumentSource,
        options: Options | DocumentSource | None = None,
        *,
        limits: Limits = DEFAULT_LIMITS,
    ) -> None:
        self.model = ModelSpec.parse(model)
        self.options = Options.parse(options or {})
        method, group = METHODS[self.options.method], self.options.group
        formulas = (transition.formula for transition in self.model.graph.transitions)
        if group and method.models_hazards and not any(group in variables(f) for f in formulas):
            raise field_error(
                "group", f'add {group!r} to the formula, or set "method": "aalen_johansen".'
            )
        self.cohort = load_as_used(data, self.model, self.options, limits)
        self._estimator = choose_estimator(self.cohort, self.model, self.options)

    def run(self, progress: ProgressCallback = ignore_progress) -> ResultDocument:
        """The whole fit."""
        document = self.estimate(progress)
        count = self.chain_count
        chains = [self.chain(document, k, _counting(progress, k, count)) for k in range(count)]
        return self.pool_chains(document, chains, progress) if chains else document

    def estimate(self, progress: ProgressCallback = ignore_progress) -> ResultDocument:
        """The fit; where `chain_count` is positive, still without its standard errors."""
        with _one_thread():
            estimates = self._estimator.estimate(progress)
            warnings = [*self.cohort.warnings, *estimates.warnings]
            described = {
                "warnings": warnings,
                "ranges": covariate_ranges(self.cohort.covariates),
                "transitions": with_spans(estimates, self.cohort, self.model.graph),
            }
            document = self._document(estimates.model_copy(update=described))
            return document if self.chain_count else self._with_tables(document, progress)

    @property
    def chain_count(self) -> int:
        return self._estimator.chain_count

    def chain(
        self, document: ResultDocument, number: int, progress: ProgressCallback = ignore_progress
    ) -> Piece:
        with _one_thread():
            return self._estimator.chain(document, number, progress)

    def pool_chains(
        self,
        document: ResultDocument,
        chains: Sequence[Piece],
        progress: ProgressCallback = ignore_progress,
    ) -> ResultDocument:
        with _one_thread():
            pooled = self._document(self._estimator.pool_chains(document, list(chains)))
            return self._with_tables(pooled, progress)

    def replicate(
        self,
        document: ResultDocument,
        seed: int,
        number: int,
        progress: ProgressCallback = ignore_progress,
    ) -> Piece:
        with _one_thread():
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

    def subjects(self, document: ResultDocument) -> pd.DataFrame:
        return self._estimator.subjects(document)

    def extended_long(self, document: ResultDocument) -> pd.DataFrame:
        return self._estimator.extended_long(document)

    def _with_tables(self, document: ResultDocument, progress: ProgressCallback) -> ResultDocument:
        """Add what is derived from a finished fit: constant rates, and the checks asked for."""
        tables = [*document.tables, *rate_tables(document, self.cohort, self.model, self.options)]
        for name in dict.fromkeys(self.options.checks):
            progress(Progress(f"checking {name}"))
            tables += run_check(name, self.cohort, self.model, document, progress)
        return document.model_copy(update={"tables": tables})

    def _document(self, estimates: Estimates) -> ResultDocument:
        return ResultDocument(
            **{name: getattr(estimates, name) for name in Estimates.model_fields},
            model=self.model,
            data_report=self.cohort.report,
            provenance=provenance_of(self.cohort.report.sha256, self.model, self.options),
        )


def _counting(progress: ProgressCallback, done: int, total: int) -> ProgressCallback:
    return lambda state: progress(replace(state, done=done, total=total))


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _one_thread() -> AbstractContextManager[object]:
    """Threaded BLAS is slower on matrices this small, and its sums depend on the thread count."""
    limit: AbstractContextManager[object] = _thread_pools().limit(limits=1, user_api="blas")
    return limit
