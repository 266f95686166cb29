"""Running one task: read its inputs, call the engine, and store the outcome."""

import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from curelib.analysis import Analysis
from curelib.base.progress import Progress, ProgressCallback
from curelib.estimators.base import Piece
from curelib.inference.bootstrap import pool_replicates
from curelib.result.document import ResultDocument
from service.fits.inputs import Inputs
from service.fits.tables import FitRecord
from service.jobs import outcomes
from service.jobs.leases import Claim
from service.validations.running import store_validation, validator_for
from service.validations.schemas import ValidationPlan
from workers.retries import persistently
from workers.sharing import SharingRunner
from workers.watchdog import memory_in_use

Value = TypeVar("Value")
# A chunk that runs longer is cut short, so another user's job never waits long for its turn.
CHUNK_SECONDS = 2.0
_CACHED = 8


class JobSteps:
    """Keeps prepared data and drafts between tasks, because each chunk of a job needs them."""

    def __init__(self) -> None:
        self._analyses: dict[str, Analysis] = {}
        self._drafts: dict[str, ResultDocument] = {}

    def forget(self) -> None:
        """Drop the prepared data, so that an idle worker holds no patient's rows."""
        self._analyses.clear()
        self._drafts.clear()

    def run(self, claim: Claim, progress: ProgressCallback) -> None:
        if claim.stage in ("chains", "replicates"):
            pieces = self._chunk(claim, progress)
            persistently(lambda: outcomes.store_pieces(claim, pieces))
        elif claim.stage == "pool_replicates":
            self._store(claim, pool_replicates(_draft(claim), _seed(claim), _pieces(claim)))
        elif claim.stage == "validate":
            _validate(claim, progress)
        else:
            self._fit(claim, progress)

    def _fit(self, claim: Claim, progress: ProgressCallback) -> None:
        """The estimate, or the pooling of its chains. Either may end with profiles and checks."""
        runner = SharingRunner(claim, progress)
        progress(Progress("reading"))
        analysis = self._analysis(claim)
        with analysis.using(runner):
            if claim.stage == "estimate":
                document = analysis.estimate(runner.report)
            else:
                document = analysis.pool_chains(_draft(claim), _pieces(claim), runner.report)
        if claim.is_helper:
            persistently(lambda: outcomes.retire(claim))
        else:
            self._store(claim, document, analysis.chain_count)

    def _store(self, claim: Claim, document: ResultDocument, chains: int = 0) -> None:
        analysis = partial(self._analysis, claim)
        persistently(lambda: outcomes.store_document(claim, document, analysis, chains))

    def _chunk(self, claim: Claim, progress: ProgressCallback) -> list[Piece]:
        analysis = self._analysis(claim)
        draft = _cached(self._drafts, f"{claim.job.id} {claim.stage}", partial(_draft, claim))
        deadline = time.monotonic() + CHUNK_SECONDS
        pieces = []
        for number in claim.items:
            if claim.stage == "chains":
                pieces.append(analysis.chain(draft, number, progress))
            else:
                pieces.append(analysis.replicate(draft, _seed(claim), number, progress))
            if time.monotonic() > deadline:
                break
        return pieces

    def _analysis(self, claim: Claim) -> Analysis:
        key, limit = claim.job.id, claim.caller.service.settings.max_task_memory_bytes
        if key not in self._analyses and memory_in_use() > limit / 4:
            self._analyses.clear()  # what other jobs left here must not count against this one
        return _cached(self._analyses, key, partial(_prepared, claim))


def _validate(claim: Claim, progress: ProgressCallback) -> None:
    runner, plan = (
        SharingRunner(claim, progress),
        ValidationPlan.model_validate(claim.job.validation),
    )
    progress(Progress("reading"))
    validator = persistently(partial(validator_for, claim.caller, claim.job.fit_id, plan))
    document = validator.run(runner.report, runner)
    if claim.is_helper:
        persistently(lambda: outcomes.retire(claim))
    else:
        persistently(lambda: store_validation(claim, document))


def _cached(cache: dict[str, Value], key: str, make: Callable[[], Value]) -> Value:
    """The value kept under `key`, or a new one. The least recently used is dropped."""
    cache[key] = cache.pop(key) if key in cache else make()
    if len(cache) > _CACHED:
        del cache[next(iter(cache))]
    return cache[key]


def _prepared(claim: Claim) -> Analysis:
    editions = persistently(partial(outcomes.read_editions, claim))
    return persistently(partial(_inputs, claim)).analysis(editions)


def _inputs(claim: Claim) -> Inputs:
    with claim.caller.reading() as work:
        fit = work.session.get_one(FitRecord, claim.job.fit_id)
    return Inputs.of(claim.caller, fit)


def _draft(claim: Claim) -> ResultDocument:
    return persistently(lambda: outcomes.read_draft(claim))


def _pieces(claim: Claim) -> list[Piece]:
    return persistently(lambda: outcomes.read_pieces(claim))


def _seed(claim: Claim) -> int:
    assert claim.job.seed is not None
    return claim.job.seed
