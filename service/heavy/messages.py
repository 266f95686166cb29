"""Calls and their outcomes, written to unnamed temporary files that pass between processes.

The files have no name, so patients' rows in them cannot outlive a crash. They are pickles, which
is safe because only the service's own user can reach the socket that carries them.
"""

import io
import os
import pickle
import struct
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import IO, Any

from service.download import Download

MAX_FILES = 8  # open files among the arguments of one call, and the file of the call itself
_CHUNK_BYTES = 2**18
_OFFSET = struct.Struct("!Q")


@dataclass(frozen=True)
class HeavyCall:
    """A module-level function and its arguments, with the fields for the lines that it logs."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    log_fields: dict[str, Any]


class FileContent:
    """The first `size` bytes of a file, read in chunks. Closing it closes the file."""

    def __init__(self, file: IO[bytes], size: int) -> None:
        self._file, self._size = file, size

    def __len__(self) -> int:
        return self._size

    def __iter__(self) -> Iterator[bytes]:
        # Requests that share an outcome also share the file's position, so it is never used.
        for start in range(0, self._size, _CHUNK_BYTES):
            yield os.pread(self._file.fileno(), min(_CHUNK_BYTES, self._size - start), start)

    def close(self) -> None:
        self._file.close()


def write_call(file: IO[bytes], call: HeavyCall, service: object) -> list[int]:
    """Write the call, and return the file descriptors to send: its own, then its arguments'."""
    descriptors = [file.fileno()]

    class CallPickler(pickle.Pickler):
        def persistent_id(self, value: Any) -> int | str | None:
            if isinstance(value, io.IOBase):
                descriptors.append(value.fileno())
                value.flush()
                return len(descriptors) - 1
            return "service" if value is service else None

    CallPickler(file).dump(call)
    file.flush()
    return descriptors


def read_call(descriptors: Sequence[int], service: object) -> HeavyCall:
    """Read a call, with this process's `service` in place of the sender's."""

    def from_start(position: int) -> IO[bytes]:
        os.lseek(descriptors[position], 0, os.SEEK_SET)
        return os.fdopen(descriptors[position], "rb")

    class CallUnpickler(pickle.Unpickler):
        def persistent_load(self, key: Any) -> Any:
            return service if key == "service" else from_start(key)

    call: HeavyCall = CallUnpickler(from_start(0)).load()
    return call


def write_outcome(file: IO[bytes], outcome: object) -> None:
    """Write a download's content, if any, then the pickled outcome, then the pickle's offset."""
    file.seek(0)
    file.truncate()
    if isinstance(outcome, Download):
        file.writelines(outcome.chunks())
        outcome = replace(outcome, content=b"")
    offset = file.tell()
    pickle.dump(outcome, file)
    file.write(_OFFSET.pack(offset))
    file.flush()


def read_outcome(descriptor: int) -> Any:
    """The value or exception. A download's content stays in the file, to be streamed from it."""
    end = os.fstat(descriptor).st_size - _OFFSET.size
    (offset,) = _OFFSET.unpack(os.pread(descriptor, _OFFSET.size, end))
    outcome = pickle.loads(os.pread(descriptor, end - offset, offset))
    if isinstance(outcome, Download):
        return replace(outcome, content=FileContent(os.fdopen(descriptor, "rb"), offset))
    os.close(descriptor)
    return outcome
