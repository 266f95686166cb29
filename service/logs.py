"""Logs as JSON lines on stderr, with the ids of the current request or job.

An exception is logged as its type and stack, never its message, and a warning likewise: messages
from the engine and from pandas quote the values that caused them, which are patients' values.
"""

import json
import logging
import traceback
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from types import MappingProxyType
from typing import Any

context: ContextVar[Mapping[str, Any]] = ContextVar("log_context", default=MappingProxyType({}))
_logger = logging.getLogger("curelib")


def log(message: str, level: int = logging.INFO, **fields: Any) -> None:
    _logger.log(level, message, extra={"fields": fields})


def log_error(message: str, error: BaseException) -> None:
    _logger.error(message, exc_info=error)


@contextmanager
def logging_with(**fields: Any) -> Iterator[None]:
    """Add fields to every line logged by this thread inside the block."""
    before = context.set({**context.get(), **fields})
    try:
        yield
    finally:
        context.reset(before)


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "pid": record.process,
            "message": record.getMessage(),
            **context.get(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info and record.exc_info[0]:
            line["exception"] = record.exc_info[0].__name__
            line["stack"] = [
                f"{frame.filename}:{frame.lineno} in {frame.name}"
                for frame in traceback.extract_tb(record.exc_info[2])
            ]
        return json.dumps(line, default=str)


def configure_logging() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    _logger.setLevel(logging.INFO)
    warnings.showwarning = _log_warning


def _log_warning(
    message: Warning | str,
    category: type[Warning],
    filename: str,
    lineno: int,
    file: object = None,
    line: str | None = None,
) -> None:
    log(category.__name__, logging.WARNING, where=f"{filename}:{lineno}")
