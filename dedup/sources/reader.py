"""From paths to pieces: find each source, pass over it if unchanged, else read it by its format."""

import json
import os
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from dedup.errors import SourceError
from dedup.settings import Reading, check_count
from dedup.sources import limits
from dedup.sources.detection import ARCHIVES, TAR, ZIP, detect, extension_of, is_evidently_text
from dedup.sources.failures import NoTextFieldError, NotTextError, ReadError, as_read_error
from dedup.sources.fields import encode_items
from dedup.sources.formats import TEXT, Access, Format, text
from dedup.sources.formats.batch import Batch
from dedup.sources.names import STDIN
from dedup.sources.options import check_reading, plan_of
from dedup.sources.ordering import Pending, in_order
from dedup.sources.pieces import Piece, Source, Status
from dedup.sources.plan import Plan
from dedup.sources.selection import Selection, is_hidden
from dedup.sources.small_files import SMALL_BYTES, read_small
from dedup.sources.stamps import NO_TEXT, Known, Stamper, file_state, let_settle
from dedup.sources.streams import Content, open_file, open_pipe, put_back, read_up_to
from dedup.sources.walk import Found, Walk, locate

if TYPE_CHECKING:
    from dedup.sources.isolation import Helpers, Job

_READ_AHEAD = 128


def read(
    roots: Sequence[tuple[str, Reading]],
    base: Path,
    *,
    stamps: Mapping[str, str] | None = None,
    leave_out: Collection[Path] = (),
    items: bool = False,
    workers: int = 1,
) -> Iterator[Piece]:
    """The documents under `roots`, which are checked at once, with names relative to `base`.

    An index gives the `stamps` of all its sources, empty ones too; a table named to it must have
    the text field. A source with a current stamp is not opened, nor is any file in `leave_out`.
    Slow formats are parsed by up to `workers` helper processes.
    """
    check_count("workers", workers)
    located = [locate(path, check_reading(reading), base) for path, reading in roots]
    return _Reader(base, stamps, items, workers).pieces(Walk(located, base, leave_out))


def survey(
    walk: Walk, base: Path, stamps: Mapping[str, str], items: bool
) -> Iterator[tuple[Found, bool]]:
    """What `read` would meet, under its final name, and whether it is unchanged. None is opened."""
    reader = _Reader(base, stamps, items, 1)
    return (reader.identify(found, walk) for found in walk)


def read_found(
    found: Iterable[Found], base: Path, stamps: Mapping[str, str], items: bool
) -> Iterator[Piece]:
    """As `read`, for some of what a `survey` has met."""
    return _Reader(base, stamps, items, 1).pieces(found)


def read_document(path: str, reading: Reading, items: bool = False) -> bytes:
    """A file as one document. That of a collection is all its records together."""
    if path != STDIN and os.path.isdir(path):
        raise SourceError(f"{path!r} is a folder: name one file in it.")
    texts: list[bytes] = []
    names = set()
    for piece in read([(path, reading)], Path.cwd(), items=items):
        names.add(piece.source.name)
        if len(names) > 1:
            raise SourceError(f"{_shown(path)} is an archive: unpack it and name one file.")
        for skipped in piece.skipped:
            place = f"line {skipped.line} of " if skipped.line else ""
            raise SourceError(f"Cannot read {place}{_shown(path)}. {skipped.detail}")
        texts += filter(None, piece.texts)
    if items:
        return encode_items(item for each in texts for item in json.loads(each))
    return b"\n\n".join(texts)


def is_read_only_if_named(path: Path, steps: Sequence[str]) -> bool:
    """Whether a walk that takes these steps down to a path would pass it by."""
    return any(map(is_hidden, steps)) or extension_of(path.name) in ARCHIVES


class _Manner(NamedTuple):
    """How sources are read that share their options."""

    reading: Reading
    named: bool
    plan: Plan
    stamper: Stamper


class _Entry(NamedTuple):
    """A file, a pipe or a member of an archive, not yet opened."""

    name: str
    extension: str
    state: str
    """Its part of the stamp. Empty for a pipe and what comes through one."""
    modified: int
    size: int
    open: Callable[[], Content]
    manner: _Manner

    def source(self, kind: str | None) -> Source:
        stamp = self.manner.stamper.stamp(kind, self.state) if kind and self.state else ""
        return Source(self.name, stamp, self.modified, is_stream=not self.state)


