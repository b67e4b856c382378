"""Queries that are read from paths, answered a batch at a time."""

from collections.abc import Iterable, Iterator

from dedup.errors import SkipWarning, SourceError, warn
from dedup.indexing.batches import batched_pieces, texts_of
from dedup.indexing.ids import UniqueIds
from dedup.parallel import Crew
from dedup.results import Answer, Match, Skipped
from dedup.search.query import search
from dedup.sketch.words import decode
from dedup.sources import Piece
from dedup.store.database import Database


def answer(
    database: Database, pieces: Iterable[Piece], threshold: float, top: int | None, crew: Crew
) -> Iterator[Answer]:
    """One answer per document, all from the same state of the index."""
    unique, answered = UniqueIds(), 0
    unread: list[Skipped] = []
    with database.snapshot() as snapshot:

        def work(batch: list[Piece]) -> tuple[list[Piece], list[list[Match]]]:
            return batch, search(snapshot, texts_of(batch), threshold, top)

        for batch, found in crew.map(work, batched_pieces(pieces)):
            matches = iter(found)
            answered += len(found)
            for piece in batch:
                unread += piece.skipped
                for id_, text in zip(unique.of(piece), piece.texts, strict=True):
                    yield Answer(id_, piece.source.name, tuple(next(matches)), decode(text))
            if answered:  # held back in case they turn out to be the error
                for skipped in unread:
                    warn(_sentence(skipped), SkipWarning)
                unread = []
            crew.progress("reading", len(found))
    if unread:
        others = f" Nor could {len(unread) - 1:,} more be read." if len(unread) > 1 else ""
        raise SourceError(_sentence(unread[0]) + others)


def _sentence(skipped: Skipped) -> str:
    place = f"line {skipped.line} of " if skipped.line else ""
    return f"Cannot read {place}{skipped.source!r}. {skipped.detail}"
