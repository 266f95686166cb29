"""A limit on each caller's request rate, shared by the processes of one `curelib serve`."""

import mmap
import time
import zlib
from collections.abc import Callable

_SLOTS = 2**16


class RateLimit:
    """Allows `per_minute` requests at once, and that many in each minute after.

    For each caller it keeps one number: the time by which their requests so far will have been paid
    off. The numbers are in memory that forked processes share. There is no lock, as a race only
    lets one more request through; and callers who hash to one slot share an allowance.
    """

    def __init__(self, per_minute: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._cost = 60 / per_minute
        self._clock = clock
        self._paid_off = memoryview(mmap.mmap(-1, 8 * _SLOTS)).cast("d")

    def allows(self, caller: str) -> bool:
        slot, now = zlib.crc32(caller.encode()) % _SLOTS, self._clock()
        debt = max(self._paid_off[slot] - now, 0)
        if debt + self._cost > 60 + 1e-6:
            return False
        self._paid_off[slot] = now + debt + self._cost
        return True
