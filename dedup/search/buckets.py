"""Buckets: the groups of two or more texts that share a band key."""

from collections.abc import Iterator, Sequence

import numpy as np

from dedup.parallel import Crew
from dedup.ragged import Array, Ragged, groups, joined, slices
from dedup.search.routes import bands_serve
from dedup.search.verify import TILE_BYTES, stored_sets
from dedup.seen import Seen
from dedup.sketch.kernels.reference import GOLDEN, mix64
from dedup.sketch.scurve import LOWEST_BANDED_THRESHOLD, choose_banding
from dedup.sketch.signatures import sketch
from dedup.store import runs
from dedup.store.database import PrivateDatabase
from dedup.store.runs import KEY_BITS, OFFSET_BITS, Kind, Run
from dedup.store.snapshot import Snapshot
from dedup.store.sql import Sql
from dedup.store.texts import Blocks
from dedup.store.writer import RunBuffer


def find_buckets(snapshot: Snapshot, threshold: float, crew: Crew) -> Ragged:
    """The text numbers of each bucket. Erased texts may be among them."""
    if bands_serve(snapshot.settings, threshold):
        return buckets_in(snapshot.sql, snapshot.runs(Kind.BANDS), crew)
    scratch = PrivateDatabase(snapshot.settings, on_disk=True)
    try:
        with scratch.writing() as sql:
            numbers = _band_again(snapshot, threshold, sql, crew)
            places = buckets_in(sql, runs.list_runs(sql, Kind.BANDS), crew)
    finally:
        scratch.close()
    return Ragged(numbers[places.values], places.offsets)


def buckets_in(sql: Sql, stored: Sequence[Run], crew: Crew) -> Ragged:
    """Merge the runs one range of keys at a time. Buckets of the same texts count once."""
    text_bits = max([OFFSET_BITS, *(run.stop.bit_length() for run in stored)])

    def collide(parts: list[Array]) -> tuple[Ragged, Array]:
        buckets = _colliding(_merged(parts, stored, text_bits), text_bits)
        return buckets, np.add.reduceat(mix64(buckets.values + GOLDEN), buckets.offsets[:-1])

    key_ranges = runs.key_ranges(stored, text_bits - OFFSET_BITS)
    tasks = ([runs.read_range(sql, run, keys) for run in stored] for keys in key_ranges)
    seen, found = Seen(), []
    for buckets, fingerprints in crew.map(collide, tasks):
        if buckets.size:
            found.append(buckets.take(seen.add(fingerprints).nonzero()[0]))
    return Ragged.stack(found, np.uint32)


def _merged(parts: list[Array], stored: Sequence[Run], text_bits: int) -> Array:
    """Keys above text numbers, sorted. The key bits that fall off the top are equal in a range."""
    widened = []
    for entries, run in zip(parts, stored, strict=True):
        if text_bits > OFFSET_BITS:
            entries = entries >> OFFSET_BITS << text_bits | entries & runs.MAX_SPAN - 1
        widened.append(entries + run.first)
    merged = joined(widened, np.uint64)
    if len(parts) > 1:
        merged.sort()
    return merged


def _colliding(entries: Array, text_bits: int) -> Ragged:
    keys = entries >> text_bits
    same = np.zeros(len(keys) + 1, bool)
    np.equal(keys[1:], keys[:-1], out=same[1:-1])
    shared = entries[same[1:] | same[:-1]]
    return Ragged((shared & (1 << text_bits) - 1).astype(np.uint32), groups(shared >> text_bits))


def _band_again(snapshot: Snapshot, threshold: float, sql: Sql, crew: Crew) -> Array:
    """Write runs fit for the threshold. They count the texts from 0; returns their numbers."""
    shingling, banding = snapshot.settings.shingling, choose_banding(threshold)
    numbers = []

    def tasks() -> Iterator[tuple[Blocks, Array]]:
        for texts, records in snapshot.living_records():
            numbers.append(texts)
            for part in slices(records["bytes"], TILE_BYTES // 4):
                yield snapshot.blocks(records[part]), records[part]

    def keys_of(task: tuple[Blocks, Array]) -> tuple[int, Array, Array]:
        sets = stored_sets(*task, shingling)
        if threshold < LOWEST_BANDED_THRESHOLD:
            return sets.size, sets.values.astype(np.uint64) << KEY_BITS - 32, sets.owners
        return sets.size, sketch(sets, banding).keys, np.arange(sets.size)[:, None]

    buffer = RunBuffer(0)
    for count, keys, places in crew.map(keys_of, tasks()):
        buffer.add(buffer.span.stop + count, count, {Kind.BANDS: (keys, places)})
        if buffer.full:
            buffer = buffer.write(sql)
        crew.progress("matching", count)
    buffer.write(sql)
    return joined(numbers, np.uint32)
