"""One pass over the clusters: totals of all, and the members of the largest."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dedup.parallel import Crew
from dedup.ragged import Array, renumbered
from dedup.results import Columns
from dedup.search.clusters import cluster_columns
from dedup.settings import ClusterRule
from dedup.store.snapshot import Snapshot
from dedup.store.texts import first_copies

MAX_CLUSTERS = 10_000
MAX_DUPLICATES = 200
"""Listed in one cluster."""


class Row(NamedTuple):
    id: str
    source: str | None
    similarity: float
    text: int


class Group(NamedTuple):
    keeper: Row
    duplicates: list[Row]
    """The least similar if there are too many, since those need a look most."""
    size: int
    redundant_bytes: int
    other_texts: Array
    """Of all duplicates, listed or not: each text that is not the keeper's, once."""


@dataclass
class Survey:
    text_bytes: Array
    """By text number."""
    documents: int
    empty: int
    total_bytes: int
    clusters: int = 0
    duplicates: int = 0
    identical: int = 0
    redundant_bytes: int = 0
    by_percent: Array = field(default_factory=lambda: np.zeros(100, np.int64))
    """Duplicates that are not identical, by their similarity rounded down. The last includes 1."""
    largest: list[Group] = field(default_factory=list)


def survey(snapshot: Snapshot, rule: ClusterRule, crew: Crew) -> Survey:
    sizes = np.zeros(snapshot.text_count, np.int64)
    for numbers, records in snapshot.living_records():
        sizes[numbers] = records["bytes"]
    total = sum(int(sizes[texts].sum()) for _, texts in snapshot.documents_by_text())
    counts = snapshot.counts()
    found = Survey(sizes, counts.documents, counts.empty, total)
    for columns in cluster_columns(snapshot, rule, crew):
        texts = snapshot.text_numbers(np.array(columns["document"], np.int64))
        if snapshot.has_copies:
            texts = _one_number_each(snapshot, texts)
        _count(found, columns, texts)
        starts = np.flatnonzero(columns["keep"]).tolist()
        spans = list(zip(starts, [*starts[1:], len(texts)], strict=True))
        for start, stop in spans[: MAX_CLUSTERS - len(found.largest)]:
            found.largest.append(_group(columns, texts, sizes, start, stop))
    return found


def _one_number_each(snapshot: Snapshot, texts: Array) -> Array:
    numbers, places = renumbered(texts)
    first: Array = numbers[first_copies(snapshot.records(numbers)["digest"])][places]
    return first


def whole_percent(similarity: Array | float) -> Array:
    # 0.57 * 100 falls just short of 57.
    return np.asarray(np.minimum(similarity * 100 + 1e-9, 99), np.int64)


def _count(found: Survey, columns: Columns, texts: Array) -> None:
    dropped, identical = ~np.array(columns["keep"]), np.array(columns["identical"])
    found.clusters += int((~dropped).sum())
    found.duplicates += int(dropped.sum())
    found.identical += int((dropped & identical).sum())
    found.redundant_bytes += int(found.text_bytes[texts[dropped]].sum())
    percents = whole_percent(np.array(columns["similarity"])[~identical])
    found.by_percent += np.bincount(percents, minlength=100)


def _group(columns: Columns, texts: Array, sizes: Array, start: int, stop: int) -> Group:
    keeper, *duplicates = (
        Row(columns["id"][row], columns["source"][row], columns["similarity"][row], int(texts[row]))
        for row in (start, *range(max(start + 1, stop - MAX_DUPLICATES), stop))
    )
    dropped = texts[start + 1 : stop]
    others = np.unique(dropped[dropped != keeper.text])
    return Group(keeper, duplicates, stop - start, int(sizes[dropped].sum()), others)
