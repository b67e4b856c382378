"""Changes to which documents, sources and paths an index knows."""

import json
from collections.abc import Mapping, Sequence

from dedup.results import Skipped
from dedup.settings import Reading
from dedup.store import schema
from dedup.store.snapshot import StoredSource
from dedup.store.sql import Sql, restored

STREAM = "stream"
"""The stamp of a source that no walk will meet again, and that is therefore never gone."""
_OF_SOURCES = "{wanted} CROSS JOIN TABLE ON number >= value << 32 AND number < (value + 1) << 32"
_IN_LIBRARY = f"number < {1 << schema.POSITION_BITS}"

TextNumbers = Sequence[int | None]
"""None stands for a blank text."""


def put(sql: Sql, numbers: Sequence[int], ids: Sequence[str], texts: TextNumbers) -> None:
    sql.put(schema.documents, numbers, ids, texts)


def stage(sql: Sql, numbers: Sequence[int], ids: Sequence[str], texts: TextNumbers) -> None:
    """Hold the new version of a source out of sight until all of it has been read."""
    sql.put(schema.staged, numbers, ids, texts)


def promote(sql: Sql, sources: Sequence[int]) -> int:
    """Swap in the staged versions of these sources. Returns how many documents they replace."""
    replaced = _drop(sql, "documents", _numbers_in("documents"), sources)
    chosen = f"FROM staged WHERE number IN ({_numbers_in('staged')})"
    sql.among(f"INSERT INTO documents SELECT * {chosen}", sources)
    sql.among(f"DELETE {chosen}", sources)
    return replaced


def unstage(sql: Sql, sources: Sequence[int] | None = None) -> None:
    """Give up the staged versions of these sources, or of all."""
    if sources is None:
        sources = [source for (source,) in sql.rows("SELECT DISTINCT number >> 32 FROM staged")]
    if sources:
        _drop(sql, "staged", _numbers_in("staged"), sources)


def forget(sql: Sql, numbers: Sequence[int]) -> int:
    return _drop(sql, "documents", "SELECT value FROM {wanted}", numbers) if numbers else 0


def forget_sources(sql: Sql, sources: Sequence[int]) -> int:
    """Returns how many documents went with them."""
    clear_skipped(sql, sources)
    sql.among("DELETE FROM sources WHERE number IN (SELECT value FROM {wanted})", sources)
    return _drop(sql, "documents", _numbers_in("documents"), sources)


def _numbers_in(table: str) -> str:
    return f"SELECT number FROM {_OF_SOURCES.replace('TABLE', table)}"


def _drop(sql: Sql, table: str, numbers: str, wanted: Sequence[int]) -> int:
    """Delete documents, and note their texts for the sweep that erases those left unused."""
    chosen = f"FROM {table} WHERE number IN ({numbers})"
    sql.among(f"INSERT OR IGNORE INTO released SELECT text {chosen} AND text NOT NULL", wanted)
    sql.among(f"DELETE {chosen}", wanted)
    return int(sql.value("SELECT changes()"))


def count(sql: Sql, sources: Sequence[int]) -> int:
    return int(sql.among(f"SELECT count(*) FROM ({_numbers_in('documents')})", sources)[0][0])


def in_library(sql: Sql, ids: Sequence[str]) -> list[int]:
    statement = f"SELECT number FROM documents INDEXED BY library_by_id WHERE {_IN_LIBRARY}"
    return [number for (number,) in sql.matching(statement + " AND id IN ({names})", ids)]


def next_in_library(sql: Sql) -> int:
    return int(sql.value(f"SELECT coalesce(max(number), 0) + 1 FROM documents WHERE {_IN_LIBRARY}"))


def with_ids(sql: Sql, ids: Sequence[str]) -> list[tuple[int, str]]:
    """The number and id of each document with one of these ids. Those of files take a scan."""
    select, listed = "SELECT number, id FROM documents", " AND id IN ({names})"
    rows = sql.matching(f"{select} INDEXED BY library_by_id WHERE {_IN_LIBRARY}{listed}", ids)
    rows += sql.matching(f"{select} WHERE number >= {1 << schema.POSITION_BITS}{listed}", ids)
    return [(number, restored(id_)) for number, id_ in rows]


def put_sources(sql: Sql, sources: Sequence[StoredSource]) -> None:
    if sources:
        sql.put(schema.sources, *zip(*sources, strict=True))


def expire(sql: Sql, sources: Sequence[int]) -> None:
    """Have these sources read again next time."""
    chosen = "number IN (SELECT value FROM {wanted})"
    sql.among(f"UPDATE sources SET stamp = '' WHERE {chosen} AND stamp != '{STREAM}'", sources)


def put_skipped(sql: Sql, found: Sequence[tuple[int, Skipped]]) -> None:
    rows = [(source, each.line, each.reason, each.detail) for source, each in found]
    if rows:
        sql.put(schema.skipped, *zip(*rows, strict=True))


def clear_skipped(sql: Sql, sources: Sequence[int]) -> None:
    sql.among("DELETE FROM skipped WHERE source IN (SELECT value FROM {wanted})", sources)


def readings(sql: Sql) -> dict[str, Reading]:
    """How each path was read when it was last indexed."""
    return {restored(name): json.loads(how) for name, how in sql.rows("SELECT * FROM roots")}


def put_readings(sql: Sql, by_root: Mapping[str, Reading], gone: Sequence[str]) -> None:
    sql.matching("DELETE FROM roots WHERE name IN ({names})", [*by_root, *gone])
    sql.put(schema.roots, list(by_root), [json.dumps(how) for how in by_root.values()])
