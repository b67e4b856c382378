"""Which documents are dropped, and for which keeper: by a rule, or by a list."""

from collections.abc import Iterator
from itertools import islice
from typing import BinaryIO, NamedTuple

import numpy as np

from dedup.errors import SourceError
from dedup.export.drop_list import Drop, DropList, Label, shown
from dedup.output.jsonl import json_lines
from dedup.parallel import Crew
from dedup.ragged import Array, joined
from dedup.search.clusters import cluster_columns
from dedup.settings import ClusterRule
from dedup.store.schema import LIBRARY
from dedup.store.snapshot import Snapshot

_COLUMNS = ("id", "source", "keeper", "keeper_source", "similarity")
_ROWS_AT_ONCE = 1 << 14


class Dropped(NamedTuple):
    document: int
    label: Label
    drop: Drop


def by_rule(snapshot: Snapshot, rule: ClusterRule, crew: Crew) -> Iterator[Dropped]:
    names = ("document", "id", "source", "keep", "similarity")
    keeper = None
    for columns in cluster_columns(snapshot, rule, crew):
        for document, id_, source, keep, similarity in zip(
            *map(columns.__getitem__, names), strict=True
        ):
            if keep:
                keeper = id_, source
            else:
                yield Dropped(document, (id_, source), Drop(keeper, similarity))


def by_list(snapshot: Snapshot, listed: DropList, rule: ClusterRule, crew: Crew) -> list[Dropped]:
    """`rule` gives the keepers that the list leaves out, unless the list has a rule of its own."""
    numbers = _numbers(snapshot, listed)
    drops = dict(listed.drops)
    if listed.unlisted or not all(drop.keeper for drop in drops.values()):
        for document, label, drop in by_rule(snapshot, listed.unlisted or rule, crew):
            if label in drops:
                drops[label] = drops[label] if drops[label].keeper else drop
            elif listed.unlisted and label not in listed.kept:
                drops[label], numbers[label] = drop, document
    for label, drop in drops.items():
        if drop.keeper is None:
            raise SourceError(
                f"{listed.path!r} drops {shown(label)} without a keeper, and it is no duplicate: "
                "name its keeper, or take it off the list."
            )
        if drop.keeper in drops:
            raise SourceError(
                f"{listed.path!r} drops both {shown(label)} and its keeper {shown(drop.keeper)}: "
                "keep one of them."
            )
    return [Dropped(numbers[label], label, drop) for label, drop in drops.items()]


def _numbers(snapshot: Snapshot, listed: DropList) -> dict[Label, int]:
    keepers = (drop.keeper for drop in listed.drops.values() if drop.keeper)
    wanted = dict.fromkeys([*listed.drops, *keepers, *listed.kept])
    names = {source for _, source in wanted}
    sources = {LIBRARY: None} | {
        number: name or None for number, name in snapshot.source_names().items()
    }
    found: dict[Label, int] = {}
    for source, name in sources.items():
        for numbers, ids in snapshot.documents_in(source) if name in names else ():
            labelled = zip(((id_, name) for id_ in ids), numbers.tolist(), strict=True)
            found.update(each for each in labelled if each[0] in wanted)
    if unknown := next((label for label in wanted if label not in found), None):
        raise SourceError(
            f"{listed.path!r} names {shown(unknown)}, which is not in the index: "
            "make the list again from this index."
        )
    return found


def write_manifest(dropped: Iterator[Dropped], file: BinaryIO) -> Array:
    """Returns the sorted numbers of the documents."""
    numbers = []
    while some := list(islice(dropped, _ROWS_AT_ONCE)):
        rows = ((*label, *(drop.keeper or ()), drop.similarity) for _, label, drop in some)
        columns = dict(zip(_COLUMNS, map(list, zip(*rows, strict=True)), strict=True))
        file.writelines(text.encode() for text in json_lines(_COLUMNS, [columns]))
        numbers.append(np.array([each.document for each in some], np.int64))
    return np.sort(joined(numbers, np.int64))
