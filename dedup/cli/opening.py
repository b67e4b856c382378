"""Opening what a command works with: an index that it only reads, and a cluster."""

import os
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import dedup
from dedup.cli.console import Console
from dedup.cli.destination import Destination
from dedup.output.targets import refusal
from dedup.settings import Settings


def client_of(scheduler: str | None, workers: int | None) -> AbstractContextManager[Any]:
    """The Dask client that --scheduler asks for, or None."""
    if scheduler is None:
        return nullcontext()
    from dedup.distributed.connecting import connect

    return connect(scheduler, workers)


@contextmanager
def reading_index(
    path: str,
    destination: Destination,
    console: Console,
    inputs: Sequence[str] = (),
    scheduler: str | None = None,
    **settings: Any,
) -> Iterator["dedup.Index"]:
    """The existing index, once it is clear that the results will overwrite nothing precious."""
    destination.check(inputs, path)
    with (
        client_of(scheduler, settings.get("workers")) as client,
        dedup.Index(
            path, create=False, progress=console.progress, client=client, **settings
        ) as index,
    ):
        file = destination.file
        if file and os.path.isfile(file) and _is_indexed(file, index):
            raise refusal(file, "one of the index's sources", "-o")
        yield index


def stored_settings(index: "dedup.Index") -> Settings:
    from dedup.corpus import settings_of

    return settings_of(index)


def _is_indexed(file: str, index: "dedup.Index") -> bool:
    from dedup.corpus import parts_of
    from dedup.sources import source_name

    database, base, _ = parts_of(index)
    # A source that was reached through a link is named after the link.
    names = {source_name(file, base), Path(os.path.relpath(file, base)).as_posix()}
    with database.snapshot() as snapshot:
        return any(source.name in names for source in snapshot.sources())
