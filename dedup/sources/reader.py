"""From paths to pieces: find each source, pass over it if unchanged, else read it by its format."""

import json
import os
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from types import MappingProxyType

from dedup.errors import SourceError
from dedup.settings import Reading, check_count
from dedup.sources.failures import NoTextFieldError, NotTextError, ReadError, from_system
from dedup.sources.fields import Fields, encode_items
from dedup.sources.formats import TEXT, Format, format_of, sniff
from dedup.sources.formats.batch import Batch
from dedup.sources.names import STDIN
from dedup.sources.options import check_reading
from dedup.sources.pieces import Piece, Source, Status
from dedup.sources.plan import Plan
from dedup.sources.streams import open_file, open_pipe
from dedup.sources.walk import Found, Walk, locate


def read(
    roots: Sequence[tuple[str, Reading]],
    base: Path,
    *,
    stamps: Mapping[str, str] = MappingProxyType({}),
    leave_out: Collection[Path] = (),
    items: bool = False,
    workers: int = 1,
) -> Iterator[Piece]:
    """The documents under `roots`, which are checked at once, with names relative to `base`.

    A source whose stamp is in `stamps` is not opened, nor is any file in `leave_out`. `workers` is
    the most cores to use; text and JSON Lines use one, since parsing them holds the GIL.
    """
    check_count("workers", workers)
    located = [locate(path, check_reading(reading), base) for path, reading in roots]
    walk = Walk(located, base, leave_out)
    return (piece for found in walk for piece in _pieces(found, stamps, items))


def read_document(path: str, reading: Reading, items: bool = False) -> bytes:
    """A file as one document. That of a collection is all its records together."""
    if path != STDIN and os.path.isdir(path):
        raise SourceError(f"{path!r} is a folder: name one file in it.")
    texts: list[bytes] = []
    for piece in read([(path, reading)], Path.cwd(), items=items):
        for skipped in piece.skipped:
            place = f"line {skipped.line} of " if skipped.line else ""
            raise SourceError(f"Cannot read {place}{_shown(path)}. {skipped.detail}")
        texts += filter(None, piece.texts)
    if items:
        return encode_items(item for text in texts for item in json.loads(text))
    return b"\n\n".join(texts)


def _pieces(found: Found, stamps: Mapping[str, str], items: bool) -> Iterator[Piece]:
    state = found.state
    if isinstance(state, ReadError):
        yield _ending(Source(found.name, "", 0), state)
        return
    form = format_of(found.path, found.name)
    fields = Fields.of(found.reading, items)
    if state is None:
        source = Source(found.name, "", time.time_ns())
    else:
        options = _options_stamp(fields if form.has_fields else items)
        stamp = f"{state.st_size}:{state.st_mtime_ns}:{options}"
        source = Source(found.name, stamp, state.st_mtime_ns)
        if stamps.get(found.name) == stamp:
            yield Piece(source, Status.UNCHANGED)
            return

    # One batch is held back, since only the next tells whether it was the last.
    held: Batch | None = None
    try:
        for batch in _batches(found, form, fields):
            if held:
                yield Piece(source, Status.MORE, *held)
            held = batch
    except ReadError as error:
        if found.named and isinstance(error, NoTextFieldError):
            shown = _shown(STDIN if found.path == STDIN else found.name)
            raise SourceError(f"Cannot read {shown}. {error.detail}") from None
        if held:
            yield Piece(source, Status.MORE, *held)
        yield _ending(source, error)
    else:
        yield Piece(source, Status.DONE, *(held or Batch()))


def _batches(found: Found, form: Format, fields: Fields) -> Iterator[Batch]:
    try:
        if isinstance(found.state, os.stat_result):
            with open_file(found.path, found.state.st_size) as file:
                yield from form.read(file, found.name, Plan(fields))
        else:
            with open_pipe(found.path) as pipe:
                form, stream = sniff(pipe) if form is TEXT else (form, pipe)
                yield from form.read(stream, found.name, Plan(fields))
    except OSError as error:
        raise from_system(error) from None


def _ending(source: Source, error: ReadError) -> Piece:
    status = Status.DONE if isinstance(error, NotTextError) else Status.FAILED
    return Piece(source, status, skipped=(error.skipped(source.name),))


@lru_cache(maxsize=64)
def _options_stamp(options: Fields | bool) -> str:
    """The options that shape a source's documents: its fields, or only whether they are items."""
    shaping = [options.text, options.id, options.items] if isinstance(options, Fields) else options
    return json.dumps(shaping, separators=(",", ":"))


def _shown(path: str) -> str:
    return "standard input" if path == STDIN else repr(os.fspath(path))
