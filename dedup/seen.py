"""A set of 64-bit hashes at 8 bytes each, asked and added to in batches."""

import numpy as np

from dedup.ragged import Array, find, firsts

_GROWTH = 8


class Seen:
    def __init__(self) -> None:
        self._tiers: list[Array] = []  # sorted, each several times the next

    def add(self, hashes: Array) -> Array:
        """True for each hash that comes for the first time."""
        order = hashes.argsort()
        starts = firsts(hashes[order]).nonzero()[0]
        earliest = np.minimum.reduceat(order, starts)
        new = hashes[earliest]
        for tier in self._tiers:
            absent = ~find(tier, new)[1]
            earliest, new = earliest[absent], new[absent]
        while self._tiers and len(self._tiers[-1]) <= _GROWTH * len(new):
            new = np.concatenate((self._tiers.pop(), new))
            new.sort()
        if len(new):
            self._tiers.append(new)
        mask = np.zeros(len(hashes), bool)
        mask[earliest] = True
        return mask
