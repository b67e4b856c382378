"""A stream's lines as they arrive: singly from a slow feed, by the megabyte from a fast one."""

import codecs
import io
import os
import sys
import threading
from collections.abc import Iterator
from queue import Empty, Queue
from typing import BinaryIO

from dedup.errors import SourceError
from dedup.sources import compression
from dedup.sources.encodings import utf8_stream
from dedup.sources.failures import as_read_error
from dedup.sources.formats.splitting import TOO_LONG, line_lists
from dedup.sources.names import STDIN

BATCH_BYTES = 8 << 20
BATCH_LINES = 1 << 15
_READ_BYTES = 1 << 20
_BLOCKS_AHEAD = 128


def arrivals(path: str, limit: int) -> Iterator[list[bytes]]:
    """All lines that have come since the last batch. Waits only if there is none."""
    queue: Queue[list[bytes] | BaseException | None] = Queue()
    room = threading.Semaphore(_BLOCKS_AHEAD)

    def read() -> None:
        try:
            with _open(path) as stream:
                for lines in line_lists(iter(lambda: stream.read1(_READ_BYTES), b""), limit):
                    for _ in range(_weight(lines)):
                        room.acquire()
                    queue.put(lines)
            queue.put(None)
        except BaseException as error:
            queue.put(error)

    threading.Thread(target=read, daemon=True).start()
    count, size = 0, 0
    batch: list[bytes] = []
    while True:
        try:
            full = size >= BATCH_BYTES or len(batch) >= BATCH_LINES
            if full:
                raise Empty
            arrived = queue.get(block=not batch)
        except Empty:
            yield batch
            batch, size = [], 0
            continue
        if not isinstance(arrived, list):
            break
        room.release(_weight(arrived))
        if TOO_LONG in arrived:
            batch += arrived[: (before := arrived.index(TOO_LONG))]
            arrived = SourceError(
                f"Line {count + before + 1:,} is over {limit:,} bytes: raise --max-size."
            )
            break
        batch += arrived
        count, size = count + len(arrived), size + sum(map(len, arrived))
    if batch:
        yield batch
    if isinstance(arrived, SourceError):
        raise arrived
    if isinstance(arrived, Exception):
        raise SourceError(f"Cannot read {path!r}. {as_read_error(arrived).detail}")


def _weight(lines: list[bytes]) -> int:
    """In blocks of 64 KB, which is what a pipe holds."""
    return min(_BLOCKS_AHEAD, 1 + (sum(map(len, lines)) >> 16))


def _open(path: str) -> "io.BufferedReader":
    stream = io.BufferedReader(_raw(path), _READ_BYTES)
    unpacked: BinaryIO = stream
    head = stream.peek(1)  # whatever has come, without waiting for more
    if inner := compression.unpack(head, stream):
        unpacked = inner.stream
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in head[:4]:
        unpacked = utf8_stream(stream)
    return unpacked  # type: ignore[return-value]


def _raw(path: str) -> io.RawIOBase:
    if path != STDIN:
        if not os.path.exists(path) or os.path.isdir(path):
            raise SourceError(f"{path!r} is not a file: name one, or pipe the records in.")
        return io.FileIO(path)
    if sys.stdin is None:
        raise SourceError("Standard input is closed: pipe the records into it.")
    try:
        # Not `sys.stdin` itself: Python aborts on exit if a thread is waiting inside that.
        return io.FileIO(sys.stdin.fileno(), closefd=False)
    except io.UnsupportedOperation:
        return sys.stdin.buffer  # type: ignore[return-value]
