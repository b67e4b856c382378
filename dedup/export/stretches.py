"""What is left of consecutive lines or rows when some are cut out."""

import numpy as np

from dedup.ragged import Array, find


def kept_stretches(first: int, count: int, cut: Array) -> Array:
    """A row of start and stop, counted from `first`, for each run without a number in `cut`."""
    stays = ~find(cut, np.arange(first, first + count))[1]
    return np.flatnonzero(np.diff(stays, prepend=False, append=False)).reshape(-1, 2)
