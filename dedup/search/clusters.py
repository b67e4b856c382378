"""Clusters, found without checking all pairs inside them.

A text that several others have already met is probably a duplicate, whose own links are not needed.
Each round passes over such texts, and the next takes up those for which the guess was wrong.
"""

from collections.abc import Iterator
from itertools import count, groupby
from operator import itemgetter

import numpy as np

from dedup.parallel import Crew
from dedup.ragged import Array, find, groups, pack, slices
from dedup.results import Cluster, Columns, Member
from dedup.search.links import NO_QUOTA, Linker, Links
from dedup.search.ranking import Ranking
from dedup.settings import ClusterRule
from dedup.sketch.kernels import kernels
from dedup.store.snapshot import Snapshot

FIRST_QUOTA = 4
ROWS_AT_ONCE = 1 << 16


def cluster_columns(snapshot: Snapshot, rule: ClusterRule, crew: Crew) -> Iterator[Columns]:
    """One row per member, whole clusters at a time, largest first.

    Beside the public columns, "document" has the stored number of each member.
    """
    linker = Linker(snapshot, rule.threshold, rule.order, crew)
    keepers, links = _stars(linker) if rule.linkage == "star" else _components(linker)
    return _columns(snapshot, linker.ranking, keepers, _to_keepers(linker, keepers, links))


def _quotas() -> Iterator[int]:
    return (min(FIRST_QUOTA << 2 * round_, NO_QUOTA) for round_ in count())


def _stars(linker: Linker) -> tuple[Array, Links]:
    """Only the links of keepers decide, so the keepers are right once all of theirs are known."""
    texts = keepers = np.arange(linker.count)
    links, quotas = Links.merge([]), _quotas()
    while len(open_keepers := np.flatnonzero((keepers == texts) & (linker.expanded == 0))):
        links = Links.merge([links, *linker.expand(open_keepers, next(quotas))])
        keepers = kernels().stars(links.pairs, linker.count)
    return keepers, links


def _components(linker: Linker) -> tuple[Array, Links]:
    """Only links between components change anything."""
    texts = keepers = np.arange(linker.count)
    links, quotas = Links.merge([]), _quotas()
    while len(texts):
        links = Links.merge([links, *linker.expand(texts, next(quotas))])
        keepers = kernels().components(links.pairs, linker.count)
        texts = linker.narrow(keepers)
    return keepers, links


def _to_keepers(linker: Linker, keepers: Array, links: Links) -> Array:
    """The similarity of each text to its keeper, to which a chain may be its only link."""
    joined = np.flatnonzero(keepers != np.arange(linker.count))
    places, known = find(links.pairs, pack(keepers[joined], joined))
    similarities = np.ones(linker.count)
    similarities[joined[known]] = links.similarities[places[known]]
    similarities[joined[~known]] = linker.similarities(keepers[joined[~known]], joined[~known])
    return similarities


def _columns(
    snapshot: Snapshot, ranking: Ranking, keepers: Array, similarities: Array
) -> Iterator[Columns]:
    documents = ranking.documents
    texts = documents.owners
    sizes = np.bincount(keepers[texts], minlength=len(keepers))
    listed = np.flatnonzero(sizes > 1)
    listed = listed[np.lexsort((ranking.source_order[documents.offsets[listed]], -sizes[listed]))]
    numbers = np.zeros(len(keepers), np.int64)
    numbers[listed] = np.arange(1, len(listed) + 1)

    # Documents stand in keep order within a text, and a keeper's text before its cluster's others.
    rows = np.flatnonzero(numbers[keepers][texts])
    rows = rows[np.lexsort((-similarities[texts[rows]], numbers[keepers][texts[rows]]))]
    cuts = groups(keepers[texts[rows]])
    for part in slices(np.diff(cuts), ROWS_AT_ONCE):
        some = rows[cuts[part.start] : cuts[part.stop]]
        own, keeper = texts[some], keepers[texts[some]]
        ids, sources = ranking.labels(snapshot, some)
        yield {
            "cluster": numbers[keeper].tolist(),
            "id": ids,
            "source": sources,
            "keep": (some == documents.offsets[keeper]).tolist(),
            "similarity": similarities[own].tolist(),
            "identical": (own == keeper).tolist(),
            "document": documents.values[some].tolist(),
        }


def as_clusters(batches: Iterator[Columns]) -> Iterator[Cluster]:
    for columns in batches:
        members = map(Member, *itemgetter("id", "source", "similarity", "identical")(columns))
        for _, rows in groupby(zip(columns["cluster"], members, strict=True), itemgetter(0)):
            keeper, *duplicates = (member for _, member in rows)
            yield Cluster(keeper, tuple(duplicates))
