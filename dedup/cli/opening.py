"""Opening an index for a command that only reads it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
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
        yield index
