"""Several index files read as one.

Texts are numbered through all shards in turn, and sources by name. A large collection may be spread
over shards, and a text may be stored in several.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from dedup.errors import StoreError
from dedup.ragged import Array, distinct, groups, joined, offsets_of, pack, unpack
from dedup.results import Skipped
from dedup.settings import Reading
from dedup.store import blocks, runs
from dedup.store.blocks import Blocks
from dedup.store.collisions import Collisions
from dedup.store.faults import DamageError
from dedup.store.runs import Hits, Kind, Located, RunCache
from dedup.store.snapshot import Counts, Document, Extent, Snapshot, StoredSource
from dedup.store.texts import MAX_TEXTS, RECORD, first_copies


class ShardedSnapshot(Snapshot):
    has_copies = True

    def __init__(
        self, files: Sequence[Path], shards: Sequence[Snapshot], roots: dict[str, Reading]
    ) -> None:
        self.files, self.shards, self._roots = files, shards, roots
        self.settings = shards[0].settings
        self.firsts = offsets_of([shard.text_count for shard in shards])
        self.text_count = int(self.firsts[-1])
        self._cache = RunCache()
        if any(shard.settings != self.settings for shard in shards):
            raise DamageError("its shards have different settings")
        if self.text_count > MAX_TEXTS:
            raise StoreError(f"An index holds at most {MAX_TEXTS:,} texts: split the corpus.")

    def _each(self) -> Iterator[tuple[int, Snapshot, int]]:
        return zip(range(len(self.shards)), self.shards, self.firsts.tolist(), strict=False)

    def _split(self, texts: Array) -> Iterator[tuple[int, Array, Array]]:
        """Per shard that has some of the texts: it, where they are, and their numbers there."""
        owners = self.firsts.searchsorted(texts, "right") - 1
        for at, places in _by_owner(owners):
            yield at, places, texts[places].astype(np.int64) - self.firsts[at]

    def located(self, kind: Kind) -> list[Located]:
        return self._located[kind]

    @cached_property
    def _located(self) -> dict[Kind, list[Located]]:
        return {
            kind: [
                Located(shard.sql, run._replace(first=run.first + first, stop=run.stop + first))
                for _, shard, first in self._each()
                for run in runs.list_runs(shard.sql, kind)
            ]
            for kind in Kind
        }

    def look_up(self, kind: Kind, keys: Array) -> Hits:
        return Hits(self._cache, self.located(kind), keys)

    def records(self, numbers: Array) -> Array:
        records = np.empty(len(numbers), RECORD)
        for at, places, own in self._split(numbers):
            records[places] = _moved(self.shards[at].records(own), self.firsts[at])
        return records

    def living_records(self) -> Iterator[tuple[Array, Array]]:
        for _, shard, first in self._each():
            for numbers, records in shard.living_records():
                yield numbers + first, _moved(records, first)

    def fetch(self, places: Array) -> Blocks:
        numbers, frames = [], list[bytes]()
        for at, _, own in self._split(distinct(places["block"])):
            found = blocks.read(self.shards[at].sql, own.astype([("block", "<u4")]))
            numbers.append(found.numbers + self.firsts[at])
            frames += found.frames
        return Blocks(joined(numbers, np.int64), frames)

    def documents_of(self, numbers: Array) -> list[Document]:
        return [
            document._replace(text=document.text + int(self.firsts[at]))
            for at, _, own in self._split(numbers)
            for document in self.shards[at].documents_of(own)
        ]

    def documents_by_text(self) -> Iterator[tuple[Array, Array]]:
        for at, shard, first in self._each():
            for documents, texts in shard.documents_by_text():
                yield self._outward(at, documents), texts + first

    def documents_with(self, texts: Array) -> tuple[Array, Array]:
        documents, owned = [], []
        for at, _, own in self._split(texts):
            some, their_texts = self.shards[at].documents_with(own)
            documents.append(self._outward(at, some))
            owned.append(their_texts + self.firsts[at])
        return joined(documents, np.int64), joined(owned, np.int64)

    def ids(self, documents: Array) -> list[str]:
        ids = np.empty(len(documents), object)
        for at, places, own in self._inward(documents):
            ids[places] = self.shards[at].ids(own)
        return list(ids)

    def text_numbers(self, documents: Array) -> Array:
        texts = np.empty(len(documents), np.int64)
        for at, places, own in self._inward(documents):
            found = self.shards[at].text_numbers(own)
            texts[places] = np.where(found < 0, -1, found + self.firsts[at])
        return texts

    def with_ids(self, ids: Sequence[str]) -> list[tuple[int, str, str]]:
        return [
            (int(self._outward(at, np.array([number]))[0]), id_, source)
            for at, shard, _ in self._each()
            for number, id_, source in shard.with_ids(ids)
        ]

    def in_source(self, id_: str, source: str) -> list[int]:
        found = [np.array(shard.in_source(id_, source), np.int64) for shard in self.shards]
        return [n for at, own in enumerate(found) for n in self._outward(at, own).tolist()]

    def sources(self) -> list[StoredSource]:
        return list(self._sources.values())

    def source_names(self) -> dict[int, str]:
        return {source.number: name for name, source in self._sources.items()}

    def readings(self) -> dict[str, Reading]:
        return self._roots

    def extents(self) -> dict[int, Extent]:
        extents: dict[int, Extent] = {}
        for at, shard, _ in self._each():
            for own, (count, last) in shard.extents().items():
                number = int(self._renumberings[at][own])
                before = extents.get(number, Extent(0, 0))
                extents[number] = Extent(before[0] + count, max(before[1], last))
        return extents

    def documents_in(self, source: int) -> Iterator[tuple[Array, list[str]]]:
        starts, shards, own_sources = self._stretches
        for stretch in range(*starts.searchsorted([source << 32, source + 1 << 32]).tolist()):
            at = int(shards[stretch])
            for numbers, ids in self.shards[at].documents_in(int(own_sources[stretch])):
                yield self._outward(at, numbers), ids

    def skipped(self) -> list[Skipped]:
        found = [skipped for shard in self.shards for skipped in shard.skipped()]
        return sorted(found, key=lambda each: (each.source, each.line is None, each.line or 0))

    def counts(self) -> Counts:
        total = Counts(*map(sum, zip(*(shard.counts() for shard in self.shards), strict=True)))
        return total._replace(distinct=total.distinct - self._copies())

    def _copies(self) -> int:
        collisions, copies = Collisions(self.located(Kind.DIGESTS)), 0
        for keys in collisions.ranges:
            texts = collisions.among(collisions.read(keys)).values.astype(np.int64)
            digests = self.records(np.sort(texts))["digest"]
            copies += len(digests) - len(distinct(first_copies(digests)))
        return copies

    @cached_property
    def _own_sources(self) -> list[list[StoredSource]]:
        return [shard.sources() for shard in self.shards]

    @cached_property
    def _sources(self) -> dict[str, StoredSource]:
        """A source is whole only if all its parts are."""
        named: dict[str, StoredSource] = {}
        for source in (source for some in self._own_sources for source in some):
            if source.name not in named or not source.stamp:
                named[source.name] = source
        return {name: named[name]._replace(number=n) for n, name in enumerate(sorted(named), 1)}

    @cached_property
    def _renumberings(self) -> list[Array]:
        """Per shard, from its own source numbers to those of the whole."""
        tables = [
            np.zeros(some[-1].number + 1 if some else 1, np.int64) for some in self._own_sources
        ]
        for table, some in zip(tables, self._own_sources, strict=True):
            table[[each.number for each in some]] = [self._sources[e.name].number for e in some]
        return tables

    @cached_property
    def _stretches(self) -> Array:
        """The first document of each source in each shard, sorted; the shard; its own source."""
        parts = []
        for at, shard, _ in self._each():
            starts = shard.first_documents()
            parts.append([self._outward(at, starts), np.full(len(starts), at), starts >> 32])
        stretches = np.hstack([np.array(part, np.int64) for part in parts])
        return stretches[:, stretches[0].argsort()]

    def _outward(self, at: int, documents: Array) -> Array:
        sources, positions = unpack(documents)
        return pack(self._renumberings[at][sources], positions).view(np.int64)

    def _inward(self, documents: Array) -> Iterator[tuple[int, Array, Array]]:
        starts, shards, own_sources = self._stretches
        stretch = starts.searchsorted(documents, "right") - 1
        own = own_sources[stretch] << 32 | documents & 0xFFFFFFFF
        return ((at, places, own[places]) for at, places in _by_owner(shards[stretch]))


def _by_owner(owners: Array) -> Iterator[tuple[int, Array]]:
    order = owners.argsort(kind="stable")
    for places in np.split(order, groups(owners[order])[1:-1]):
        if len(places):
            yield int(owners[places[0]]), places


def _moved(records: Array, first: int) -> Array:
    moved = records.copy()
    moved["block"] += np.uint32(first)
    return moved
