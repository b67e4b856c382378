"""What the reader of any format yields."""

from collections.abc import Sequence
from typing import NamedTuple

from dedup.results import Skipped

BATCH_BYTES = 4 << 20


class Batch(NamedTuple):
    """The contents of a `Piece`."""

    ids: Sequence[str] = ()
    texts: Sequence[bytes] = ()
    positions: Sequence[int] = ()
    skipped: Sequence[Skipped] = ()
