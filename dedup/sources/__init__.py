"""Paths to documents: walking folders, opening files, and one reader per format."""

from dedup.sources.names import source_name
from dedup.sources.options import check_reading
from dedup.sources.pieces import Piece, Source, Status
from dedup.sources.reader import is_read_only_if_named, read, read_document

__all__ = [
    "Piece",
    "Source",
    "Status",
    "check_reading",
    "is_read_only_if_named",
    "read",
    "read_document",
    "source_name",
]
