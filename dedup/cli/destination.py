"""Where results go: standard output, or a file that is neither an input nor an index."""

import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, BinaryIO, ClassVar

import typer

from dedup.cli.console import Console, abandon
from dedup.cli.options import Output
from dedup.errors import DedupError, UsageError
from dedup.output.files import replacing
from dedup.output.text import visible
from dedup.output.views import Format, View
from dedup.results import Columns

_FORMAT_BY_SUFFIX: dict[str, Format] = {".csv": "csv", ".jsonl": "jsonl", ".ndjson": "jsonl"}
_SQLITE_HEADER = b"SQLite format 3\0"
_SQLITE_COMPANIONS = ("", "-wal", "-shm", "-journal")
_STDIN, _STDOUT = 0, 1


@dataclass(frozen=True)
class Destination:
    form: Annotated[
        Format | None,
        typer.Option("--format", help="Default: table, or by the extension of --output."),
    ] = None
    output: Output = None
    flag: ClassVar[str] = "-o"

    def check(self, inputs: Sequence[str] = (), index: str | None = None) -> None:
        """Refuse, before any work, a file that cannot or must not be written."""
        if self.file is None:
            if sys.stdout is None:
                raise DedupError("Standard output is closed: give -o a file.")
            return
        target = Path(os.path.realpath(self.file))
        if target.is_dir() or self.file.endswith(("/", os.sep)):
            raise UsageError(f"{self.file!r} is a folder: give {self.flag} the name of a file.")
        if os.path.exists(self.file) and not target.is_file():
            return
        if _is_database(target, index):
            raise self.refusal("an index or another database")
        if target.exists() and any(_is_within(target, path) for path in inputs):
            raise self.refusal("an input")
        if not target.parent.is_dir():
            raise DedupError(f"Cannot write {self.file!r}: create its folder first.")
        if not all(os.access(path, os.W_OK) for path in (target.parent, target) if path.exists()):
            raise DedupError(
                f"No permission to write {self.file!r}: give {self.flag} another place."
            )

    def refusal(self, what: str) -> UsageError:
        return UsageError(
            f"{self.file!r} is {what} and stays as it is: give {self.flag} another file."
        )

    @property
    def file(self) -> str | None:
        return None if self.output in (None, "-") or _same(self.output, _STDOUT) else self.output

    @property
    def chosen_form(self) -> Format:
        return self.form or _FORMAT_BY_SUFFIX.get(Path(self.output or "").suffix.lower(), "table")

    @property
    def is_terminal(self) -> bool:
        return self.file is None and sys.stdout.isatty()

    def write(self, view: View, batches: Iterable[Columns], console: Console) -> bool:
        return self.write_text(view.render(batches, self.chosen_form, self.is_terminal), console)

    def write_text(self, texts: Iterable[str], console: Console) -> bool:
        for_people = self.chosen_form == "table" and self.file is None
        encoding = sys.stdout.encoding if for_people else "utf-8"
        return self._send((text.encode(encoding, "backslashreplace") for text in texts), console)

    def write_data(self, parts: Iterable[bytes], console: Console) -> bool:
        """Users' own lines: as they are, except that a terminal is not to obey them."""
        if not self.is_terminal:
            return self._send(parts, console)
        lines = (line.decode(errors="backslashreplace") for p in parts for line in p.splitlines())
        return self.write_text((visible(line) + "\n" for line in lines), console)

    def _send(self, parts: Iterable[bytes], console: Console) -> bool:
        """Write each part as it comes. False if the reader left before the end."""
        terminal = self.is_terminal
        try:
            with self._stream() as stream:
                for part in parts:
                    with console.bars_hidden() if terminal else nullcontext():
                        _write_all(stream, part)
        except BrokenPipeError:
            return False
        except OSError as error:
            place = "the results" if self.file is None else repr(self.file)
            raise DedupError(
                f"Cannot write {place}: {error.strerror or error}. Give -o another place."
            ) from None
        return True

    @contextmanager
    def _stream(self) -> Iterator[BinaryIO]:
        if self.file is not None:
            with replacing(self.file) as file:
                yield file
            return
        try:
            yield sys.stdout.buffer
        except OSError:
            abandon(sys.stdout)
            raise


class ReportDestination(Destination):
    flag = "--report"


def _write_all(stream: BinaryIO, data: bytes) -> None:
    # Under PYTHONUNBUFFERED standard output is a raw stream, which may take only a part.
    rest = memoryview(data)
    while rest:
        rest = rest[stream.write(rest) :]
    stream.flush()


def _same(a: str | Path, b: str | Path | int) -> bool:
    with suppress(OSError):
        return os.path.samestat(os.stat(a), os.stat(b))
    return False


def _is_within(target: Path, path: str) -> bool:
    return any(_same(place, _STDIN if path == "-" else path) for place in (target, *target.parents))


def _is_database(target: Path, index: str | None) -> bool:
    if index and str(target) in (os.path.realpath(index) + end for end in _SQLITE_COMPANIONS):
        return True
    with suppress(OSError), target.open("rb") as file:
        return file.read(len(_SQLITE_HEADER)) == _SQLITE_HEADER
    return False
