"""A limit on each caller's request rate, shared by the processes of one `curelib serve`."""

import time
import zlib
from collections.abc import Callable
from multiprocessing import RawArray

_BUCKETS = 2**16


class RateLimit:
    """A token bucket for each caller, which holds `per_minute` requests and refills in a minute.

    A bucket is stored as one number: the time at which it will be full again. The request processes
    share these numbers, or the limit would depend on how connections are spread among them. There
    is no lock, so a race can let an extra request through. One pair of callers in 65,536 hashes to
    the same bucket and shares it.
    """

    def __init__(self, per_minute: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._seconds_per_request = 60 / per_minute
        self._clock = clock
        self._full_at = RawArray("d", _BUCKETS)

    def allows(self, caller: str) -> bool:
        bucket, now = zlib.crc32(caller.encode()) % _BUCKETS, self._clock()
        full_at = max(self._full_at[bucket], now) + self._seconds_per_request
        if full_at > now + 60 + 1e-6:  # the margin is for rounding
            return False
        self._full_at[bucket] = full_at
        return True
