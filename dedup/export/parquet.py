"""Parquet without some of its rows, in the same schema, with the same metadata and compression."""

from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from dedup.ragged import Array, find
from dedup.sources.failures import ReadError
from dedup.sources.formats.records import missing_extra

_BATCH_BYTES = 8 << 20
_GROUP_BYTES = 64 << 20
_MOST_ROWS = 4096
_CODECS = {"UNCOMPRESSED": "NONE", "LZ4_RAW": "LZ4", "UNKNOWN": "LZ4"}


def copy_without(stream: BinaryIO, positions: Array, out: BinaryIO) -> None:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise missing_extra("parquet", "Parquet") from None

    file = pyarrow.parquet.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)
    first = file.metadata.row_group(0)
    chunks = [first.column(number) for number in range(first.num_columns)]
    codecs = {c.path_in_schema: _CODECS.get(c.compression, c.compression) for c in chunks}
    with pyarrow.parquet.ParquetWriter(
        out,
        file.schema_arrow,
        # The paths within lists differ from writer to writer, so one codec is given as such.
        compression=codecs if len(set(codecs.values())) > 1 else next(iter(codecs.values())),
        use_deprecated_int96_timestamps=any(chunk.physical_type == "INT96" for chunk in chunks),
    ) as writer:
        for batches in _groups(file, positions):
            writer.write_table(pyarrow.Table.from_batches(batches, file.schema_arrow))
        stored = file.metadata.metadata or {}
        known = {b"ARROW:schema", *(file.schema_arrow.metadata or ())}
        if further := {key: value for key, value in stored.items() if key not in known}:
            writer.add_key_value_metadata(further)


def _groups(file: Any, positions: Array) -> Iterator[list[Any]]:
    """The rows that stay, by row group. A large group is split, so that memory is bounded."""
    before = 0
    for group in range(file.num_row_groups):
        held, size = [], 0
        for batch in _batches(file, group):
            stays = ~find(positions, np.arange(before + 1, before + 1 + len(batch)))[1]
            before += len(batch)
            # Slices, since not every type of column can be filtered.
            turns = np.flatnonzero(np.diff(stays, prepend=False, append=False))
            held += [batch[start:stop] for start, stop in turns.reshape(-1, 2).tolist()]
            size += batch.get_total_buffer_size()
            if held and size >= _GROUP_BYTES:
                yield held
                held, size = [], 0
        if held:
            yield held


def _batches(file: Any, group: int) -> Iterator[Any]:
    import pyarrow

    facts = file.metadata.row_group(group)
    rows = min(_BATCH_BYTES * facts.num_rows // (facts.total_byte_size + 1) + 1, _MOST_ROWS)
    try:
        yield from file.iter_batches(rows, [group], use_threads=False)
    except (pyarrow.ArrowException, OSError, ValueError):
        raise ReadError("corrupt", "A row group is damaged: copy or download it again.") from None
