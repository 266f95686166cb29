"""Waiting out a short loss of the database."""

import logging
import time
from collections.abc import Callable
from typing import TypeVar

from service.db.engine import UNAVAILABLE
from service.logs import log

Value = TypeVar("Value")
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
