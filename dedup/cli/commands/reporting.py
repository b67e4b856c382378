"""`report`: the clusters as a page to review in a browser."""

from typing import Annotated

import typer

from dedup.cli.console import Console
from dedup.cli.opening import open_index
from dedup.cli.options import (
    DEFAULT_INDEX,
    ClusterOptions,
    IndexPath,
    Scheduler,
    ShingleOptions,
    Threshold,
    Workers,
)
from dedup.cli.summaries import report_summary


def report(
    out: Annotated[str, typer.Argument(metavar="OUT.html", help="The page to write.")],
    *,
    index_path: IndexPath = DEFAULT_INDEX,
    threshold: Threshold = None,
    clustering: ClusterOptions,
    shingling: ShingleOptions,
    workers: Workers = None,
    scheduler: Scheduler = None,
    console: Console,
) -> None:
    """Write the index's clusters as one HTML page that works offline.

    The page shows what differs. Un-tick what should stay, and download the list for export --drop.

    Examples:
      dedup report report.html
      dedup report report.html -t 0.9 --keep newest
    """
    with open_index(
        index_path, console, workers=workers, scheduler=scheduler, **vars(shingling)
    ) as index:
        reported = index.report(out, threshold=threshold, **clustering.given())
    console.summary(report_summary(reported, out))
