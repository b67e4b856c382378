"""`query`: the indexed near-duplicates of new documents."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Annotated

import typer

from dedup.cli.console import Console
from dedup.cli.destination import Destination
from dedup.cli.opening import reading_index
from dedup.cli.options import (
    DEFAULT_INDEX,
    FailOnMatch,
    IndexPath,
    ReadOptions,
    ShingleOptions,
    Strict,
    Threshold,
    Workers,
    count_option,
)
from dedup.cli.status import finish
from dedup.cli.summaries import enforce_strict
from dedup.errors import UsageError
from dedup.output import views
from dedup.output.columns import answer_columns, match_columns
from dedup.output.text import counted
from dedup.results import Answer, Columns

_TEXT_ID = "text"


def query(
    paths: Annotated[
        list[str] | None,
        typer.Argument(metavar="[PATH]...", help="Files and folders; - is standard input."),
    ] = None,
    *,
    text: Annotated[
        str | None, typer.Option("--text", metavar="TEXT", help="Look up this text, not paths.")
    ] = None,
    top: Annotated[
        int | None, count_option("--top", help="Only the best N matches of each document.")
    ] = None,
    index_path: IndexPath = DEFAULT_INDEX,
    threshold: Threshold = None,
    shingling: ShingleOptions,
    reading: ReadOptions,
    strict: Strict = False,
    destination: Destination,
    fail_on_match: FailOnMatch = False,
    workers: Workers = None,
    console: Console,
) -> None:
    """Find the indexed near-duplicates of new documents, best first.

    The index does not change. With --threshold 0 and --top N, lists the N nearest neighbours.

    Examples:
      dedup query new.txt
      dedup query --text 'The ferry will not sail on Monday' -t 0 --top 3
    """
    paths = paths or []
    if bool(paths) == (text is not None):
        raise UsageError("Give either paths or --text, as in `dedup query new.txt`.")
    if threshold == 0 and top is None:
        raise UsageError("At threshold 0 everything matches: add --top N for the nearest N.")
    with reading_index(
        index_path, destination, console, paths, workers=workers, **vars(shingling)
    ) as index:
        batches: Iterable[Columns]
        if text is None:
            found = _Tally()
            answers = index.query_paths(*paths, threshold=threshold, top=top, **reading.given())
            batches = answer_columns(found.count(answers))
        else:
            matches = index.query(text, threshold=threshold, top=top)
            found = _Tally(queries=1, matches=len(matches))
            batches = [match_columns(_TEXT_ID, None, matches)]
        if destination.write(views.MATCHES, batches, console):
            console.summary(found.summary())
    enforce_strict(strict, console.skips)
    finish(found.matches > 0, fail_on_match)


@dataclass
class _Tally:
    queries: int = 0
    matched: int = 0
    matches: int = 0

    def count(self, answers: Iterable[Answer]) -> Iterator[Answer]:
        for answer in answers:
            self.queries += 1
            self.matched += bool(answer.matches)
            self.matches += len(answer.matches)
            yield answer

    def summary(self) -> str:
        matches = counted(self.matches, "match", "matches")
        if self.queries != 1:
            return f"{matches} for {self.matched:,} of {self.queries:,} documents."
        if self.matches:
            return f"{matches}."
        return "No match. To see the nearest documents, add -t 0 --top 5."
