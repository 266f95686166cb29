"""Child processes that are restarted when they die, and that stop when their parent does."""

import ctypes
import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from functools import partial
from typing import IO, Any

from service.logs import log

Child = subprocess.Popen[bytes]
WORKER = ("workers",)
STOP_SECONDS = 25
NICENESS = 5  # of processes that compute, so that requests on the same machine are answered first
_PR_SET_PDEATHSIG = 1  # from <linux/prctl.h>
# Parallel work is done by processes. More threads in each would only contend, and could make sums
# depend on the machine.
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def spawn(
    module: Sequence[str],
    environment: Mapping[str, str] = os.environ,
    log_file: IO[Any] | None = None,
) -> Child:
    """Start `python -m MODULE ARGUMENTS...`."""
    return subprocess.Popen(
        # -P: a `service` or `workers` in the current folder must not be imported.
        [sys.executable, "-P", "-m", *module],
        env={**environment, **ONE_THREAD},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,  # logs are on stderr, and Celery prints here what is not JSON
        stderr=log_file,
        preexec_fn=partial(signal_when_parent_ends, signal.SIGTERM),
    )


def stop(children: Sequence[Child]) -> None:
    """Ask the children to stop, and kill any that has not after `STOP_SECONDS`."""
    for child in children:
        child.terminate()
    deadline = time.monotonic() + STOP_SECONDS
    for child in children:
        try:
            child.wait(max(deadline - time.monotonic(), 0))
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()


def supervise(workers: int, api: Sequence[str] | None = None) -> int:
    """Run worker processes, and the API if given, until a signal comes or the API ends."""
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda received, _: signals.append(received))
    essential = [spawn(api)] if api else []
    pool = [spawn(WORKER) for _ in range(workers)]
    try:
        while True:
            time.sleep(0.25)
            ended = [child.returncode for child in essential if child.poll() is not None]
            if signals or ended:
                return 0 if signals else ended[0]
            for place, child in enumerate(pool):
                if child.poll() is not None:
                    log("worker process ended; restarting", logging.WARNING, code=child.returncode)
                    pool[place] = spawn(WORKER)
    finally:
        stop(essential + pool)


def signal_when_parent_ends(number: signal.Signals) -> None:
    """Have this process sent a signal when its parent ends. Only Linux offers that."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(number))
