"""Every matching pair of documents once, in bounded memory however many there are."""

from collections.abc import Iterator

import numpy as np

from dedup.parallel import Crew
from dedup.ragged import Array, ranges, slices, unpack
from dedup.results import Columns
from dedup.search.clusters import ROWS_AT_ONCE
from dedup.search.links import Linker
from dedup.search.ranking import Ranking
from dedup.settings import KeepOrder
from dedup.store.snapshot import Snapshot


def pair_columns(snapshot: Snapshot, threshold: float, crew: Crew) -> Iterator[Columns]:
    """Identical documents first, then the rest in the order of their sources."""
    linker = Linker(snapshot, threshold, KeepOrder("first"), crew)
    ranking = linker.ranking
    offsets, lengths = ranking.documents.offsets, ranking.documents.lengths

    rows = np.arange(offsets[-1])
    ends = offsets[1:].repeat(lengths)
    yield from _columns(snapshot, ranking, rows, rows + 1, ends, np.ones(len(rows)))

    for links in linker.expand(np.arange(linker.count)):
        earlier, later = unpack(links.pairs)
        for part in slices(lengths[earlier], ROWS_AT_ONCE):
            copies = lengths[earlier[part]]
            rows, others = ranges(offsets[earlier[part]], copies), later[part].repeat(copies)
            scores = links.similarities[part].repeat(copies)
            yield from _columns(
                snapshot, ranking, rows, offsets[others], offsets[others + 1], scores
            )


def _columns(
    snapshot: Snapshot, ranking: Ranking, rows: Array, starts: Array, ends: Array, scores: Array
) -> Iterator[Columns]:
    """Pair each document in `rows` with those from its start to its end."""
    counts = ends - starts
    for part in slices(counts, ROWS_AT_ONCE):
        a, b = rows[part].repeat(counts[part]), ranges(starts[part], counts[part])
        if not len(a):
            continue
        swapped = ranking.source_order[a] > ranking.source_order[b]
        both = np.concatenate((np.where(swapped, b, a), np.where(swapped, a, b)))
        ids, sources = ranking.labels(snapshot, both)
        yield {
            "a": ids[: len(a)],
            "a_source": sources[: len(a)],
            "b": ids[len(a) :],
            "b_source": sources[len(a) :],
            "similarity": scores[part].repeat(counts[part]).tolist(),
        }
