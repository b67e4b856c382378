"""HyperLogLog: how many distinct 64-bit hashes a stream has, in half a megabyte."""

from typing import Any

import numpy as np

from dedup.ragged import Array

_PRECISION = 16
_REGISTERS = 1 << _PRECISION
_RANK_BITS = 64 - _PRECISION
_UNTOUCHED = 1 << _RANK_BITS

STANDARD_ERROR: float = 1.04 / _REGISTERS**0.5
"""Of an estimate, as a share of the true count."""


class DistinctCounter:
    """The low bits of a hash choose a register, which wants the most leading zeros of the rest.

    The least value has the most, so a minimum is all that is taken for each hash.
    """

    def __init__(self) -> None:
        self._least = np.full(_REGISTERS, _UNTOUCHED, np.uint64)

    def add(self, hashes: Array) -> None:
        registers = (hashes & (_REGISTERS - 1)).view(np.int64)
        np.minimum.at(self._least, registers, hashes >> _PRECISION)

    def sketch(self) -> Any:
        """The `datasketch.HyperLogLogPlusPlus` that the same hashes, one by one, would give."""
        from datasketch import HyperLogLogPlusPlus

        bit_lengths = np.frexp(self._least.astype(np.float64))[1]
        return HyperLogLogPlusPlus(reg=(_RANK_BITS + 1 - bit_lengths).astype(np.int8))

    def estimate(self) -> int:
        return round(float(self.sketch().count()))
