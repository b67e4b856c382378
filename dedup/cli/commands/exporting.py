"""`export`: the corpus without its duplicates."""

import os
from typing import Annotated

import typer

import dedup
from dedup.cli.console import Console
from dedup.cli.opening import client_of
from dedup.cli.options import (
    DEFAULT_INDEX,
    ClusterOptions,
    IndexPath,
    Scheduler,
    ShingleOptions,
    Threshold,
    Workers,
)
from dedup.output.text import counted
from dedup.results import Exported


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
    with (
        client_of(scheduler, workers) as client,
        dedup.Index(
            index_path,
            create=False,
            workers=workers,
            progress=console.progress,
            client=client,
            **vars(shingling),
        ) as index,
    ):
        exported = index.export(folder, drop=drop, threshold=threshold, **clustering.given())
    console.summary(summary_of(exported, folder))


def summary_of(exported: Exported, folder: str) -> str:
    from dedup.export import MANIFEST

    kept = f"Wrote {counted(exported.kept, 'document')} into {folder}"
    if not exported.dropped:
        return f"{kept}, and dropped none."
    dropped = counted(exported.dropped, "duplicate")
    return f"{kept}, and dropped {dropped}: {os.path.join(folder, MANIFEST)} names each."
