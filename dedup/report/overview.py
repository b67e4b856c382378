"""The top of the page: totals, the histogram, and what was skipped or left out."""

from collections import Counter
from typing import Any, NamedTuple

from dedup.report.survey import Survey, whole_percent
from dedup.settings import ClusterRule
from dedup.store.snapshot import Snapshot

MAX_SKIPS = 200
_MAX_BARS = 12


class Bar(NamedTuple):
    low: int
    high: int
    duplicates: int


def overview(
    snapshot: Snapshot, found: Survey, rule: ClusterRule, listed: dict[str, Any]
) -> dict[str, Any]:
    skipped = snapshot.skipped()
    clusters = listed["clusters"]
    duplicates = [duplicate for cluster in clusters for duplicate in cluster["duplicates"]]
    return {
        "found": found,
        "rule": rule,
        "shingling": snapshot.settings.shingling,
        "bars": histogram(found, rule.threshold),
        "skipped": skipped[:MAX_SKIPS],
        "skip_count": len(skipped),
        "skip_reasons": Counter(each.reason for each in skipped).most_common(),
        "shown": len(clusters),
        "flagged": sum(cluster["numbers"] for cluster in clusters),
        "unlisted": found.duplicates - len(duplicates),
        "uncompared": sum("diff" not in duplicate for duplicate in duplicates),
    }


def histogram(found: Survey, threshold: float) -> list[Bar]:
    """From the threshold up, or from the lowest similarity where a chain leads below it."""
    lowest = min([int(whole_percent(threshold)), *found.by_percent.nonzero()[0].tolist()])
    step = next(step for step in (1, 2, 5, 10) if 100 - lowest <= step * _MAX_BARS)
    return [
        Bar(low, low + step, int(found.by_percent[low : low + step].sum()))
        for low in range(lowest - lowest % step, 100, step)
    ]
