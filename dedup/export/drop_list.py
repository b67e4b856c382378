"""Reading a list of documents to drop: a report's, a manifest, or the rows of `dedup clusters`."""

import json
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dedup.errors import SourceError, UsageError
from dedup.settings import ClusterRule, KeepOrder, check_share, check_threshold
from dedup.sources.encodings import utf8_stream
from dedup.sources.failures import ReadError, as_read_error

Label = tuple[str, str | None]
"""An id and its source."""


class Drop(NamedTuple):
    keeper: Label | None
    similarity: float | None


@dataclass
class DropList:
    path: str
    drops: dict[Label, Drop] = field(default_factory=dict)
    kept: dict[Label, None] = field(default_factory=dict)
    unlisted: ClusterRule | None = None
    """The rule by which the duplicates are dropped that the list does not name."""


def shown(label: Label) -> str:
    id_, source = label
    return repr(id_) if source in (None, id_) else f"{id_!r} of {source!r}"


def read_drop_list(path: str) -> DropList:
    reader = _Reader(DropList(path))
    try:
        with open(path, "rb") as file:
            for number, line in enumerate(utf8_stream(file), 1):
                try:
                    if line.strip():
                        reader.take(json.loads(line))
                except (ValueError, RecursionError) as error:
                    cause = error if isinstance(error, UsageError) else _NOT_A_ROW
                    raise SourceError(f"Cannot read line {number} of {path!r}. {cause}") from None
    except (OSError, ReadError) as error:
        raise SourceError(f"Cannot read {path!r}. {as_read_error(error).detail}") from None
    return reader.finish()


_NOT_A_ROW = (
    "It is not a row of a drop list: use the list from `dedup report`, "
    "or the output of `dedup clusters --format jsonl`."
)


class _Reader:
    def __init__(self, listed: DropList) -> None:
        self._listed = listed
        self._clusters: dict[Label, int] = {}
        self._keepers: dict[int, tuple[Label, bool]] = {}
        """The first member that stays, and whether the cluster's similarities are to its text."""

    def take(self, row: Any) -> None:
        if not isinstance(row, dict):
            raise UsageError(_NOT_A_ROW)
        if "unlisted" in row:
            self._listed.unlisted = _rule(row)
            return
        label, keep = _label(row, "id", "source"), row.get("keep", False)
        cluster, similarity = row.get("cluster"), row.get("similarity")
        if not isinstance(keep, bool):
            raise UsageError(f"keep must be true or false, not {keep!r}.")
        if not isinstance(cluster, int | None) or "query" in row:
            raise UsageError(_NOT_A_ROW)
        if label in (self._listed.drops if keep else self._listed.kept):
            raise UsageError(f"{shown(label)} is both kept and dropped: remove one of its rows.")
        if similarity is not None:
            check_share("similarity", similarity)
        if keep:
            self._listed.kept[label] = None
            if cluster is not None:
                self._keepers.setdefault(cluster, (label, row.get("identical", True)))
        elif row.get("keeper") is not None:
            self._listed.drops[label] = Drop(_label(row, "keeper", "keeper_source"), similarity)
        else:
            self._listed.drops[label] = Drop(None, similarity)
            if cluster is not None:
                self._clusters[label] = cluster

    def finish(self) -> DropList:
        drops = self._listed.drops
        for label, cluster in self._clusters.items():
            if cluster in self._keepers:
                keeper, is_measured = self._keepers[cluster]
                drops[label] = Drop(keeper, drops[label].similarity if is_measured else None)
        return self._listed


def _label(row: dict[str, Any], id_key: str, source_key: str) -> Label:
    """A whole file needs no source, since that is its id."""
    id_ = row.get(id_key)
    source = row.get(source_key, str(id_))
    if not isinstance(id_, str | int) or not isinstance(source, str | None):
        raise UsageError(_NOT_A_ROW)
    return str(id_), source or None


def _rule(row: dict[str, Any]) -> ClusterRule:
    prefer = row.get("prefer") or []
    has_globs = isinstance(prefer, list) and all(isinstance(glob, str) for glob in prefer)
    if row["unlisted"] != "drop" or not has_globs or "threshold" not in row:
        raise UsageError(_NOT_A_ROW)
    check_threshold(row["threshold"])
    order = KeepOrder(row.get("keep", "longest"), tuple(prefer))
    return ClusterRule(float(row["threshold"]), row.get("linkage", "star"), order)
