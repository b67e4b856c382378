"""The runs that two sequences share, in time close to linear however alike they are.

A longest common subsequence costs the product of the lengths. Long sequences are therefore cut
where both have a phrase that neither repeats, and what is still long goes a window at a time.
"""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from rapidfuzz.distance import LCSseq, Postfix, Prefix

WINDOW = 4096
# The longer phrase serves texts with so few different words that every short one recurs.
_PHRASE_LENGTHS = (4, 32)
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


class Run(NamedTuple):
    """`size` equal elements, from place `a` of one sequence and place `b` of the other."""

    a: int
    b: int
    size: int


def shared_runs(a: list[int], b: list[int]) -> list[Run]:
    """In order, and each as long as it goes."""
    runs: list[Run] = []
    for run in _align(a, b, 0, 0, _PHRASE_LENGTHS):
        if runs and (runs[-1].a + runs[-1].size, runs[-1].b + runs[-1].size) == run[:2]:
            runs[-1] = runs[-1]._replace(size=runs[-1].size + run.size)
        elif run.size:
            runs.append(run)
    return runs


def _align(
    a: list[int], b: list[int], at_a: int, at_b: int, phrases: tuple[int, ...]
) -> Iterator[Run]:
    head = Prefix.similarity(a, b)
    yield Run(at_a, at_b, head)
    a, b, at_a, at_b = a[head:], b[head:], at_a + head, at_b + head
    tail = Postfix.similarity(a, b)
    a, b = a[: len(a) - tail], b[: len(b) - tail]
    if len(a) * len(b) <= WINDOW**2:
        yield from (Run(at_a + i, at_b + j, size) for i, j, size in _exact(a, b))
    elif phrases:
        cuts = [(0, 0), *_anchors(a, b, phrases[0]), (len(a), len(b))]
        for (i, j), (end_a, end_b) in pairwise(cuts):
            yield from _align(a[i:end_a], b[j:end_b], at_a + i, at_b + j, phrases[1:])
    else:
        yield from (Run(at_a + i, at_b + j, size) for i, j, size in _by_windows(a, b))
    yield Run(at_a + len(a), at_b + len(b), tail)


def _exact(a: list[int], b: list[int]) -> list[Run]:
    blocks = LCSseq.editops(a, b).as_matching_blocks()
    return [Run(block.a, block.b, block.size) for block in blocks if block.size]


def _by_windows(a: list[int], b: list[int]) -> Iterator[Run]:
    """Only the first half of a window is trusted: its end is not where the sequences end."""
    i, j, half = 0, 0, WINDOW // 2
    while i < len(a) and j < len(b):
        step_a = step_b = half
        for run in _exact(a[i : i + WINDOW], b[j : j + WINDOW]):
            if min(run.a, run.b) < half:
                yield Run(i + run.a, j + run.b, run.size)
                step_a, step_b = max(half, run.a + run.size), max(half, run.b + run.size)
        i, j = i + step_a, j + step_b


def _anchors(a: list[int], b: list[int], length: int) -> list[tuple[int, int]]:
    """Where stretches of unrepeated phrases start in both, as many as keep their order."""
    (hashes_a, places_a), (hashes_b, places_b) = _unrepeated(a, length), _unrepeated(b, length)
    _, in_a, in_b = np.intersect1d(hashes_a, hashes_b, assume_unique=True, return_indices=True)
    pairs = sorted(zip(places_a[in_a].tolist(), places_b[in_b].tolist(), strict=True))
    chain = _longest_rising(pairs)
    return chain[:1] + [(i, j) for last, (i, j) in pairwise(chain) if last != (i - 1, j - 1)]


def _unrepeated(sequence: list[int], length: int) -> tuple[NDArray[np.uint64], NDArray[np.intp]]:
    values = np.array(sequence, np.uint64)
    hashes = np.zeros(max(len(values) - length + 1, 0), np.uint64)
    for offset in range(length):
        hashes = hashes * _MULTIPLIER + values[offset : offset + len(hashes)]
    distinct, places, counts = np.unique(hashes, return_index=True, return_counts=True)
    return distinct[counts == 1], places[counts == 1]


def _longest_rising(pairs: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """The most pairs whose second members rise, by patience sorting."""
    tops: list[int] = []
    piles = []
    for _, value in pairs:
        pile = bisect_left(tops, value)
        tops[pile : pile + 1] = [value]
        piles.append(pile)
    chain: list[tuple[int, int]] = []
    for pair, pile in zip(reversed(pairs), reversed(piles), strict=True):
        if pile == len(tops) - len(chain) - 1:
            chain.append(pair)
    return chain[::-1]
