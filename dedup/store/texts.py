"""Each distinct text once: compressed beside its neighbours, with a fixed-size record."""

import threading
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import zstandard
from xxhash import xxh3_128_digest

from dedup.ragged import Array, distinct, find, firsts, groups, offsets_of
from dedup.settings import SIGNATURE_LENGTH
from dedup.store import schema
from dedup.store.faults import DamageError
from dedup.store.sql import Sql

RECORD = np.dtype(
    [
        ("digest", "<u8", 2),
        ("shingles", "<u4"),  # 0 for a text that is erased or blank
        ("characters", "<u4"),
        ("block", "<u4"),
        ("offset", "<u4"),
        ("bytes", "<u4"),
        ("signature", "u1", SIGNATURE_LENGTH),
    ]
)
PLACE = ["block", "offset", "bytes"]
MAX_TEXTS = 1 << 32
PAGE_RECORDS = 32
RECORDS_AT_ONCE = 1 << 15
_EMPTY_PAGE = bytes(PAGE_RECORDS * RECORD.itemsize)
_SELECT_RECORDS = (
    f"SELECT substr(records, 1 + value % {PAGE_RECORDS} * {RECORD.itemsize}, {RECORD.itemsize}) "
    f"FROM {{wanted}} LEFT JOIN record_pages ON number = value / {PAGE_RECORDS}"
)
_BLOCK_BYTES = 16384
_PLAIN_BLOCK_BYTES = 4096
"""A temporary index is not worth compressing, and so gains nothing from large blocks."""
_ERASED = b"\xff"  # never part of UTF-8
_FEW_FRAMES = 8


class _PerThread(threading.local):
    """Making a decompressor takes longer than using it on a query's few blocks."""

    def __init__(self) -> None:
        self.decompressor = zstandard.ZstdDecompressor()


_THREAD = _PerThread()


class Blocks(NamedTuple):
    """Compressed blocks by number. A block has the number of its first text."""

    numbers: Array
    frames: Sequence[bytes]
    packed: bool = True

    def unpacked(self) -> Sequence[bytes]:
        return _decompress(self.frames) if self.packed else self.frames

    def texts(self, places: Array) -> list[bytes]:
        """Cut out the texts at these places."""
        blocks = self.unpacked()
        which = self.numbers.searchsorted(places["block"]).tolist()
        starts = places["offset"]
        spans = zip(which, starts.tolist(), (starts + places["bytes"]).tolist(), strict=True)
        return [blocks[block][start:end] for block, start, end in spans]


def first_copies(digests: Array) -> Array:
    """For each digest, the place of the first that equals it."""
    whole = np.ascontiguousarray(digests).view("V16").ravel()
    _, originals, which = np.unique(whole, return_index=True, return_inverse=True)
    return originals[which]


def verified(blocks: Blocks, records: Array) -> list[bytes]:
    """The texts of these records, held to their digests."""
    texts = blocks.texts(records)
    if b"".join(map(xxh3_128_digest, texts)) != records["digest"].tobytes():
        raise DamageError("a stored text is not the one that was added")
    return texts


