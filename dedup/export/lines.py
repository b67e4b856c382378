"""JSON Lines, CSV and line files: the lines of some records are cut out, and no other byte changes.

The format's reader tells which lines those are. They are then counted off in the bytes as stored,
so no encoding is converted and no line is held whole.
"""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from dedup.export.stretches import kept_stretches
from dedup.ragged import Array, joined
from dedup.sources.encodings import stream_codec
from dedup.sources.formats import DELIMITED, LINES, Format, delimited, jsonl
from dedup.sources.formats.records import record_limit
from dedup.sources.formats.splitting import TOO_LONG, blocks, line_lists, text_blocks
from dedup.sources.plan import Plan
from dedup.sources.streams import Content


def lines_of(form: Format, stream: BinaryIO, name: str, plan: Plan, positions: Array) -> Array:
    """The numbers of the lines that the records at these sorted positions take."""
    if form is LINES:
        return positions
    if form is DELIMITED:
        return np.fromiter(_lines_of_rows(stream, name, plan, positions), np.int64)
    found, lines_before, records_before = [], 0, 0
    for lines in line_lists(text_blocks(stream, plan), record_limit(plan)):
        filled = np.flatnonzero([line == TOO_LONG or not jsonl.is_blank(line) for line in lines])
        start, stop = positions.searchsorted(
            [records_before, records_before + len(filled)], "right"
        )
        found.append(filled[positions[start:stop] - records_before - 1] + lines_before + 1)
        lines_before += len(lines)
        records_before += len(filled)
        if stop == len(positions):
            break
    return joined(found, np.int64)


def _lines_of_rows(stream: BinaryIO, name: str, plan: Plan, positions: Array) -> Iterator[int]:
    rows = enumerate(delimited.open_table(stream, name, plan)[0].body(), 1)
    for wanted in map(int, positions):
        for position, row in rows:
            if position == wanted:
                yield from range(row.line, row.line + row.lines)
                break


def copy_without(content: Content, plan: Plan, lines: Array, at_cr: bool, out: BinaryIO) -> None:
    """Copy all but these sorted lines. A byte-order mark stays even if the first line goes."""
    codec = stream_codec(content.head, plan.encoding)
    codec = "utf-8" if codec == "utf-8-sig" else codec
    lf, cr = (end.encode(codec) for end in "\n\r")
    unit = np.dtype(f"u{len(lf)}")
    lf_code, cr_code = np.frombuffer(lf + cr, unit)
    mark = "\ufeff".encode(codec if len(lf) > 1 else "utf-8")
    if content.head.startswith(mark):
        out.write(content.stream.read(len(mark)))

    line = 1
    for block in _with_ends_whole(blocks(content.stream), cr):
        units = np.frombuffer(block, unit, len(block) // len(lf))
        is_end = units == lf_code
        if at_cr:
            is_end |= (units == cr_code) & ~np.append(is_end[1:], False)
        edges = np.concatenate([[0], (np.flatnonzero(is_end) + 1) * len(lf), [len(block)]])
        kept = edges[kept_stretches(line, len(edges) - 1, lines)].tolist()
        view = memoryview(block)
        out.write(b"".join(view[start:stop] for start, stop in kept))
        line += len(edges) - 2


def _with_ends_whole(source: Iterator[bytes], cr: bytes) -> Iterator[bytes]:
    """No block ends within a code unit or between CR and LF."""
    held = b""
    for block in source:
        block = held + block
        cut = len(block) - len(block) % len(cr)
        cut -= len(cr) * block.endswith(cr, 0, cut)
        held = block[cut:]
        yield block[:cut]
    yield held
