"""What the engine does with pairs whose similarity is known."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing

import numpy as np

from dedup.experiments.planted import SHINGLING, Trials
from dedup.index import Index
from dedup.indexing.pipeline import store_texts
from dedup.parallel import Crew
from dedup.ragged import Array, slices
from dedup.settings import Settings
from dedup.sketch.shingles import shingle_sets
from dedup.sketch.signatures import minhash_values, sketch
from dedup.store.database import PrivateDatabase
from dedup.store.runs import Kind
from dedup.store.writer import writer_of

_KEYS_AT_ONCE = _HITS_AT_ONCE = 1 << 20


def count_candidates(trials: Trials, settings: Settings) -> int:
    """How many right texts find their left one in a stored band index, before any filter."""
    step = _KEYS_AT_ONCE // settings.banding.bands
    return sum(
        _count_in_one_index(trials.left[at : at + step], trials.right[at : at + step], settings)
        for at in range(0, len(trials.left), step)
    )


def _count_in_one_index(left: list[bytes], right: list[bytes], settings: Settings) -> int:
    bands = settings.banding.bands
    keys = sketch(shingle_sets(right, settings.shingling), settings.banding).keys
    met = np.zeros(len(right), bool)
    with closing(PrivateDatabase(settings, on_disk=True)) as database:
        with writer_of(database) as writer:
            [(_, numbers)] = store_texts(writer, [(None, left)], Crew())
        partners = np.array(numbers)
        with database.snapshot() as snapshot:
            hits = snapshot.look_up(Kind.BANDS, keys.ravel())
            for part in slices(hits.counts, _HITS_AT_ONCE):
                places, found = hits.take(part)
                askers = (part.start + places) // bands
                met[askers[found == partners[askers]]] = True
    return int(met.sum())


def count_reported(batches: Iterable[Trials], threshold: float) -> int:
    """How many planted pairs the whole engine reports, with all of them in one index."""

    def documents() -> Iterator[tuple[str, str]]:
        pairs = (pair for each in batches for pair in zip(each.left, each.right, strict=True))
        for number, (left, right) in enumerate(pairs):
            yield f"{number}a", left.decode()
            yield f"{number}b", right.decode()

    with Index.temporary(threshold=threshold, unit=SHINGLING.unit, k=SHINGLING.k) as index:
        index.add(documents())
        return sum(pair.a[:-1] == pair.b[:-1] for pair in index.pairs())


def estimate_errors(batches: Iterable[Trials], lengths: Sequence[int]) -> Array:
    """For each signature length, every planted pair's MinHash estimate less its similarity."""
    errors = []
    for trials in batches:
        left, right = (
            minhash_values(shingle_sets(texts, SHINGLING), max(lengths))
            for texts in (trials.left, trials.right)
        )
        equal = left == right
        errors.append([equal[:, :length].mean(axis=1) - trials.similarities for length in lengths])
    return np.concatenate(errors, axis=1)
