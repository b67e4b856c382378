"""`export`: the corpus without its duplicates."""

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
from dedup.cli.summaries import export_summary


def export(
    folder: Annotated[str, typer.Argument(metavar="OUT", help="A new or empty folder.")],
    *,
    index_path: IndexPath = DEFAULT_INDEX,
    drop: Annotated[
        str | None,
        typer.Option(
            "--drop", metavar="FILE", help="Drop what this list names, as saved from a report."
        ),
    ] = None,
    threshold: Threshold = None,
    clustering: ClusterOptions,
    shingling: ShingleOptions,
    workers: Workers = None,
    scheduler: Scheduler = None,
    console: Console,
) -> None:
    """Write the corpus without its duplicates into a folder.

    The sources stay as they are. A manifest in the folder names each dropped document.

    Examples:
      dedup export clean
      dedup export strict -t 0.9 --keep newest
    """
    with open_index(
        index_path, console, workers=workers, scheduler=scheduler, **vars(shingling)
    ) as index:
        exported = index.export(folder, drop=drop, threshold=threshold, **clustering.given())
    console.summary(export_summary(exported, folder))
