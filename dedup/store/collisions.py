"""The texts that share a key, found by merging runs one range of keys at a time."""

from collections.abc import Sequence

import numpy as np

from dedup.ragged import Array, Ragged, groups
from dedup.store.runs import (
    OFFSET_BITS,
    OFFSET_MASK,
    KeyRange,
    Located,
    key_ranges,
    merged,
    read_range,
)


class Collisions:
    """`read` does the SQL and `among` the sorting, so that they can run on different threads."""

    def __init__(self, runs: Sequence[Located]) -> None:
        self._runs = runs
        self._text_bits = max([OFFSET_BITS, *(run.stop.bit_length() for _, run in runs)])
        self.ranges = key_ranges([run for _, run in runs], self._text_bits - OFFSET_BITS)

    def read(self, keys: KeyRange) -> list[Array]:
        return [read_range(sql, run, keys) for sql, run in self._runs]

    def among(self, parts: list[Array]) -> Ragged:
        """The texts of each key that has several."""
        entries, bits = self._merged(parts), self._text_bits
        keys = entries >> bits
        same = np.zeros(len(keys) + 1, bool)
        np.equal(keys[1:], keys[:-1], out=same[1:-1])
        shared = entries[same[1:] | same[:-1]]
        return Ragged((shared & (1 << bits) - 1).astype(np.uint32), groups(shared >> bits))

    def _merged(self, parts: list[Array]) -> Array:
        """Keys above text numbers, sorted. Key bits that fall off the top are equal in a range."""
        widened = []
        for entries, (_, run) in zip(parts, self._runs, strict=True):
            if self._text_bits > OFFSET_BITS:
                entries = entries >> OFFSET_BITS << self._text_bits | entries & OFFSET_MASK
            widened.append(entries + run.first)
        return merged(widened)
