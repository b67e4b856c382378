"""One collection without some of its records, in its own format or as JSON Lines."""

import posixpath
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from dedup.export import lines, parquet, records
from dedup.export.inputs import Input
from dedup.ragged import Array
from dedup.sources import compression, formats, limits
from dedup.sources.detection import detect, extension_of
from dedup.sources.formats import jsonl
from dedup.sources.formats.splitting import ends_lines_at_cr, text_blocks
from dedup.sources.options import plan_of
from dedup.sources.stamps import Stamper
from dedup.sources.streams import HEAD_BYTES, Content, open_file

_KEEP_THEIR_FORMAT = (formats.JSON_LINES, formats.DELIMITED, formats.LINES, formats.PARQUET)


class Collection:
    """The file at `path`, which holds the bytes of `source`."""

    def __init__(self, source: Input, path: Path, items: bool) -> None:
        self._source = source
        self._path = path
        self._plan = plan_of(source.reading, items, needs_field=False)
        if source.kind:
            self._check_options(items)
        with self._open() as content:
            extension = extension_of(source.name)
            known = formats.BY_NAME.get(source.kind)
            self._form = known or detect(content, extension, self._plan, piped=False)[0]
        if self._form is formats.JSON_LINES:
            with self._open() as content:
                if jsonl.is_ordinary_json(next(text_blocks(content.stream, self._plan))):
                    self._form = formats.JSON
        self.keeps_format = self._form in _KEEP_THEIR_FORMAT

    def _check_options(self, items: bool) -> None:
        """Under other options its records might have other positions."""
        reading, stamp = self._source.reading, self._source.stored.stamp or ""
        stampers = (Stamper(plan_of(reading, items, n), reading, n) for n in (False, True))
        if not any(stamper.is_current(stamp, stamp.split(":", 2)[2]) for stamper in stampers):
            raise self._source.changed("has been given other reading options")

    def write_without(self, positions: Array, out: BinaryIO) -> None:
        if not self.keeps_format:
            self._convert(positions, out)
            return
        with self._path.open("rb") as file:
            head = file.read(HEAD_BYTES)
        with compression.pack_like(head, out) as packed:
            if self._form is formats.PARQUET:
                with self._open() as content:
                    stream = limits.seekable(content.stream, self._plan)
                    parquet.copy_without(stream, positions, packed)
            else:
                self._cut_lines(positions, packed)

    def _cut_lines(self, positions: Array, out: BinaryIO) -> None:
        name, plan = self._source.name, self._plan
        with self._open() as content:
            numbers = lines.lines_of(self._form, content.stream, name, plan, positions)
        with self._open() as content:
            at_cr = ends_lines_at_cr(text_blocks(content.stream, plan))
        with self._open() as content:
            lines.copy_without(content, plan, numbers, at_cr, out)

    def _convert(self, positions: Array, out: BinaryIO) -> None:
        cuts = map(int, positions)
        cut = next(cuts, None)
        with self._open() as content:
            found = records.as_json_lines(self._form, content.stream, self._source.name, self._plan)
            for position, line in enumerate(found, 1):
                if position == cut:
                    cut = next(cuts, None)
                else:
                    out.write(line)

    @contextmanager
    def _open(self) -> Iterator[Content]:
        content = open_file(str(self._path))
        with content.stream:
            yield content


def with_extension(place: str, extension: str) -> str:
    """The path with this extension in place of those of its format and its compression."""
    stem, old = posixpath.splitext(place)
    while old[1:].lower() in compression.EXTENSIONS:
        stem, old = posixpath.splitext(stem)
    is_format = old[1:].lower() in (*formats.BY_EXTENSION, "xml")
    return f"{stem}{'' if is_format else old}.{extension}"
