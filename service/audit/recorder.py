"""Committing the entries of simultaneous reads together."""

import threading
from collections import deque
from concurrent.futures import Future

from service.audit import chain
from service.db.engine import Database


class Recorder:
    """For events that change nothing else, and so need no transaction of their own.

    Commits go one at a time and each waits for the disk, which would cap the rate of reads. So the
    thread whose turn it is commits for all who are waiting. Each still returns only once its own
    entry is safe.
    """

    def __init__(self, database: Database) -> None:
        self._database = database
        self._turn = threading.Lock()
        self._waiting: deque[tuple[chain.Event, Future[None]]] = deque()

    def record(self, event: chain.Event) -> None:
        committed: Future[None] = Future()
        self._waiting.append((event, committed))
        with self._turn:
            if not committed.done():
                self._commit_waiting()
        committed.result()

    def _commit_waiting(self) -> None:
        batch = [self._waiting.popleft() for _ in range(len(self._waiting))]
        try:
            with self._database.writing() as session:
                chain.append(session, [event for event, _ in batch])
        except BaseException as error:  # raised in each waiting thread, and this is one
            for _, committed in batch:
                committed.set_exception(error)
        else:
            for _, committed in batch:
                committed.set_result(None)
