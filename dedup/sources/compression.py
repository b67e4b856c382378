"""gzip, bzip2, xz and zstd, known by content: browsers unpack downloads and keep their names."""

import re
import sys
from typing import Any, NamedTuple

from dedup.sources.failures import ReadError

EXTENSIONS = frozenset({"gz", "gzip", "bz2", "bzip2", "xz", "zst", "zstd"})
MAGIC = re.compile(
    rb"(?P<gzip>\x1f\x8b)|(?P<bzip2>BZh[1-9](?:1AY&SY|\x17rE8P\x90))|(?P<xz>\xfd7zXZ\0)"
    rb"|(?P<zstd>\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18)"
)
_ZSTD_WINDOW_BITS = 31  # Large dumps are packed with --long=31.


class Unpacked(NamedTuple):
    stream: Any
    kind: str


def unpack(head: bytes, packed: Any) -> Unpacked | None:
    """A reader of what `packed` holds, if `head` shows it to be compressed."""
    magic = MAGIC.match(head)
    if not magic:
        return None
    if magic.lastgroup == "gzip":
        import gzip

        return Unpacked(gzip.GzipFile(fileobj=packed, mode="rb"), "gzip")
    if magic.lastgroup == "bzip2":
        import bz2

        return Unpacked(bz2.BZ2File(packed), "bzip2")
    if magic.lastgroup == "xz":
        import lzma

        return Unpacked(lzma.LZMAFile(packed), "xz")
    zstd = _zstd()
    options: dict[int, int] = {zstd.DecompressionParameter.window_log_max: _ZSTD_WINDOW_BITS}
    return Unpacked(zstd.ZstdFile(packed, options=options), "zstd")


def pack_like(head: bytes, target: Any) -> Any:
    """A writer into `target` with the compression that `head` shows, or else `target` itself."""
    magic = MAGIC.match(head)
    if not magic:
        return target
    if magic.lastgroup == "gzip":
        import gzip

        return gzip.GzipFile("", "wb", compresslevel=6, fileobj=target, mtime=0)
    if magic.lastgroup == "bzip2":
        import bz2

        return bz2.BZ2File(target, "wb")
    if magic.lastgroup == "xz":
        import lzma

        return lzma.LZMAFile(target, "wb")
    return _zstd().ZstdFile(target, "wb")


def _zstd() -> Any:
    """Not `zstandard`, which ends a truncated stream without an error."""
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    return zstd


def damage(kind: str, error: Exception) -> ReadError:
    """What a decompressor's or an archive reader's exception means."""
    if isinstance(error, ReadError):
        return error
    if isinstance(error, EOFError) or str(error) == "unexpected end of data":
        return ReadError("truncated", f"The {kind} data ends early: copy or download it again.")
    detail = f"The {kind} data is damaged ({error}): copy or download it again."
    return ReadError("corrupt", detail)
