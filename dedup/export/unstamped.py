"""Checking by content a source without a stamp: it broke off, or lost records to `remove`."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dedup import sources
from dedup.export.inputs import Input
from dedup.export.records import stored_texts
from dedup.ragged import Array, unpack
from dedup.store.snapshot import Snapshot


def removed_positions(snapshot: Snapshot, source: Input, path: Path) -> Array:
    """The readable records that the index lacks. All that it has must be as they were."""
    items = snapshot.settings.shingling.unit == "item"
    stored = _stored(snapshot, source.stored.number)
    expected = next(stored, None)
    removed = []
    for piece in sources.read([(str(path), source.reading)], path.parent, items=items):
        for position, text in zip(piece.positions, piece.texts, strict=True):
            if expected is None or position < expected[0]:
                removed.append(position)
            elif position == expected[0] and expected[1] in (text, b""):
                expected = next(stored, None)
            else:
                raise source.changed()
    if expected:
        raise source.changed()
    if removed and source.stored.stamp is None:
        raise source.changed("has had records that the index lacks")
    return np.array(removed, np.int64)


def _stored(snapshot: Snapshot, source: int) -> Iterator[tuple[int, bytes]]:
    for numbers, _ in snapshot.documents_in(source):
        yield from zip(unpack(numbers)[1].tolist(), stored_texts(snapshot, numbers), strict=True)
