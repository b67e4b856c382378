"""Sorted arrays of 64-bit hashes: searching one, and a set made of a few."""

import numpy as np

from dedup.ragged import Array, firsts

try:
    from dedup._hashes import search

    _COMPILED = True
except ImportError:
    _COMPILED = False

_GROWTH = 8
_FEW = 1 << 16
"""So many hashes stay in the processor's cache, where guessing gains nothing."""


def places_of(ordered: Array, wanted: Array) -> Array:
    """`ordered.searchsorted(wanted)`, several times as fast in a large array."""
    if not _COMPILED or len(ordered) <= _FEW:
        return ordered.searchsorted(wanted)
    places = np.empty(len(wanted), np.int64)
    search(ordered, np.ascontiguousarray(wanted), places)
    return places


class Seen:
    """A set at 8 bytes per hash, asked and added to in batches."""

    def __init__(self) -> None:
        self._tiers: list[Array] = []  # sorted, each several times the next

    def add(self, hashes: Array) -> Array:
        """True for each hash that comes for the first time."""
        order = hashes.argsort()
        starts = firsts(hashes[order]).nonzero()[0]
        earliest = np.minimum.reduceat(order, starts)
        new = hashes[earliest]
        for tier in self._tiers:
            absent = tier.take(places_of(tier, new), mode="clip") != new
            earliest, new = earliest[absent], new[absent]
        while self._tiers and len(self._tiers[-1]) <= _GROWTH * len(new):
            new = np.concatenate((self._tiers.pop(), new))
            new.sort(kind="stable")  # which merges sorted stretches
        if len(new):
            self._tiers.append(new)
        mask = np.zeros(len(hashes), bool)
        mask[earliest] = True
        return mask
