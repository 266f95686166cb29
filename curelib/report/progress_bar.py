"""Progress on stderr, for the command line and the client."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from curelib.base.progress import Progress, ProgressCallback
from curelib.report.wording import heading

LOG_INTERVAL = 5.0  # seconds between lines of one stage, when stderr is not a terminal


def _describe(progress: Progress) -> str:
    details = []
    if progress.total:
        details.append(f"{progress.done or 0:,} of {progress.total:,} done")
    if progress.iteration is not None:
        details.append(f"iteration {progress.iteration:,}")
    if progress.log_likelihood is not None:
        details.append(f"log-likelihood {progress.log_likelihood:.2f}")
    return ": ".join(filter(None, [heading(progress.stage), ", ".join(details)]))


@contextmanager
def progress_display() -> Iterator[ProgressCallback]:
    """A callback that shows a live bar on a terminal, and an occasional line in a log."""
    if not sys.stderr.isatty():
        yield _Log()
        return
    from rich import progress as bars
    from rich.console import Console

    with bars.Progress(
        bars.SpinnerColumn(),
        bars.TimeElapsedColumn(),
        bars.BarColumn(bar_width=16),
        bars.TextColumn("{task.description}", markup=False),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as display:
        task = display.add_task("Starting", total=1)

        def show(progress: Progress) -> None:
            # The bar is never filled, because its clock would stop although a stage may follow.
            share = min((progress.done or 0) / (progress.total or 1), 0.999)
            display.update(task, description=_describe(progress), completed=share)

        yield show


class _Log:
    def __init__(self) -> None:
        self.due: dict[str, float] = {}

    def __call__(self, progress: Progress) -> None:
        now = time.monotonic()
        if now >= self.due.get(progress.stage, now):
            self.due[progress.stage] = now + LOG_INTERVAL
            print(_describe(progress), file=sys.stderr, flush=True)
