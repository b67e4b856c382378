"""The true pairs of a workload, found without MinHash, and a tool's score against them.

A pair is one number: the lower line number times 2**32, plus the higher.
"""

import json
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from scipy import sparse

from dedup.sketch.words import words

BLOCK = 2_000
VERIFIED_AT_ONCE = 50_000


def packed(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.minimum(a, b).astype(np.int64) << 32 | np.maximum(a, b)


def shingles(text: str) -> np.ndarray:
    found = words(text)
    runs = zip(found, found[1:], found[2:], strict=False) if len(found) > 2 else [tuple(found)]
    return np.fromiter(set(map(hash, runs)) if found else (), np.int64)


def true_pairs(texts: Iterable[str]) -> np.ndarray:
    """Every pair with a similarity of 7/10 or more.

    With each set's rarest shingles first, sets that share `n` must meet before the last `n - 1`
    of either. A match shares at least 7/10 of the larger set, and 14/17 of the smaller.
    """
    sets = [shingles(text) for text in texts]
    lines = np.argsort([len(each) for each in sets], kind="stable")
    sizes = np.array([len(sets[line]) for line in lines])
    starts = np.r_[0, sizes.cumsum()]
    _, ids, counts = np.unique(
        np.concatenate([sets[line] for line in lines]), return_inverse=True, return_counts=True
    )
    rarity = np.empty(len(counts), np.int32)
    rarity[counts.argsort()] = np.arange(len(counts))
    whole = sparse.csr_array((np.ones(len(ids), np.int32), rarity[ids], starts))
    whole.sort_indices()
    behind = np.repeat(starts[1:], sizes) - np.arange(len(ids))

    def prefixes(least_shared: np.ndarray) -> sparse.csr_array:
        part = whole.copy()
        part.data[behind < np.repeat(least_shared, sizes)] = 0
        part.eliminate_zeros()
        return part

    as_larger, as_smaller = prefixes(-(-7 * sizes // 10)), prefixes(-(-14 * sizes // 17)).T.tocsr()
    found = [np.empty(0, np.int64)]
    for first in range(0, len(sizes), BLOCK):
        met = (as_larger[first : first + BLOCK] @ as_smaller).tocoo()
        larger, smaller = met.row + first, met.col
        possible = np.flatnonzero((smaller < larger) & (10 * sizes[smaller] >= 7 * sizes[larger]))
        for at in range(0, len(possible), VERIFIED_AT_ONCE):
            chosen = possible[at : at + VERIFIED_AT_ONCE]
            a, b = larger[chosen], smaller[chosen]
            shared = whole[a].multiply(whole[b]).sum(axis=1)
            match = 10 * shared >= 7 * (sizes[a] + sizes[b] - shared)
            found.append(packed(lines[a[match]], lines[b[match]]))
    return np.sort(np.concatenate(found))


def score(true: np.ndarray, reported: np.ndarray) -> dict[str, int]:
    reported = np.unique(reported)
    right = len(np.intersect1d(true, reported))
    return {"true": len(true), "missed": len(true) - right, "false": len(reported) - right}


def score_file(workload: Path, pairs: Path) -> dict[str, int]:
    """Score dedup's JSON Lines, or a peer's line numbers. The true pairs are worked out once."""
    cache = workload.with_suffix(".true-pairs.npy")
    if not cache.exists() or cache.stat().st_mtime < workload.stat().st_mtime:
        np.save(cache, true_pairs(row["text"] for row in rows(workload)))
    if pairs.suffix == ".jsonl":
        line = {row["id"]: number for number, row in enumerate(rows(workload))}
        ends = np.array([(line[row["a"]], line[row["b"]]) for row in rows(pairs)], np.uint32)
    else:
        ends = np.fromfile(pairs, np.uint32)
    return score(np.load(cache), packed(*ends.reshape(-1, 2).T))


def rows(path: Path) -> Iterable[dict]:
    with path.open("rb") as file:
        yield from map(json.loads, file)
