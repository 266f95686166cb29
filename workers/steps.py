"""Running one task: read its inputs, call the engine, and store the outcome."""

import logging
import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from curelib.analysis import Analysis
from curelib.base.progress import Progress, ProgressCallback
from curelib.estimators.base import Piece
from curelib.inference.bootstrap import pool_replicates
from curelib.result.document import ResultDocument
from service.db.engine import UNAVAILABLE
from service.fits.inputs import Inputs
from service.fits.tables import FitRecord
from service.jobs import outcomes
from service.jobs.leases import Claim
from service.logs import log
from workers.watchdog import memory_in_use

Value = TypeVar("Value")
# A chunk that runs longer is cut short, so another user's job never waits long for its turn.
CHUNK_SECONDS = 2.0
_CACHED = 8
_RETRY_WAITS = (0.1, 0.5, 1, 2, 4, 8)


def persistently(action: Callable[[], Value]) -> Value:
    """Try again through a short loss of the database, so that finished work is not thrown away."""
    for seconds in _RETRY_WAITS:
        try:
            return action()
        except UNAVAILABLE:
            log("database unavailable", logging.WARNING)
            time.sleep(seconds)
    return action()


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
        elif claim.stage == "estimate":
            progress(Progress("reading"))
            analysis = self._analysis(claim)
            document = analysis.estimate(progress)
            self._store(claim, document, analysis.chain_count)
        else:
            self._store(claim, self._pool(claim))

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

    def _pool(self, claim: Claim) -> ResultDocument:
        draft, pieces = _draft(claim), persistently(lambda: outcomes.read_pieces(claim))
        if claim.stage == "pool_chains":
            return self._analysis(claim).pool_chains(draft, pieces)
        return pool_replicates(draft, _seed(claim), pieces)

    def _analysis(self, claim: Claim) -> Analysis:
        key, limit = claim.job.id, claim.caller.service.settings.max_task_memory_bytes
        if key not in self._analyses and memory_in_use() > limit / 4:
            self._analyses.clear()  # what other jobs left here must not count against this one
        return _cached(self._analyses, key, partial(_prepared, claim))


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


def _seed(claim: Claim) -> int:
    assert claim.job.seed is not None
    return claim.job.seed
