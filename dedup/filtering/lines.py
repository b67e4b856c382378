"""JSON Lines or plain lines through a sieve, byte for byte."""

import codecs
import json
from collections.abc import Iterator
from itertools import islice

from dedup.errors import SkipWarning, SourceError, warn
from dedup.filtering.arrivals import arrivals
from dedup.filtering.sieve import Sieve
from dedup.results import Match
from dedup.settings import Reading
from dedup.sources import check_reading
from dedup.sources.formats import jsonl, lines
from dedup.sources.formats.batch import Batch
from dedup.sources.formats.records import record_limit
from dedup.sources.options import plan_of

_SKIPS_NAMED = 5


class LineFilter:
    """Blank and unreadable lines are no duplicates, so they pass."""

    def __init__(self, sieve: Sieve, path: str, reading: Reading, annotate: bool) -> None:
        items = sieve.settings.shingling.unit == "item"
        self._plan = plan_of(check_reading(reading), items, needs_field=True)
        self._parser = jsonl.LineParser(path, self._plan)
        self._sieve, self._path, self._annotate = sieve, path, annotate
        self.records = self.repeats = self.skipped = 0

    def __iter__(self) -> Iterator[bytes]:
        """The output for each batch of lines."""
        for batch in arrivals(self._path, record_limit(self._plan)):
            documents, places = self._parse(batch)
            matches = self._sieve.judge(documents.ids, documents.texts)
            self.records += len(matches)
            self.repeats += len(matches) - matches.count(None)
            for place, text, match in zip(places, documents.texts, matches, strict=True):
                if self._annotate:
                    batch[place] = self._annotated(batch[place], text, match)
                elif match:
                    batch[place] = b""
            if self._annotate and self._plan.lines:
                batch = [batch[place] for place in places]
            yield b"".join(batch)
        if self.skipped and not self.records:
            raise SourceError("No line could be read: set --text-field, or for plain text --lines.")

    def _parse(self, batch: list[bytes]) -> tuple[Batch, list[int]]:
        """The documents, and where the line of each is."""
        before = self._parser.lines
        if self._plan.lines:
            documents = lines.parse(batch, before, self._path, self._plan)
            self._parser.lines += len(batch)
            places = [position - before - 1 for position in documents.positions]
        else:
            first = self._parser.records + 1
            documents = self._parser.parse(batch)
            places = [position - first for position in documents.positions]
            if self._parser.records - first + 1 < len(batch):
                filled = [at for at, line in enumerate(batch) if not jsonl.is_blank(line)]
                places = [filled[place] for place in places]
        for skipped in islice(documents.skipped, max(0, _SKIPS_NAMED - self.skipped)):
            warn(f"Line {skipped.line} passes unchecked. {skipped.detail}", SkipWarning)
        self.skipped += len(documents.skipped)
        return documents, places

    def _annotated(self, line: bytes, text: bytes, match: Match | None) -> bytes:
        """The new fields go before the closing brace, so that all else stays as it was."""
        found = match and {"id": match.id, "source": match.source, "similarity": match.similarity}
        if self._plan.lines:
            plain = line.removeprefix(codecs.BOM_UTF8).rstrip(b"\r\n")
            written = plain.decode(errors="replace") if self._plan.fields.items else text.decode()
            row = json.dumps({"text": written, "dedup": found}, ensure_ascii=False) + "\n"
            return row.encode("utf-8", "backslashreplace")
        record, brace, rest = line.rpartition(b"}")
        return b'%s, "dedup": %s%s%s' % (record, json.dumps(found).encode(), brace, rest)
