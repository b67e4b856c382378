"""CSV that is safe to open in a spreadsheet. By columns, it is faster than `csv.writer`."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from dedup.output.cells import each_distinct, row_count
from dedup.output.text import visible
from dedup.results import Columns

_CELLS_CHECKED = 128
_SIGNS = "=+-@＝＋－＠"
_FORMULA = re.compile(rf"[\t\r]|\s*[{re.escape(_SIGNS)}]")
_HARMLESS = re.compile(r"-|[+-][0-9]+(\.[0-9]+)?")
# Semicolons and tabs too, since a spreadsheet may split at them and so start a new cell.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def csv_lines(
    names: Sequence[str], batches: Iterable[Columns], terminal: bool = False
) -> Iterator[str]:
    """The header and the rows. The header waits for the first batch, in case that fails."""
    header = ",".join(names) + "\n"
    for batch in filter(row_count, batches):
        columns = [_cells(batch[name], terminal) for name in names]
        yield header + "\n".join(map(",".join, zip(*columns, strict=True))) + "\n"
        header = ""
    if header:
        yield header


def _cells(column: list[Any], terminal: bool) -> list[str]:
    kinds = set(map(type, column))
    if kinds <= {bool, int, float}:
        import msgspec

        # JSON spells these as CSV wants them, and its encoder is ten times as fast as `str`.
        return msgspec.json.encode(column).decode()[1:-1].split(",")
    if kinds != {str}:
        return each_distinct(partial(_cell, terminal=terminal), column)
    # One awkward cell should not slow down a whole batch.
    parts = (
        column[start : start + _CELLS_CHECKED] for start in range(0, len(column), _CELLS_CHECKED)
    )
    cells: list[str] = []
    for part in parts:
        cells += (
            part if _all_plain(part) else each_distinct(partial(_cell, terminal=terminal), part)
        )
    return cells


def _all_plain(column: list[str]) -> bool:
    joined = "".join(column)
    if not joined.isprintable() or any(mark in joined for mark in '",;'):
        return False
    lines = "\n" + "\n".join(column)
    return not any(mark in joined and "\n" + mark in lines for mark in _SIGNS + " ")


def _cell(value: object, terminal: bool) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "true" if value else "false"
    if not isinstance(value, str):
        return str(value)
    text = visible(value) if terminal else value
    if _FORMULA.match(text) and not _HARMLESS.fullmatch(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
