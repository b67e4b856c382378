"""`profile`: the shared lines, the redundancy and the lengths of a corpus."""

from typing import TYPE_CHECKING, Annotated

import typer

from dedup.cli.console import Console
from dedup.cli.destination import Destination
from dedup.cli.options import (
    IGNORE_BOILERPLATE,
    Paths,
    ReadOptions,
    ShingleOptions,
    Strict,
    Workers,
    count_option,
)
from dedup.cli.summaries import enforce_strict
from dedup.output.columns import columns_of
from dedup.output.table import Cells
from dedup.output.text import counted
from dedup.output.views import View
from dedup.results import Columns
from dedup.settings import DEFAULT_BOILERPLATE

if TYPE_CHECKING:
    from dedup.profiling import Profile

_COUNTS = ("documents", "empty", "skipped", "shingles")
_LENGTHS = ("min", "p10", "p25", "median", "p75", "p90", "p99", "max")
_UNIT_NAMES = {"word": "words", "char": "characters", "item": "items"}
_SHOWN_CHARACTERS = 72


def _total_cells(rows: Columns) -> Cells:
    row = {name: column[0] for name, column in rows.items()}
    spread = "  ".join(f"{name} {row[name]:,}" for name in _LENGTHS)
    return {
        **{name: [f"{row[name]:,}"] for name in _COUNTS},
        "distinct shingles": [f"about {row['distinct_shingles']:,}"],
        "redundancy": [f"about {row['redundancy']:.0%} of the shingles repeat another document's"],
        f"length in {_UNIT_NAMES[row['unit']]}": [spread],
    }


def _line_cells(rows: Columns) -> Cells:
    return {
        "documents": [f"{count:,}" for count in rows["documents"]],
        "error": [f"+{error:,}" if error else "0" for error in rows["error"]],
        "share": [f"{share:.1%}" for share in rows["share"]],
        "line": [
            line if len(line) <= _SHOWN_CHARACTERS else line[: _SHOWN_CHARACTERS - 3] + "..."
            for line in rows["line"]
        ],
    }


TOTALS = View(
    (*_COUNTS, "distinct_shingles", "redundancy", "unit", *_LENGTHS), _total_cells, one_record=True
)
LINES = View(
    ("documents", "error", "share", "line"),
    _line_cells,
    flush_right=("documents", "error", "share"),
)


def profile(
    paths: Paths,
    *,
    top: Annotated[int | None, count_option("--top", help="Lines to list. Default: 20.")] = None,
    totals: Annotated[
        bool, typer.Option("--totals", help="Only the counts, the redundancy and the lengths.")
    ] = False,
    shingling: ShingleOptions,
    reading: ReadOptions,
    strict: Strict = False,
    destination: Destination,
    workers: Workers = None,
    console: Console,
) -> None:
    """Show a corpus's most shared lines, redundancy and lengths.

    Reads once, in fixed memory, and needs no index.

    Examples:
      dedup profile docs/
      dedup profile docs/ --top 100 -o lines.csv
    """
    from dedup import profiling

    destination.check(paths)
    found = profiling.profile(
        *paths,
        top=top,
        **vars(shingling),
        workers=workers,
        progress=console.progress,
        **reading.given(),
    )
    sums, lines = [_total_columns(found)], [_line_columns(found)]
    if destination.chosen_form == "table" and not totals:
        tables = [*TOTALS.render(sums, "table"), *LINES.render(lines, "table")]
        written = destination.write_text(["\n".join(tables)], console)
    else:
        written = destination.write(*((TOTALS, sums) if totals else (LINES, lines)), console)
    if written:
        skips = f" Skipped {found.skipped:,}." if found.skipped else ""
        console.summary(f"Read {counted(found.documents, 'document')}.{skips}{_advice(found)}")
    enforce_strict(strict, found.skipped)


def _total_columns(found: "Profile") -> Columns:
    lengths = {name: [length] for name, (_, length) in zip(_LENGTHS, found.lengths, strict=True)}
    return {name: lengths.get(name) or [getattr(found, name)] for name in TOTALS.columns}


def _line_columns(found: "Profile") -> Columns:
    columns: Columns = {name: [] for name in LINES.columns} | columns_of(found.lines)
    return columns | {"share": [line.documents / found.documents for line in found.lines]}


def _advice(found: "Profile") -> str:
    from dedup.indexing.boilerplate import FEWEST_TEXTS

    if not found.lines:
        return " Found no shared line."
    least = max(FEWEST_TEXTS, int(DEFAULT_BOILERPLATE * (found.documents - found.empty)) + 1)
    common = sum(line.documents >= least for line in found.lines)
    if not common:
        return f" No line is in {least:,} or more, where {IGNORE_BOILERPLATE} would begin."
    return (
        f" {common:,} of the top lines {'is' if common == 1 else 'are'} in over "
        f"{DEFAULT_BOILERPLATE:.0%} of them: to leave such lines out, "
        f"give {IGNORE_BOILERPLATE} to index or scan."
    )
