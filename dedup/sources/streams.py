"""Files and pipes as buffered binary streams, with any compression taken off."""

import io
import os
import sys
import zlib
from typing import TYPE_CHECKING, BinaryIO

from dedup.sources.failures import ReadError
from dedup.sources.names import STDIN

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

COMPRESSION_SUFFIXES = (".gz", ".gzip")
_GZIP_MAGIC = b"\x1f\x8b"
_BUFFER_BYTES = 1 << 18


def open_file(path: str, size: int) -> BinaryIO:
    """Open a regular file of about `size` bytes."""
    file = open(path, "rb", buffering=min(size + 4096, _BUFFER_BYTES))  # noqa: SIM115
    try:
        assert isinstance(file, io.BufferedReader)
        return _decompressed(file, file.peek(len(_GZIP_MAGIC)))
    except BaseException:
        file.close()
        raise


def open_pipe(path: str) -> BinaryIO:
    """Open standard input, which stays open afterwards, or a named pipe."""
    if path != STDIN:
        # A plain open would wait for ever if nothing writes to the pipe.
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        os.set_blocking(descriptor, True)
        pipe: BinaryIO = os.fdopen(descriptor, "rb")
    elif sys.stdin is None:
        raise ReadError("unreadable", "Standard input is closed: pipe the text into it.")
    else:
        pipe = sys.stdin.buffer
    head = pipe.read(len(_GZIP_MAGIC))
    if not head and path != STDIN:
        pipe.close()
        raise ReadError("unreadable", "Nothing was written to the pipe: start its writer first.")
    return _decompressed(put_back(head, pipe, close=path != STDIN), head)


def put_back(head: bytes, rest: BinaryIO, *, close: bool = False) -> BinaryIO:
    """The stream as it was before `head` was read from it."""
    return io.BufferedReader(_Rejoined(head, rest, close), _BUFFER_BYTES)


def _decompressed(stream: BinaryIO, head: bytes) -> BinaryIO:
    """Content decides, since browsers unpack downloads and leave their names as they were."""
    if head.startswith(_GZIP_MAGIC):
        return io.BufferedReader(_Gunzipped(stream), _BUFFER_BYTES)
    return stream


class _Rejoined(io.RawIOBase):
    def __init__(self, head: bytes, rest: BinaryIO, close: bool) -> None:
        self._head = io.BytesIO(head)
        self._rest = rest
        self._closes_rest = close

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        return self._head.readinto(buffer) or _fill(buffer, self._rest)

    def close(self) -> None:
        if self._closes_rest:
            self._rest.close()
        super().close()


class _Gunzipped(io.RawIOBase):
    def __init__(self, packed: BinaryIO) -> None:
        import gzip

        self._packed = packed
        self._plain = gzip.GzipFile(fileobj=packed, mode="rb")
        self._corruption = (gzip.BadGzipFile, zlib.error)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        try:
            return self._plain.readinto(buffer)
        except EOFError:
            detail = "The gzip data ends early: copy or download it again."
            raise ReadError("truncated", detail) from None
        except self._corruption as error:
            detail = f"The gzip data is damaged ({error}): copy or download it again."
            raise ReadError("corrupt", detail) from None

    def close(self) -> None:
        self._packed.close()
        super().close()


def _fill(buffer: "WriteableBuffer", stream: BinaryIO) -> int:
    view = memoryview(buffer)
    data = stream.read(len(view))
    view[: len(data)] = data
    return len(data)
