"""`report`: the clusters as a page to review in a browser."""

from typing import Annotated

import typer

import dedup
from dedup.cli.console import Console
from dedup.cli.options import (
    DEFAULT_INDEX,
    ClusterOptions,
    IndexPath,
    ShingleOptions,
    Threshold,
    Workers,
)
from dedup.output.text import counted
from dedup.results import Reported


def report(
    out: Annotated[str, typer.Argument(metavar="OUT.html", help="The page to write.")],
    *,
    index_path: IndexPath = DEFAULT_INDEX,
    threshold: Threshold = None,
    clustering: ClusterOptions,
    shingling: ShingleOptions,
    workers: Workers = None,
    console: Console,
) -> None:
    """Write the index's clusters as one HTML page that works offline.

    The page shows what differs. Un-tick what should stay, and download the list for export --drop.

    Examples:
      dedup report report.html
      dedup report report.html -t 0.9 --keep newest
    """
    with dedup.Index(
        index_path, create=False, workers=workers, progress=console.progress, **vars(shingling)
    ) as index:
        reported = index.report(out, threshold=threshold, **clustering.given())
    console.summary(summary_of(reported, out))


def summary_of(reported: Reported, path: str) -> str:
    found = (
        f"{counted(reported.duplicates, 'duplicate')} in {counted(reported.clusters, 'cluster')}"
    )
    among = counted(reported.documents, "document")
    partial = reported.shown < reported.clusters
    note = f" The page lists the largest {counted(reported.shown, 'cluster')}." if partial else ""
    return f"Wrote {path!r}: {found if reported.clusters else 'no duplicates'} among {among}.{note}"
