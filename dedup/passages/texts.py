"""Texts in the forms that finding a passage needs, each worked out once and only if needed."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from dedup.passages.offsets import word_offsets
from dedup.ragged import Array, slices
from dedup.settings import Shingling
from dedup.sketch.kernels import kernels
from dedup.sketch.shingles import shingle_sets
from dedup.sketch.words import decode
from dedup.store.snapshot import Snapshot

_BYTES_AT_ONCE = 1 << 21
_KEPT_BYTES = 1 << 23


class Worded:
    def __init__(self, encoded: bytes, spaced: bytes, hashes: Array, shingles: Array) -> None:
        self.encoded, self._spaced, self.hashes, self.shingles = encoded, spaced, hashes, shingles

    @cached_property
    def text(self) -> str:
        return decode(self.encoded)

    @cached_property
    def words(self) -> list[bytes]:
        return self._spaced.split()

    @cached_property
    def _offsets(self) -> Array:
        return word_offsets(self.text)

    def span(self, start: int, length: int) -> tuple[int, int]:
        """The characters of the original that hold these words."""
        return self._offsets.item(start, 0), self._offsets.item(start + length - 1, 1)


def worded(texts: Sequence[bytes], shingling: Shingling) -> list[Worded]:
    spaced = kernels().spaced_words(texts)
    hashes, sets = kernels().word_hashes(spaced), shingle_sets(texts, shingling)
    return [
        Worded(text, words, hashes.row(at), sets.row(at))
        for at, (text, words) in enumerate(zip(texts, spaced.to_bytes(), strict=True))
    ]


class Shelf:
    """Stored texts. Recent ones stay at hand, since neighbouring queries meet the same."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._kept: dict[int, Worded] = {}
        self._bytes = 0

    def tiles(self, numbers: Sequence[int]) -> Iterator[dict[int, Worded]]:
        """These sorted texts, a few megabytes at a time."""
        tile = {number: self._kept[number] for number in numbers if number in self._kept}
        missing = np.array([number for number in numbers if number not in tile], np.int64)
        if len(missing):
            records = self._snapshot.records(missing)
            for part in slices(records["bytes"], _BYTES_AT_ONCE):
                yield tile | self._fetch(missing[part], records[part])
                tile = {}
        elif tile:
            yield tile

    def _fetch(self, numbers: Array, records: Array) -> dict[int, Worded]:
        if self._bytes > _KEPT_BYTES:
            self._kept, self._bytes = {}, 0
        texts = self._snapshot.fetch(records).texts(records)
        made = worded(texts, self._snapshot.settings.shingling)
        fetched = dict(zip(numbers.tolist(), made, strict=True))
        self._kept |= fetched
        self._bytes += sum(map(len, texts))
        return fetched