def compress(texts: Sequence[bytes], first: int, records: Array, packed: bool) -> Blocks:
    """Pack the texts numbered from `first`, and note their places in `records`."""
    records["bytes"] = np.fromiter(map(len, texts), np.int64, len(texts))
    filled = np.flatnonzero(records["bytes"])
    starts = offsets_of(records["bytes"])[filled]
    cuts = groups(starts // (_BLOCK_BYTES if packed else _PLAIN_BLOCK_BYTES))
    heads = cuts[:-1].repeat(np.diff(cuts))
    records["block"][filled] = first + filled[heads]
    records["offset"][filled] = starts - starts[heads]
    edges = [*filled[cuts[:-1]].tolist(), len(texts)]
    blocks = [b"".join(texts[start:end]) for start, end in pairwise(edges)]
    return Blocks(first + filled[cuts[:-1]], _compress(blocks) if packed else blocks, packed)


# One call for many blocks gives up the GIL once, and so waits to get it back only once.
def _compress(blocks: Sequence[bytes]) -> list[bytes]:
    if not blocks:
        return []
    compressor = zstandard.ZstdCompressor(1, write_checksum=True)
    frames = compressor.multi_compress_to_buffer(list(blocks))
    return [frames[at].tobytes() for at in range(len(blocks))]


def _decompress(frames: Sequence[bytes]) -> list[bytes]:
    if not frames:
        return []
    try:
        if len(frames) <= _FEW_FRAMES:
            return list(map(_THREAD.decompressor.decompress, frames))
        blocks = zstandard.ZstdDecompressor().multi_decompress_to_buffer(list(frames))
    except (zstandard.ZstdError, ValueError, TypeError, MemoryError) as fault:
        raise DamageError(f"a stored text cannot be unpacked: {fault}") from fault
    return [blocks[at].tobytes() for at in range(len(frames))]


def read_blocks(sql: Sql, places: Array) -> Blocks:
    numbers = distinct(places["block"])
    rows = sql.among("SELECT frame FROM {wanted} CROSS JOIN blocks ON number = value", numbers)
    if len(rows) != len(numbers):
        raise DamageError("a stored text is missing")
    return Blocks(numbers, [frame for (frame,) in rows], sql.packs_texts)


def read_records(sql: Sql, texts: Array) -> Array:
    """The records of these sorted texts."""
    if len(texts) <= PAGE_RECORDS:  # spares copying whole pages
        rows = sql.among(_SELECT_RECORDS, texts)
        return _records([record or _EMPTY_PAGE[: RECORD.itemsize] for (record,) in rows], 1)
    pages = texts // PAGE_RECORDS
    new_page = firsts(pages)
    records = _read_pages(sql, pages[new_page])
    wanted: Array = records.take((new_page.cumsum() - 1) * PAGE_RECORDS + texts % PAGE_RECORDS)
    return wanted


def _read_pages(sql: Sql, pages: Array) -> Array:
    statement = "SELECT records FROM {wanted} LEFT JOIN record_pages ON number = value"
    return _records([page or _EMPTY_PAGE for (page,) in sql.among(statement, pages)])


def _records(pages: list[bytes], each: int = PAGE_RECORDS) -> Array:
    if any(type(page) is not bytes or len(page) != each * RECORD.itemsize for page in pages):
        raise DamageError("a page of records has the wrong size")
    return np.frombuffer(b"".join(pages), RECORD)


def living_records(sql: Sql, span: range) -> Iterator[tuple[Array, Array]]:
    """The numbers and records of the texts in the span that are not erased, some at a time."""
    statement = "SELECT * FROM record_pages WHERE number BETWEEN ? AND ? ORDER BY number LIMIT ?"
    page, last = span.start // PAGE_RECORDS, (span.stop - 1) // PAGE_RECORDS
    while rows := sql.rows(statement, page, last, RECORDS_AT_ONCE // PAGE_RECORDS):
        pages = np.array([number for number, _ in rows])
        texts = (pages[:, None] * PAGE_RECORDS + np.arange(PAGE_RECORDS)).ravel()
        records = _records([records for _, records in rows])
        wanted = np.flatnonzero(
            (records["shingles"] > 0) & (texts >= span.start) & (texts < span.stop)
        )
        if len(wanted):
            yield texts[wanted], records if len(wanted) == len(texts) else records.take(wanted)
        page = rows[-1][0] + 1


def append(sql: Sql, first: int, records: Array, blocks: Blocks) -> None:
    """Store the texts numbered from `first`, which follow all others."""
    page, used = divmod(first, PAGE_RECORDS)
    before = _read_pages(sql, np.array([page]))[:used].tobytes() if used else b""
    after = bytes(-(used + len(records)) % PAGE_RECORDS * RECORD.itemsize)
    whole = b"".join([before, records.tobytes(), after])
    _write_pages(sql, range(page, page + len(whole) // len(_EMPTY_PAGE)), whole)
    sql.put(schema.blocks, blocks.numbers.tolist(), blocks.frames)


def _write_pages(sql: Sql, numbers: Sequence[int], whole: bytes) -> None:
    size = len(_EMPTY_PAGE)
    pages = [whole[start : start + size] for start in range(0, len(whole), size)]
    sql.put(schema.record_pages, numbers, pages)
    if empty := [
        number for number, page in zip(numbers, pages, strict=True) if page == _EMPTY_PAGE
    ]:
        sql.among("DELETE FROM record_pages WHERE number IN (SELECT value FROM {wanted})", empty)


def erase(sql: Sql, texts: Array, places: Array) -> None:
    """Overwrite these sorted texts and their records. Their neighbours keep their places."""
    stored = read_blocks(sql, places)
    blocks = [bytearray(block) for block in stored.unpacked()]
    which = stored.numbers.searchsorted(places["block"]).tolist()
    for block, (_, offset, size) in zip(which, places[PLACE].tolist(), strict=True):
        blocks[block][offset : offset + size] = _ERASED * size
    in_use = np.array([block.count(_ERASED) < len(block) for block in blocks], bool)
    left = [bytes(blocks[at]) for at in np.flatnonzero(in_use)]
    frames = _compress(left) if stored.packed else left
    sql.among("DELETE FROM blocks WHERE number IN (SELECT value FROM {wanted})", stored.numbers)
    sql.put(schema.blocks, stored.numbers[in_use].tolist(), frames)

    pages = distinct(texts // PAGE_RECORDS)
    records = _read_pages(sql, pages).copy()
    records[find(pages, texts // PAGE_RECORDS)[0] * PAGE_RECORDS + texts % PAGE_RECORDS] = 0
    _write_pages(sql, pages.tolist(), records.tobytes())
