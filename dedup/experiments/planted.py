"""Pairs of texts that are built to have exactly a wanted similarity."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import compress
from typing import NamedTuple

import numpy as np

from dedup.errors import UsageError
from dedup.ragged import Array
from dedup.search.verify import jaccard
from dedup.settings import Shingling, check_share
from dedup.sketch.shingles import shingle_sets

SHINGLING = Shingling("word", 3)
SHINGLES = 50
_WORD_BYTES = 8
_WORDS_AT_ONCE = 1 << 19


class Trials(NamedTuple):
    """Pairs of texts `left[n]` and `right[n]`, with their exact similarities."""

    left: list[bytes]
    right: list[bytes]
    similarities: Array


def as_fraction(similarity: float) -> Fraction:
    check_share("similarity", similarity)
    fraction = Fraction(float(similarity)).limit_denominator(1000)
    if not fraction or abs(fraction - similarity) > 1e-12:
        raise UsageError(
            f"similarity must be above 0 and have at most three decimals, not {similarity!r}."
        )
    return fraction


def planted_pairs(
    similarity: float, count: int, seed: int, shingles: int = SHINGLES
) -> Iterator[Trials]:
    """`count` unrelated pairs, in batches. The texts of a pair have `shingles` between them.

    That number is rounded up to a multiple of the similarity's denominator.
    """
    fraction = as_fraction(similarity)
    union = -(-shingles // fraction.denominator) * fraction.denominator
    shared = int(union * fraction)
    random = np.random.default_rng([seed, shared, union])
    while count:
        left, right = _overlapping(random, min(count, _WORDS_AT_ONCE // union + 1), shared, union)
        each = np.arange(len(left))
        found = jaccard(shingle_sets(left, SHINGLING), each, shingle_sets(right, SHINGLING), each)
        # Now and then two shingles of a pair get one 32-bit id, and another pair is drawn.
        exact = found == shared / union
        count -= int(exact.sum())
        if exact.any():
            yield Trials(list(compress(left, exact)), list(compress(right, exact)), found[exact])


def _overlapping(
    random: np.random.Generator, count: int, shared: int, union: int
) -> tuple[list[bytes], list[bytes]]:
    """The head and the tail of a run of random words. Their lengths range from equal to nested."""
    lead = SHINGLING.k - 1
    letters = random.integers(0, 1 << 64, (count, union + lead), np.uint64)
    words = (letters & int.from_bytes(b"\x0f" * 7)) + int.from_bytes(b" aaaaaaa")
    runs = [run.tobytes() for run in words.astype("<u8", copy=False)]
    cuts = list(zip(runs, random.integers(0, union - shared + 1, count).tolist(), strict=True))
    return (
        [run[: (start + shared + lead) * _WORD_BYTES] for run, start in cuts],
        [run[start * _WORD_BYTES :] for run, start in cuts],
    )
