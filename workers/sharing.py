"""Dividing the pieces of one fit between the workers that run it.

Every worker runs the whole fit, and so meets the same rounds of pieces in the same order. At each
round it computes the pieces that no one else has taken, and reads the others from the database.
"""

import itertools
import time
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from importlib.metadata import version
from typing import Any, cast

from pydantic import ConfigDict, TypeAdapter

from curelib.base.pieces import Outcome, PieceRunner
from curelib.base.progress import Progress, ProgressCallback
from service.jobs import pieces as store
from service.jobs.leases import Claim
from workers.retries import persistently

SHARE_AFTER_SECONDS = 0.5  # a fit that ends sooner never uses the database for its pieces
MAX_HELPERS = 15
BATCH_SECONDS = 0.05  # quicker pieces are taken several at a time, to spare the write lock
SHORTEST_WAIT, LONGEST_WAIT = 0.005, 0.1  # between looks at pieces that others hold
# It begins every key, so that during an upgrade no worker uses the pieces of another version.
_VERSION = version("curelib")


@dataclass
class _Scope:
    """The fit itself, or a piece that this worker is computing."""

    key: str
    rounds: Iterator[int] = field(default_factory=itertools.count)
    is_joined: bool = False  # another worker holds it


class _Overtaken(Exception):
    """Another worker has finished the piece that this one joined."""


class SharingRunner(PieceRunner):
    """Works alone until the fit proves long, and from then on shares its pieces.

    The engine must report its progress to `report`, which is where the runner sees time pass.
    """

    def __init__(self, claim: Claim, progress: ProgressCallback) -> None:
        self._claim, self._progress = claim, progress
        self._latest = Progress(claim.stage)
        self._is_sharing = claim.is_helper
        self._next_look = time.monotonic() + SHARE_AFTER_SECONDS
        self._scopes = [_Scope(_VERSION)]
        self._unsent: dict[str, Callable[[], bytes]] = {}
        self._helpers_wanted = self._helpers_invited = 0

    def report(self, progress: Progress) -> None:
        """The engine's progress callback."""
        self._progress(progress)
        self._latest = progress
        if len(self._scopes) == 1 or time.monotonic() < self._next_look:
            return
        if not self._is_sharing:
            self._is_sharing = True
            in_hand = [scope.key for scope in self._scopes[1:]]
            self._exchange(in_hand, len(in_hand))
        joined = [scope.key for scope in self._scopes if scope.is_joined]
        if joined and (finished := self._survey(joined).outcomes):
            raise _Overtaken(*finished)
        self._next_look = time.monotonic() + LONGEST_WAIT

    def run(
        self,
        kind: type[Outcome],
        pieces: Mapping[str, Callable[[], Outcome]],
        *,
        divisible: bool = False,
    ) -> list[Outcome]:
        if len(pieces) < 2:
            return super().run(kind, pieces)
        scope, codec = self._scopes[-1], _codec(cast(Hashable, kind))
        prefix = f"{scope.key}/{next(scope.rounds)}"
        work = {f"{prefix} {name}": compute for name, compute in pieces.items()}
        self._helpers_wanted = max(self._helpers_wanted, min(len(work) - 1, MAX_HELPERS))
        outcomes: dict[str, Outcome] = {}
        batch, wait = 1, SHORTEST_WAIT
        while missing := [key for key in work if key not in outcomes]:
            taken, stored = self._take(missing, batch)
            outcomes |= {key: codec.validate_json(text)[0] for key, text in stored.items()}
            if taken:
                started = time.perf_counter()
                outcomes |= {key: self._compute(key, work[key], codec) for key in taken}
                is_quick = time.perf_counter() - started < BATCH_SECONDS and not divisible
                batch = 2 * len(taken) if is_quick else max(1, len(taken) // 2)
            elif divisible and not stored:
                # Each worker prefers another piece, so that they do not all join the same one.
                key = missing[self._claim.items.start % len(missing)]
                outcomes |= self._join(key, work[key], codec)
            elif not stored:
                time.sleep(wait)
                wait = min(1.2 * wait, LONGEST_WAIT)
                self.report(self._latest)
        if self._is_sharing and self._unsent:
            self._exchange([], 0)
        return [outcomes[key] for key in work]

    def _take(self, missing: list[str], count: int) -> tuple[list[str], dict[str, bytes]]:
        """The pieces for this worker to compute next, and the outcomes that others have stored."""
        self._is_sharing |= time.monotonic() >= self._next_look
        if not self._is_sharing:
            return missing[:1], {}
        seen = self._survey(missing)
        taken = self._exchange(seen.free, count) if seen.free or self._unsent else []
        return taken, seen.outcomes

    def _compute(
        self,
        key: str,
        compute: Callable[[], Outcome],
        codec: TypeAdapter[Any],
        *,
        is_joined: bool = False,
    ) -> Outcome:
        self._scopes.append(_Scope(key, is_joined=is_joined))
        try:
            outcome = compute()
        finally:
            self._scopes.pop()
        self._unsent[key] = partial(codec.dump_json, [outcome])
        return outcome

    def _join(
        self, key: str, compute: Callable[[], Outcome], codec: TypeAdapter[Any]
    ) -> dict[str, Outcome]:
        """Run a piece that another worker holds, so as to share its rounds."""
        try:
            return {key: self._compute(key, compute, codec, is_joined=True)}
        except _Overtaken as overtaken:
            if key not in overtaken.args:
                raise
            return {}

    def _survey(self, keys: list[str]) -> store.Survey:
        return persistently(partial(store.survey, self._claim, keys))

    def _exchange(self, wanted: list[str], count: int) -> list[str]:
        outcomes = {key: encode() for key, encode in self._unsent.items()}
        helpers = self._helpers_wanted if self._helpers_wanted > self._helpers_invited else 0
        taken = persistently(partial(store.exchange, self._claim, outcomes, wanted, count, helpers))
        self._unsent, self._helpers_invited = {}, self._helpers_wanted
        return taken


@cache
def _codec(kind: Any) -> TypeAdapter[Any]:
    """JSON for a list of outcomes. Only a list takes the setting that keeps an infinite limit."""
    return TypeAdapter(list[kind], config=ConfigDict(ser_json_inf_nan="strings"))
