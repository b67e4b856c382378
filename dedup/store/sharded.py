"""Opening a sharded index: a folder with a manifest and ordinary index files."""

import shutil
import threading
import weakref
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from pathlib import Path

from dedup.errors import StoreError
from dedup.settings import Reading
from dedup.store import locks, manifest
from dedup.store.database import Database, FileDatabase
from dedup.store.shards import ShardedSnapshot
from dedup.store.sql import Sql

_SPARE_FILES = 256


class ShardedDatabase(Database):
    """Shards never change, so they stay open for as long as a snapshot uses them."""

    path: Path

    def __init__(self, folder: Path, shown: str, temporary: bool = False) -> None:
        super().__init__(f"The index {shown}", locks.Turns(exclusive=False))
        self.path, self.shown, self.lasting = folder, shown, not temporary
        self._latest: tuple[object, ShardedSnapshot] | None = None
        self._opening = threading.Lock()
        self._remove = weakref.finalize(self, shutil.rmtree, folder, True) if temporary else None

    @contextmanager
    def snapshot(self) -> Iterator[ShardedSnapshot]:
        with self._explained():
            yield self._current()

    def _current(self) -> ShardedSnapshot:
        with self._opening:
            while not self._latest or self._latest[0] != self._version():
                version, listed = self._version(), manifest.read(self.path, self.shown)
                if listed is None:
                    raise StoreError(
                        f"The folder {self.shown} holds no finished index: name an index file, or "
                        "run `dedup index PATH` with --scheduler to build one there."
                    )
                try:
                    files = [self.path / name for name in listed.shards]
                    self._latest = version, open_shards(files, listed.roots)
                except StoreError:
                    if version == self._version():  # else a writer has just replaced the shard
                        raise
            return self._latest[1]

    def _version(self) -> object:
        with suppress(OSError):
            state = (self.path / manifest.NAME).stat()
            return state.st_ino, state.st_ctime_ns, state.st_size
        return None

    def own_files(self) -> list[Path]:
        return [self.path]

    def delete_if_empty(self) -> None:
        self.close()  # finished shards are for the next run to reuse

    def close(self) -> None:
        super().close()
        self._latest = None
        if self._remove:
            self._remove()

    def _reading(self) -> AbstractContextManager[Sql]:
        return self._writing()

    def _writing(self) -> AbstractContextManager[Sql]:
        raise StoreError(
            f"{self.subject} is sharded, and changes only through `dedup index --scheduler`: edit "
            "its sources and run that, or for other settings index them into a new folder."
        )


def open_shards(files: Sequence[Path], roots: dict[str, Reading]) -> ShardedSnapshot:
    """The files close when the snapshot is no longer used."""
    _allow_open_files(len(files) + _SPARE_FILES)
    with ExitStack() as stack:
        shards = []
        for file in files:
            if not file.is_file():
                raise StoreError(
                    f"The shard {file} is missing: restore it, or delete {manifest.NAME} beside it "
                    "and index all the paths again."
                )
            database = stack.enter_context(closing(FileDatabase(file, str(file))))
            shards.append(stack.enter_context(database.snapshot()))
        snapshot = ShardedSnapshot(files, shards, roots)
        weakref.finalize(snapshot, stack.pop_all().close)
        return snapshot


def _allow_open_files(count: int) -> None:
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < count:
            resource.setrlimit(resource.RLIMIT_NOFILE, (hard if hard > 0 else 16 * count, hard))
