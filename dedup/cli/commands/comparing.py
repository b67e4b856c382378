"""`compare`: two documents side by side."""

from typing import Annotated

import typer

from dedup.cli.console import Console
from dedup.cli.destination import Destination
from dedup.cli.options import FailOnMatch, ReadOptions, ShingleOptions, Threshold
from dedup.cli.status import finish
from dedup.errors import UsageError
from dedup.output import views
from dedup.output.columns import columns_of
from dedup.settings import DEFAULT_THRESHOLD


def compare(
    a: Annotated[str, typer.Argument(metavar="A", help="A file, or - for standard input.")],
    b: Annotated[str, typer.Argument(metavar="B", help="The file to compare it with.")],
    *,
    threshold: Threshold = None,
    shingling: ShingleOptions,
    reading: ReadOptions,
    destination: Destination,
    fail_on_match: FailOnMatch = False,
    console: Console,
) -> None:
    """Show how alike two files are. Needs no index.

    Examples:
      dedup compare old.txt new.txt
      dedup compare old.txt new.txt --unit char -k 4 --format jsonl
    """
    from dedup.functions import compare_paths

    if a == b == "-":
        raise UsageError("Standard input can be read only once: name a file for A or B.")
    destination.check([a, b])
    comparison = compare_paths(a, b, **vars(shingling), **reading.given())
    threshold = DEFAULT_THRESHOLD if threshold is None else threshold
    blank = not (comparison.shingles_a and comparison.shingles_b)
    matched = not blank and comparison.similarity >= threshold
    if destination.write(views.COMPARISON, [columns_of([comparison])], console):
        console.summary(f"{'A' if matched else 'No'} match at threshold {threshold:g}.")
    finish(matched, fail_on_match)
