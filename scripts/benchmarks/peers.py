"""Runs one peer, in the peers' environment: peers.py TOOL WORKLOAD [PAIRS]

Each peer yields, for one batch of documents after another, every document's matches.
"""

import json
import os
import re
import sys
import time
import unicodedata
import zlib
from array import array
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from multiprocessing import Pool
from pathlib import Path

try:
    from orjson import loads
except ImportError:  # beside dedup, where reading is not timed
    from json import loads

THRESHOLD, BANDS, ROWS, HASHES = 0.7, 32, 4, 128
BATCH = 500
ASCII_WORDS = bytes(c if chr(c).isalnum() else 32 for c in range(128)).lower().ljust(256)
UNSPACED = "\u0e00-\u0eff\u3040-\u30ff\u3400-\u4dbf\u4e00-\u9fff"
WORD = re.compile(f"[^\\W_{UNSPACED}]+|[{UNSPACED}]")
Matches = Iterator[list[list[int]]]


def texts(workload: Path) -> Iterator[str]:
    if workload.is_dir():
        for folder, _, names in os.walk(workload):
            for name in names:
                if not os.path.islink(path := f"{folder}/{name}"):
                    with open(path, "rb") as file:
                        yield file.read().decode(errors="replace")
    else:
        with workload.open("rb") as file:
            yield from (loads(line)["text"] for line in file)


def shingles(text: str) -> list[bytes]:
    if text.isascii():
        words = text.encode().translate(ASCII_WORDS).split()
    else:
        folded = unicodedata.normalize("NFKC", text).casefold()
        words = " ".join(WORD.findall(folded)).encode().split()
    # A blank text must match nothing.
    words = words or text.encode().split() or [os.urandom(8)]
    return list(map(b" ".join, zip(words, words[1:], words[2:], strict=False))) or [
        b" ".join(words)
    ]


def sketched(sketch: Callable, workload: Path) -> Iterator:
    """Shingling holds the interpreter's lock, so only processes can use every core for it."""
    stream = texts(workload)
    with Pool(len(os.sched_getaffinity(0))) as pool:
        yield from pool.imap(sketch, iter(lambda: list(islice(stream, BATCH)), []))


def gaoya(workload: Path, analyzer: str = "word", k: int = 3) -> Matches:
    from gaoya.minhash import MinHashStringIndex

    index = MinHashStringIndex(32, THRESHOLD, BANDS, ROWS, None, analyzer, True, (k, k), "smallvec")
    every = list(texts(workload))
    step = 100 * BATCH
    for first in range(0, len(every), step):
        batch = every[first : first + step]
        index.par_bulk_insert_docs(list(range(first, first + len(batch))), batch)
        yield index.par_bulk_query(batch)


def rensa_sketch(batch: list[str]) -> list:
    from rensa import RMinHash

    return RMinHash.from_token_sets(list(map(shingles, batch)), HASHES, 1)


def rensa(workload: Path) -> Matches:
    from rensa import RMinHashLSH

    index, known = RMinHashLSH(THRESHOLD, HASHES, BANDS), []
    for batch in sketched(rensa_sketch, workload):
        first = len(known)
        index.insert_many(batch, first)
        known += batch
        yield [
            [n for n in near if n < own and known[own].jaccard(known[n]) >= THRESHOLD]
            for own, near in enumerate(index.query_all(batch), first)
        ]


def fastsketch_sketch(batch: list[str]) -> object:
    from FastSketchLSH import FastSimilaritySketch

    return FastSimilaritySketch(HASHES).batch(list(map(shingles, batch)), num_threads=1)


def fastsketch(workload: Path) -> Matches:
    import numpy as np
    from FastSketchLSH import LSH

    known = np.concatenate(list(sketched(fastsketch_sketch, workload)))
    index = LSH(HASHES, BANDS)
    index.insert(known)
    for first in range(0, len(known), BATCH):
        batch = known[first : first + BATCH]
        near, starts = index.query(batch, format="csr")
        own = np.repeat(np.arange(len(batch)), np.diff(starts).astype(int))
        earlier = near < own + first
        near, own = near[earlier], own[earlier]
        similar = np.count_nonzero(known[near] == batch[own], axis=1) >= THRESHOLD * HASHES
        near, ends = near[similar].tolist(), own[similar].searchsorted(range(len(batch) + 1))
        yield [near[ends[at] : ends[at + 1]] for at in range(len(batch))]


def datasketch_sketch(batch: list[str], **options: object) -> list:
    from datasketch import LeanMinHash, MinHash

    return list(map(LeanMinHash, MinHash.generator(map(shingles, batch), **options)))


def datasketch(workload: Path, tuned: bool = True) -> Matches:
    from datasketch import MinHashLSH

    index, known = MinHashLSH(THRESHOLD, params=(BANDS, ROWS) if tuned else None), []
    sketch = partial(datasketch_sketch, hashfunc=zlib.crc32) if tuned else datasketch_sketch
    for batch in sketched(sketch, workload):
        matches = []
        for each in batch:
            matches.append([n for n in index.query(each) if each.jaccard(known[n]) >= THRESHOLD])
            index.insert(len(known), each, check_duplication=not tuned)
            known.append(each)
        yield matches


def datasketch_query(workload: Path) -> Callable[[str], list]:
    """Runs beside dedup, which depends on datasketch."""
    from datasketch import MinHash, MinHashLSH

    index = MinHashLSH(THRESHOLD, params=(BANDS, ROWS))
    batches = sketched(partial(datasketch_sketch, hashfunc=zlib.crc32), workload)
    for number, each in enumerate(each for batch in batches for each in batch):
        index.insert(number, each, check_duplication=False)
    blank = MinHash(hashfunc=zlib.crc32)

    def query(text: str) -> list:
        sketch = blank.copy()
        sketch.update_batch(shingles(text))
        return index.query(sketch)

    return query


PEERS = {
    "gaoya": gaoya,
    "gaoya-char-3": partial(gaoya, analyzer="char", k=3),
    "gaoya-char-5": partial(gaoya, analyzer="char", k=5),
    "rensa": rensa,
    "FastSketchLSH": fastsketch,
    "datasketch": datasketch,
    "datasketch-defaults": partial(datasketch, tuned=False),
}


def scan(batches: Matches, pairs: str | None = None) -> dict:
    """Run a peer to its end. The time that writing its pairs takes is given back."""
    done, unbilled = 0, 0.0
    with open(pairs or os.devnull, "wb") as file:
        for batch in batches:
            start = time.perf_counter()
            for own, near in enumerate(batch if pairs else (), done):
                file.write(array("I", [end for n in near if n < own for end in (n, own)]))
            done += len(batch)
            unbilled += time.perf_counter() - start
    return {"documents": done, "unbilled": unbilled}


if __name__ == "__main__":
    tool, source, *rest = sys.argv[1:]
    print(json.dumps(scan(PEERS[tool](Path(source)), *rest)))