class _Reader:
    def __init__(
        self, base: Path, stamps: Mapping[str, str] | None, items: bool, workers: int
    ) -> None:
        self._base = base
        self._for_index = stamps is not None
        self._known = Known(stamps or {})
        self._items = items
        self._workers = workers
        self._manners: dict[tuple[int, bool], _Manner] = {}
        self._helpers: Helpers | None = None

    def pieces(self, files: Iterable[Found]) -> Iterator[Piece]:
        walk = files if isinstance(files, Walk) else None
        met = (self.identify(found, walk) for found in files)
        groups = iter(lambda: list(islice(met, _READ_AHEAD)), [])
        steps = chain.from_iterable(map(self._visit_some, groups))
        try:
            yield from _retrying_archives(in_order(steps, self._workers))
        finally:
            if self._helpers:
                self._helpers.close()

    def identify(self, found: Found, walk: Walk | None) -> tuple[Found, bool]:
        """A source under the name that the index knows it by, and whether it is unchanged."""
        state = found.state
        if not self._known.stamps or not isinstance(state, os.stat_result):
            return found, False
        now, manner = file_state(state), self._manner(found.reading, found.named)
        if self._is_current(found.name, now, manner):
            return found, True
        if walk and (name := self._other_name(state, walk)):
            return found._replace(name=name), self._is_current(name, now, manner)
        return found, False

    def _visit_some(self, met: list[tuple[Found, bool]]) -> Iterator[Piece | Pending]:
        """Small files are read first and all together. Others are opened only in their turn."""
        small = {}
        for found, unchanged in met:
            if not unchanged and isinstance(state := found.state, os.stat_result):
                if self._for_index:
                    let_settle(state)
                if state.st_size <= SMALL_BYTES:
                    small[found.path] = state.st_size
        contents = dict(zip(small, read_small(list(small), list(small.values())), strict=True))
        visits = [self._visit(found, same, contents.get(found.path)) for found, same in met]
        return chain.from_iterable(visits)

    def _visit(
        self, found: Found, unchanged: bool, whole: bytes | None
    ) -> Iterable[Piece | Pending]:
        name, state = found.name, found.state
        if isinstance(state, ReadError):
            return [self._ending(Source(name, "", 0), state)]
        manner = self._manner(found.reading, found.named)
        if state is None:
            opener = partial(open_pipe, found.path)
            extension = extension_of(name)
            return self._read(_Entry(name, extension, "", time.time_ns(), 0, opener, manner))
        if unchanged:
            return [self._unchanged(name, state.st_mtime_ns)]
        now, extension = file_state(state), extension_of(found.path) or extension_of(name)
        if whole is not None and is_evidently_text(whole, extension, manner.plan):
            source = Source(name, manner.stamper.stamp(TEXT.name, now), state.st_mtime_ns)
            try:
                return [Piece(source, Status.DONE, *text.from_bytes(whole, name, manner.plan))]
            except Exception:  # The general route below meets it again, and says what it means.
                pass
        opener = partial(open_file, found.path, whole)
        return self._read(
            _Entry(name, extension, now, state.st_mtime_ns, state.st_size, opener, manner)
        )

    def _manner(self, reading: Reading, named: bool) -> _Manner:
        key = id(reading), named
        if key not in self._manners:
            plan = plan_of(reading, self._items, needs_field=named and self._for_index)
            self._manners[key] = _Manner(reading, named, plan, Stamper(plan, reading, named))
        return self._manners[key]

    def _is_current(self, name: str, state: str, manner: _Manner) -> bool:
        stamp = self._known.stamps.get(name)
        return bool(stamp and manner.stamper.is_current(stamp, state))

    def _unchanged(self, name: str, modified: int) -> Piece:
        return Piece(Source(name, self._known.stamps[name], modified), Status.UNCHANGED)

    def _other_name(self, state: os.stat_result, walk: Walk) -> str | None:
        """The name under which an earlier run, over other paths, reached this very file."""
        name = self._known.name_of(state)
        try:
            if (
                name
                and not walk.covers(name)
                and os.path.samestat(state, os.stat(self._base / name))
            ):
                return name
        except OSError:
            pass
        return None

    def _read(self, entry: _Entry) -> Iterator[Piece | Pending]:
        plan, named = entry.manner.plan, entry.manner.named
        try:
            content = entry.open()
            with content.stream:
                form, content = detect(content, entry.extension, plan, named and not entry.state)
                if form is ZIP or form is TAR:
                    yield from self._read_archive(entry, form, content)
                    return
                if form.isolated:
                    job, content = self._delegate(entry, form, content)
                    if job:
                        yield Pending(job, self._pieces(entry, form, job))
                        return
                yield from self._pieces(entry, form, form.read(content.stream, entry.name, plan))
        except SourceError:
            raise
        except Exception as error:
            yield self._ending(entry.source(NO_TEXT), as_read_error(error))

    def _delegate(
        self, entry: _Entry, form: Format, content: Content
    ) -> "tuple[Job | None, Content]":
        """Hand a source to a helper, unless it is a long stream that only this process can read."""
        from dedup.sources.helper import Request
        from dedup.sources.isolation import Helpers

        plan, size = entry.manner.plan, entry.size
        given: str | bytes
        if content.path:
            given = content.path
        else:
            if form.access is Access.STREAM:
                most = limits.container_size(plan)
                given = read_up_to(content.stream, most + 1)
                if len(given) > most:
                    return None, content._replace(stream=put_back(given, content.stream))
            else:
                given = limits.read_container(content.stream, plan)
            size = len(given)
        self._helpers = self._helpers or Helpers(self._workers)
        request = Request(form.name, given, size, entry.name, plan, limits.patience(size, plan))
        return self._helpers.submit(request), content

    def _pieces(self, entry: _Entry, form: Format, batches: Iterable[Batch]) -> Iterator[Piece]:
        source = entry.source(form.name)
        # One batch is held back, since only the next tells whether it was the last.
        held: Batch | None = None
        try:
            for batch in batches:
                if held:
                    yield Piece(source, Status.MORE, *held)
                held = batch
        except Exception as caught:
            error = as_read_error(caught)
            if entry.manner.named and isinstance(error, NoTextFieldError):
                raise SourceError(f"Cannot read {_shown(entry.name)}. {error.detail}") from None
            if held:
                yield Piece(source, Status.MORE, *held)
                yield Piece(source, Status.FAILED, skipped=(error.skipped(source.name),))
            else:
                yield self._ending(entry.source(NO_TEXT), error)
        else:
            yield Piece(source, Status.DONE, *(held or Batch()))

    def _ending(self, source: Source, error: ReadError) -> Piece:
        """A file without text is not tried again, unless giving up would erase an older version."""
        final = isinstance(error, NotTextError) and not self._known.may_have_documents(source.name)
        status = Status.DONE if final else Status.FAILED
        return Piece(source, status, skipped=(error.skipped(source.name),))

    def _read_archive(
        self, archive: _Entry, form: Format, content: Content
    ) -> Iterator[Piece | Pending]:
        if not archive.manner.named:
            fix = "name it on the command line to read it" if content.path else "unpack it first"
            raise NotTextError("archive", f"It is an archive: {fix}.")
        from dedup.sources.archives import members, named

        reading = archive.manner.reading
        manner, selection = self._manner(reading, False), Selection(reading, str(self._base))
        found = members(form.name, content.stream)
        taken = (each for each in found if selection.takes_member(archive.name, each.path))
        for name, member in named(archive.name, taken):
            state = archive.state and member.state(archive.state)
            if state and self._is_current(name, state, manner):
                yield self._unchanged(name, member.modified)
            else:
                extension = extension_of(member.path)
                yield from self._read(
                    _Entry(
                        name, extension, state, member.modified, member.size, member.open, manner
                    )
                )
        yield Piece(archive.source(form.name), Status.DONE)


def _retrying_archives(pieces: Iterable[Piece]) -> Iterator[Piece]:
    """Take the stamp off an archive of which a member failed. It follows its members directly."""
    last_failed = ""
    for piece in pieces:
        if piece.status is Status.FAILED:
            last_failed = piece.source.name
        elif last_failed and last_failed.startswith(piece.source.name + "/"):
            piece = piece._replace(source=piece.source._replace(stamp=""))
        yield piece


def _shown(path: str) -> str:
    return "standard input" if path == STDIN else repr(os.fspath(path))
