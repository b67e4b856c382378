"""Opening an index for a command that only reads it."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import dedup
from dedup.cli.console import Console
from dedup.cli.destination import Destination


@contextmanager
def reading_index(
    path: str,
    destination: Destination,
    console: Console,
    inputs: Sequence[str] = (),
    **settings: Any,
) -> Iterator["dedup.Index"]:
    """The existing index, once it is clear that the results will overwrite nothing precious."""
    destination.check(inputs, path)
    with dedup.Index(path, create=False, progress=console.progress, **settings) as index:
        file = destination.file
        if file and os.path.isfile(file) and _is_indexed(file, path):
            raise destination.refusal("one of the index's sources")
        yield index


def _is_indexed(file: str, index_path: str) -> bool:
    from dedup.sources import source_name
    from dedup.store.database import FileDatabase

    real = Path(os.path.realpath(index_path))
    # A source that was reached through a link is named after the link.
    names = {source_name(file, real.parent), Path(os.path.relpath(file, real.parent)).as_posix()}
    with closing(FileDatabase(real, index_path)) as database, database.snapshot() as snapshot:
        return any(source.name in names for source in snapshot.sources())
