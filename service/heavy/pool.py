"""The process that runs each piece of heavy work in a child of its own, and enforces the limits.

It is forked from the server once the libraries are imported, and has a single thread. So a child
starts in milliseconds, and inherits no lock or database connection.
"""

import json
import logging
import os
import select
import signal
import socket
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import IO

import psutil

from curelib.base.errors import InputError
from service.db.blobs import DamagedBlob
from service.db.engine import UNAVAILABLE
from service.errors import OperationError, OutOfMemory, OutOfTime, TooMany, Unavailable
from service.heavy import messages
from service.heavy.queue import FairQueue, Ticket
from service.logs import log, log_error, logging_with
from service.runtime import Service
from service.settings import Settings
from service.supervisor import NICENESS, signal_when_parent_ends

_WATCH_SECONDS = 0.02  # between two looks at the children's memory
_HEADER_BYTES = 4096


@contextmanager
def running_pool(settings: Settings, address: str, close: socket.socket) -> Iterator[None]:
    """Keep a pool listening at `address` during the block. It closes its copy of `close`."""
    owner = os.getpid()
    ended, alive = os.pipe()  # `ended` becomes readable when every holder of `alive` has gone
    listener = socket.socket(socket.AF_UNIX)
    listener.bind(address)
    listener.listen(socket.SOMAXCONN)

    def restart_until_ended() -> None:
        os.close(alive)
        close.close()
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.SIG_IGN)  # requests in progress may still need the pool
        while os.waitpid(_fork(_Pool(settings, listener, ended).serve), 0)[1]:
            log("heavy work pool ended; restarting", logging.WARNING)
            time.sleep(0.1)

    keeper = _fork(restart_until_ended)
    listener.close()
    os.close(ended)
    try:
        yield
    finally:
        os.close(alive)
        if os.getpid() == owner:  # the server's forked processes leave through here too
            with suppress(ChildProcessError):
                os.waitpid(keeper, 0)


@dataclass
class _Child:
    process: psutil.Process
    outcome: IO[bytes]
    deadline: float
    stopped_for: Exception | None = None


class _Pool:
    def __init__(self, settings: Settings, listener: socket.socket, ended: int) -> None:
        self._settings, self._listener, self._ended = settings, listener, ended
        self._queue = FairQueue(settings.heavy_processes, settings.max_heavy_requests)
        self._children: dict[Ticket, _Child] = {}

    def serve(self) -> None:
        while True:
            pause = _WATCH_SECONDS if self._children else None
            readable = select.select([self._listener.fileno(), self._ended], [], [], pause)[0]
            if self._ended in readable:
                for child in self._children.values():
                    child.process.kill()
                return
            if readable:
                self._accept()
            for ticket, child in list(self._children.items()):
                self._watch(ticket, child)
            self._refuse_overdue()
            while following := self._queue.start_next():
                self._start(following)

    def _accept(self) -> None:
        connection, _ = self._listener.accept()
        connection.settimeout(5)
        try:
            header, descriptors, _, _ = socket.recv_fds(
                connection, _HEADER_BYTES, messages.MAX_FILES
            )
            user, share_key = json.loads(header)
        except (OSError, ValueError):  # the request process ended as it was asking
            connection.close()
            return
        ticket = Ticket(user, share_key, descriptors, [(user, connection)])
        if not self._queue.has_place_for(user):
            _refuse(ticket, _busy("CURELIB_MAX_HEAVY_REQUESTS"))
        elif not self._queue.add(ticket):
            _close_call(ticket)

    def _refuse_overdue(self) -> None:
        oldest_allowed = time.monotonic() - self._settings.max_heavy_seconds
        for ticket in [each for each in self._queue.waiting if each.queued_at < oldest_allowed]:
            self._queue.waiting.remove(ticket)
            _refuse(ticket, _busy("CURELIB_MAX_HEAVY_SECONDS"))

    def _start(self, ticket: Ticket) -> None:
        outcome = tempfile.TemporaryFile()  # noqa: SIM115 (closed once it has been sent)
        process = psutil.Process(_fork(partial(self._compute, ticket, outcome)))
        _close_call(ticket)
        deadline = time.monotonic() + self._settings.max_heavy_seconds
        self._children[ticket] = _Child(process, outcome, deadline)

    def _compute(self, ticket: Ticket, outcome: IO[bytes]) -> None:
        """The whole life of a child."""
        signal_when_parent_ends(signal.SIGKILL)
        os.nice(NICENESS)
        service = Service(self._settings, role="background")
        call = messages.read_call(ticket.descriptors, service)
        with logging_with(**call.log_fields):
            log("heavy work started", work=call.function.__name__)
            try:
                messages.write_outcome(outcome, call.function(*call.arguments))
            except Exception as error:
                messages.write_outcome(outcome, _for_the_request(error))
        service.close()

    def _watch(self, ticket: Ticket, child: _Child) -> None:
        has_ended, status = os.waitpid(child.process.pid, os.WNOHANG)
        if not has_ended:
            child.stopped_for = child.stopped_for or self._limit_passed(child)
            if child.stopped_for:
                child.process.kill()
            return
        del self._children[ticket]
        self._queue.running.remove(ticket)
        with child.outcome:
            if status == 0:
                _send(ticket, child.outcome)
            else:
                error = child.stopped_for or RuntimeError("the process of heavy work ended")
                log("heavy work stopped", logging.WARNING, reason=type(error).__name__)
                _refuse(ticket, error)

    def _limit_passed(self, child: _Child) -> Exception | None:
        with suppress(psutil.Error):  # it has just ended
            if child.process.memory_info().rss > self._settings.max_heavy_memory_bytes:
                return OutOfMemory()
        return OutOfTime() if time.monotonic() > child.deadline else None


def _fork(action: Callable[[], None]) -> int:
    """Run `action` in a forked process, which exits without running this one's clean-up."""
    if pid := os.fork():
        return pid
    try:
        action()
    except BaseException as error:
        log_error("forked process failed", error)
        os._exit(1)
    os._exit(0)


def _for_the_request(error: Exception) -> Exception:
    """The error to raise in the request. An unexpected one is logged here, where its stack is."""
    if isinstance(error, InputError | OperationError | DamagedBlob):
        return error
    if isinstance(error, MemoryError):
        return OutOfMemory()
    log_error("heavy work failed", error)
    return Unavailable() if isinstance(error, UNAVAILABLE) else RuntimeError(type(error).__name__)


def _busy(setting: str) -> TooMany:
    return TooMany(
        f"Too many uploads, checks and downloads are waiting ({setting}). Try again shortly."
    )


def _refuse(ticket: Ticket, error: Exception) -> None:
    _close_call(ticket)
    with tempfile.TemporaryFile() as outcome:
        messages.write_outcome(outcome, error)
        _send(ticket, outcome)


def _send(ticket: Ticket, outcome: IO[bytes]) -> None:
    for _, connection in ticket.waiters:
        with connection, suppress(OSError):  # its process may have ended
            socket.send_fds(connection, [b"."], [outcome.fileno()])


def _close_call(ticket: Ticket) -> None:
    while ticket.descriptors:
        os.close(ticket.descriptors.pop())
