"""Writes generated sections with planted pairs as JSON Lines: generator.py DOCUMENTS

Every word takes 8 bytes with its space, so that a block of records is one table of integers.
A block's last documents begin as its first ones do, which fixes their similarity.
"""

import json
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

SHINGLES = 119
SHARED = (119, 113, 106, 98, 97)  # 98 of 140 is the threshold exactly; 97 of 141 is no match
BLOCK, PLANTED = 2_000, 100
VOCABULARY = 4096
HEAD, TAIL = b'{"id":"0000000000",     "text":"', b'"}     \n'


def similarity(shared: int) -> float:
    return shared / (2 * SHINGLES - shared)


def blocks(documents: int) -> Iterator[np.ndarray]:
    random = np.random.default_rng(1)
    letters = random.integers(ord("a"), ord("z") + 1, (VOCABULARY, 8), np.uint8)
    letters[:, -1] = ord(" ")
    vocabulary = letters.view(np.uint64).ravel()
    blank = np.frombuffer(HEAD + bytes(8 * (SHINGLES + 2)) + TAIL, np.uint8)
    lines = np.tile(blank, (BLOCK, 1))
    kept = np.resize(SHARED, PLANTED)[:, None] + 2
    places, powers = np.arange(SHINGLES + 2), 10 ** np.arange(9, -1, -1)
    for first in range(0, documents, BLOCK):
        words = random.integers(0, VOCABULARY, (BLOCK, SHINGLES + 2), np.uint16)
        originals, copies = words[:PLANTED], words[-PLANTED:]
        copies[copies == originals] ^= 1
        np.copyto(copies, originals, where=places < kept)
        lines.view(np.uint64)[:, len(HEAD) // 8 : -1] = vocabulary.take(words)
        lines[:, 7:17] = np.arange(first, first + BLOCK)[:, None] // powers % 10 + ord("0")
        yield lines[: documents - first]


def score(documents: int, clusters: Path) -> dict:
    """How many pairs of each similarity were planted, and how many of them form a cluster."""
    planted = Counter(
        SHARED[at % len(SHARED)]
        for first in range(0, documents, BLOCK)
        for at in range(min(PLANTED, documents - first - (BLOCK - PLANTED)))
    )
    found, false = Counter(), 0
    with clusters.open("rb") as file:
        for row in map(json.loads, file):
            if row["keep"]:
                keeper = int(row["id"])
                continue
            original, copy = sorted((keeper, int(row["id"])))
            if original % BLOCK < PLANTED and copy - original == BLOCK - PLANTED:
                found[SHARED[original % BLOCK % len(SHARED)]] += 1
            else:
                false += 1
    return {"planted": [(similarity(n), planted[n], found[n]) for n in SHARED], "false": false}


if __name__ == "__main__":
    for block in blocks(int(sys.argv[1])):
        sys.stdout.buffer.write(block.data)
