"""The data of the page: the largest clusters, and as many comparisons as there is room for."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dedup.diffing import diff
from dedup.ragged import slices
from dedup.report.figures import figures
from dedup.report.page import embedded
from dedup.report.sides import Part, sides
from dedup.report.survey import Group, Row, Survey
from dedup.results import Change
from dedup.settings import LARGE_CLUSTER, ClusterRule
from dedup.sketch.words import decode
from dedup.store.snapshot import Snapshot

LIST_BYTES = 6_000_000
DIFF_BYTES = 11_000_000
DIFFED_BYTES = 100_000_000
"""Of text compared in all, which bounds the time."""
_ALLOWANCES = (800, 200_000)
_PREVIEW = 140
_BYTES_AT_ONCE = 1 << 24

Pair = tuple[int, int]
"""The text of a keeper and that of a duplicate."""


def listing(snapshot: Snapshot, found: Survey, rule: ClusterRule) -> dict[str, Any]:
    clusters = list(_clusters(snapshot, found))
    groups = found.largest[: len(clusters)]
    diffs = dict(_diffs(snapshot, found, groups))
    places = {pair: place for place, pair in enumerate(diffs)}
    for cluster, group in zip(clusters, groups, strict=True):
        for duplicate, row in zip(cluster["duplicates"], group.duplicates, strict=True):
            if (pair := (group.keeper.text, row.text)) in places:
                duplicate["diff"] = places[pair]
    return {
        "rule": {
            "threshold": rule.threshold,
            "linkage": rule.linkage,
            "keep": rule.order.keep,
            "prefer": rule.order.prefer,
        },
        "duplicates": found.duplicates,
        "clusters": clusters,
        "diffs": list(diffs.values()),
    }


def _clusters(snapshot: Snapshot, found: Survey) -> Iterator[dict[str, Any]]:
    wanted = [n for group in found.largest for n in (group.keeper.text, *group.other_texts)]
    texts = _texts(snapshot, found, wanted)
    room = LIST_BYTES
    for group in found.largest:
        kept = next(texts)
        stated = figures(kept) if len(group.other_texts) else []
        differing = {n for n in group.other_texts.tolist() if figures(next(texts)) != stated}
        cluster = {
            "keeper": _name(group.keeper),
            "preview": " ".join(kept.lstrip()[: 4 * _PREVIEW].split())[:_PREVIEW],
            "size": group.size,
            "bytes": group.redundant_bytes,
            "identical": not len(group.other_texts),
            "numbers": bool(differing),
            "boilerplate": group.size >= LARGE_CLUSTER and len(group.other_texts) > 0,
            "duplicates": [
                _name(row)
                | {"similarity": row.similarity}
                | ({"identical": True} if row.text == group.keeper.text else {})
                | ({"numbers": True} if row.text in differing else {})
                for row in group.duplicates
            ],
        }
        room -= len(embedded(cluster)) + len(',"diff":123456') * len(group.duplicates)
        if room < 0:
            return
        yield cluster


def _name(row: Row) -> dict[str, Any]:
    return {"id": row.id} if row.source == row.id else {"id": row.id, "source": row.source}


def _diffs(
    snapshot: Snapshot, found: Survey, groups: Sequence[Group]
) -> Iterator[tuple[Pair, list[Part]]]:
    pairs = list(_affordable(found, _in_turns(groups)))
    texts = _texts(snapshot, found, [text for pair in pairs for text in pair])
    room = DIFF_BYTES
    for place, pair in enumerate(pairs):
        a, b = next(texts), next(texts)
        allowance = min(max(room // (len(pairs) - place), _ALLOWANCES[0]), _ALLOWANCES[1])
        parts = sides([Change(True, a, b)] if a == b else diff(a, b), allowance)
        room -= len(embedded(parts)) + 1
        if room < 0:
            return
        yield pair, parts


def _in_turns(groups: Sequence[Group]) -> list[Pair]:
    """Every cluster gets its first comparison before any gets its second."""
    turns = sorted(
        (turn, place, (group.keeper.text, text))
        for place, group in enumerate(groups)
        for turn, text in enumerate(dict.fromkeys(row.text for row in group.duplicates))
    )
    return [pair for _, _, pair in turns]


def _affordable(found: Survey, pairs: Sequence[Pair]) -> Iterator[Pair]:
    left = DIFFED_BYTES
    for a, b in pairs:
        cost = 0 if a == b else int(found.text_bytes[a] + found.text_bytes[b])
        if cost <= left:
            left -= cost
            yield a, b


def _texts(snapshot: Snapshot, found: Survey, wanted: Sequence[int]) -> Iterator[str]:
    numbers = np.array(wanted, np.int64)
    for part in slices(found.text_bytes[numbers], _BYTES_AT_ONCE):
        yield from map(decode, snapshot.texts(numbers[part]))
