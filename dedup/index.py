"""The public `Index`: it checks arguments and hands over to `indexing` and `search`."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from types import TracebackType
from typing import Self, Unpack

from dedup import sources
from dedup.answers import answer
from dedup.errors import StoreError, UsageError
from dedup.indexing import edits
from dedup.indexing.batches import Text, as_bytes
from dedup.indexing.check import check
from dedup.indexing.choices import Choices
from dedup.indexing.rebuild import rebuild
from dedup.indexing.sync import sync
from dedup.parallel import Crew, Progress
from dedup.results import Answer, Cluster, Columns, Info, Match, Pair, Skipped, Summary
from dedup.search import clusters, pairs, routes
from dedup.search.query import search
from dedup.settings import (
    Keep,
    KeepOrder,
    Linkage,
    Reading,
    Settings,
    Unit,
    check_choice,
    check_count,
    check_share,
    check_threshold,
)
from dedup.store import database as databases
from dedup.store.database import Database, FileDatabase, PrivateDatabase

PathLike = str | os.PathLike[str]


class Index:
    """A corpus that can be searched for near-duplicates. Any thread may query it.

    Opens the file at `path`, or creates it unless `create` is false. Without a path the index
    lives in memory. A setting that is left out is the stored one, or else the default.
    """

    def __init__(
        self,
        path: PathLike | None = None,
        *,
        threshold: float | None = None,
        unit: Unit | None = None,
        k: int | None = None,
        stem: str | None = None,
        bands: int | None = None,
        rows: int | None = None,
        workers: int | None = None,
        create: bool = True,
        progress: Progress | None = None,
    ) -> None:
        choices = Choices(threshold, unit, k, stem, bands, rows)
        self._crew = Crew.of(workers, progress)
        self._created = False
        self._database: Database
        if path is None:
            self._database = PrivateDatabase(choices.for_new_index(), on_disk=False)
            self._base = Path.cwd()
        else:
            self._open(os.fspath(path), choices, create)

    def _open(self, shown: str, choices: Choices, create: bool) -> None:
        if not shown:
            raise UsageError("The index's path is empty: name a file, such as dedup.db.")
        path = Path(os.path.realpath(shown))
        if databases.is_missing(path):
            if not create:
                raise StoreError(
                    f"There is no index at {shown}: create it with `dedup index PATH`, "
                    "or name another with --index."
                )
            self._created = databases.create_file(path, shown, choices.for_new_index())
        self._database, self._base = FileDatabase(path, shown), path.parent
        try:
            choices.check_against(self._settings(), self._database.subject)
        except BaseException:
            self.close()
            raise

    @classmethod
    def temporary(
        cls,
        *,
        threshold: float | None = None,
        unit: Unit | None = None,
        k: int | None = None,
        stem: str | None = None,
        bands: int | None = None,
        rows: int | None = None,
        workers: int | None = None,
        progress: Progress | None = None,
    ) -> Self:
        """An index that spills into the temporary folder and leaves nothing behind."""
        settings = Choices(threshold, unit, k, stem, bands, rows).for_new_index()
        index = cls.__new__(cls)
        index._crew, index._created, index._base = Crew.of(workers, progress), False, Path.cwd()
        index._database = PrivateDatabase(settings, on_disk=True)
        return index

    def close(self) -> None:
        self._database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        # A first run that fails, say on a mistyped path, must not pin its settings in a file.
        if error and self._created:
            self._database.delete_if_empty()
        self.close()

    def sync(self, *paths: PathLike, **reading: Unpack[Reading]) -> Summary:
        """Read the new and changed files under these paths, and forget those that are gone."""
        return sync(self._database, _as_paths(paths), reading, self._base, self._crew)

    def add(self, documents: edits.Entries) -> Summary:
        """Add (id, text) pairs. One replaces an earlier document added under the same id."""
        return edits.add(self._database, documents, self._crew)

    def remove(self, ids: Iterable[str] | None = None, *, source: PathLike | None = None) -> int:
        """Forget documents and erase their texts. Returns how many there were.

        `source` is a file or folder. Alone, it stands for all of its documents.
        """
        if ids is None and source is None:
            raise UsageError("Name what to remove: give ids, a source, or both.")
        listed = None if ids is None else _as_strings("ids", ids)
        name = None if source is None else os.fspath(source)
        return edits.remove(self._database, listed, name, self._base)

    def rebuild(
        self,
        *,
        threshold: float | None = None,
        unit: Unit | None = None,
        k: int | None = None,
        stem: str | None = None,
        bands: int | None = None,
        rows: int | None = None,
    ) -> None:
        """Change settings and reclaim space, from the stored texts and all at once."""
        rebuild(self._database, Choices(threshold, unit, k, stem, bands, rows), self._crew)

    def check(self) -> list[str]:
        """What is wrong with the index, each with its remedy. Empty if it is sound."""
        with self._database.snapshot() as snapshot:
            return check(snapshot, self._crew)

    def query(
        self, text: Text, *, threshold: float | None = None, top: int | None = None
    ) -> list[Match]:
        """The documents that match a text, best first."""
        with self._database.snapshot() as snapshot:
            threshold = _query_threshold(snapshot.settings, threshold, top)
            encoded = as_bytes(text, snapshot.settings.shingling.unit == "item")
            return search(snapshot, [encoded], threshold, top)[0]

    def query_paths(
        self,
        *paths: PathLike,
        threshold: float | None = None,
        top: int | None = None,
        **reading: Unpack[Reading],
    ) -> Iterator[Answer]:
        """The matches of every document under these paths, in batches."""
        settings = self._settings()
        pieces = sources.read(
            [(path, reading) for path in _as_paths(paths)],
            self._base,
            leave_out=self._database.own_files(),
            items=settings.shingling.unit == "item",
            workers=self._crew.workers,
        )
        threshold = _query_threshold(settings, threshold, top)
        return answer(self._database, pieces, threshold, top, self._crew)

    def clusters(
        self,
        *,
        threshold: float | None = None,
        linkage: Linkage = "star",
        keep: Keep = "longest",
        prefer: str | Sequence[str] = (),
    ) -> list[Cluster]:
        """The groups of two or more near-duplicates, largest first."""
        rows = self.cluster_columns(threshold=threshold, linkage=linkage, keep=keep, prefer=prefer)
        return list(clusters.as_clusters(rows))

    def cluster_columns(
        self,
        *,
        threshold: float | None = None,
        linkage: Linkage = "star",
        keep: Keep = "longest",
        prefer: str | Sequence[str] = (),
    ) -> Iterator[Columns]:
        """`clusters` as batches of columns, without an object per document."""
        check_choice("linkage", linkage, Linkage)
        order = KeepOrder(keep, tuple(_as_strings("prefer", prefer)))
        chosen = _threshold(self._settings(), threshold)

        def batches() -> Iterator[Columns]:
            with self._database.snapshot() as snapshot:
                yield from clusters.cluster_columns(snapshot, chosen, linkage, order, self._crew)

        return batches()

    def pairs(self, *, threshold: float | None = None) -> Iterator[Pair]:
        """Every matching pair once."""
        batches = self.pair_columns(threshold=threshold)
        return (pair for columns in batches for pair in map(Pair, *columns.values()))

    def pair_columns(self, *, threshold: float | None = None) -> Iterator[Columns]:
        """`pairs` as batches of columns, without an object per pair."""
        chosen = _threshold(self._settings(), threshold)

        def batches() -> Iterator[Columns]:
            with self._database.snapshot() as snapshot:
                yield from pairs.pair_columns(snapshot, chosen, self._crew)

        return batches()

    def info(self) -> Info:
        with self._database.snapshot() as snapshot:
            settings = snapshot.settings
            return Info(
                **snapshot.counts()._asdict(),
                **vars(settings.shingling),
                **vars(settings.banding),
                threshold=settings.threshold,
                recall=routes.recall(settings),
            )

    def skipped(self) -> list[Skipped]:
        """The files and records that could not be read, and why."""
        with self._database.snapshot() as snapshot:
            return snapshot.skipped()

    def _settings(self) -> Settings:
        with self._database.snapshot() as snapshot:
            return snapshot.settings


def _threshold(settings: Settings, asked: float | None) -> float:
    if asked is None:
        return settings.threshold
    check_threshold(asked)
    routes.warn_if_slow(settings, float(asked))
    return float(asked)


def _query_threshold(settings: Settings, asked: float | None, top: int | None) -> float:
    if top is not None:
        check_count("top", top)
        if asked is not None:
            check_share("threshold", asked)
            routes.warn_if_slow(settings, float(asked))
            return float(asked)
    return _threshold(settings, asked)


def _as_paths(paths: Sequence[PathLike]) -> list[str]:
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise UsageError('Give one or more paths as separate arguments, such as "docs", "notes".')
    return [os.fspath(path) for path in paths]


def _as_strings(name: str, values: str | Iterable[str]) -> list[str]:
    listed = [values] if isinstance(values, str) else list(values)
    for value in listed:
        if not isinstance(value, str):
            raise UsageError(f"{name} must be strings, not {value!r}: convert them with str().")
    return listed
