"""The formats, and how to tell which one a source has.

A reader takes a buffered binary stream, the source's name and the `Plan`. It yields batches, and
raises `ReadError` if it cannot go on. It never sees a path, so it serves files and pipes alike.
"""

from collections.abc import Callable, Iterator
from typing import BinaryIO, NamedTuple

from dedup.sources.formats import jsonl, text
from dedup.sources.formats.batch import Batch
from dedup.sources.plan import Plan
from dedup.sources.streams import COMPRESSION_SUFFIXES, put_back


class Format(NamedTuple):
    read: Callable[[BinaryIO, str, Plan], Iterator[Batch]]
    has_fields: bool


def _read_records_or_text(stream: BinaryIO, name: str, plan: Plan) -> Iterator[Batch]:
    """Spark, pandas and many data sets call JSON Lines `.json`. One value alone is a document."""
    lines, stream = _first_lines(stream)
    form = JSON_LINES if len(lines) > 1 and jsonl.begins_with(lines) else TEXT
    return form.read(stream, name, plan)


TEXT = Format(text.read, has_fields=False)
JSON_LINES = Format(jsonl.read, has_fields=True)
_RECORDS_OR_TEXT = Format(_read_records_or_text, has_fields=True)

_BY_EXTENSION = {
    "jsonl": JSON_LINES,
    "jsonlines": JSON_LINES,
    "ndjson": JSON_LINES,
    "json": _RECORDS_OR_TEXT,
    "jl": _RECORDS_OR_TEXT,  # Scrapy's JSON Lines, or Julia source.
}
_LINES_SNIFFED = 5


def format_of(*names: str) -> Format:
    """By the first extension that tells, in any letter case and under that of a compression."""
    for name in names:
        stem, dot, extension = name.lower().rpartition(".")
        if dot + extension in COMPRESSION_SUFFIXES:
            stem, dot, extension = stem.rpartition(".")
        if dot and extension in _BY_EXTENSION:
            return _BY_EXTENSION[extension]
    return TEXT


def sniff(stream: BinaryIO) -> tuple[Format, BinaryIO]:
    """The format of a stream by its first lines, and a stream that starts with them again."""
    lines, stream = _first_lines(stream)
    return JSON_LINES if jsonl.begins_with(lines) else TEXT, stream


def _first_lines(stream: BinaryIO) -> tuple[list[bytes], BinaryIO]:
    """The first lines that are not blank, and the stream as it was."""
    head: list[bytes] = []
    lines: list[bytes] = []
    while len(lines) < _LINES_SNIFFED and (line := stream.readline()):
        head.append(line)
        if not jsonl.is_blank(line):
            lines.append(line)
    return lines, put_back(b"".join(head), stream)
