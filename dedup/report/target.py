"""Where a page may be written."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from dedup.errors import DedupError, UsageError
from dedup.output.files import replacing

_SQLITE_HEADER = b"SQLite format 3\0"
_SQLITE_COMPANION = re.compile(r"-(wal|shm|journal|lock)$")
_FIX = "name another file, such as report.html."


def check_target(path: str, sources: Iterable[Path] = ()) -> None:
    """Refuse, before any work, a file that cannot or must not be written."""
    target = Path(os.path.realpath(path))
    if path == "-" or path.endswith(("/", os.sep)) or os.path.isdir(target):
        raise UsageError(f"{path!r} is not the name of a file: {_FIX}")
    if os.path.exists(path) and not os.path.isfile(path):
        return
    if _is_database(str(target)) or _is_database(_SQLITE_COMPANION.sub("", str(target))):
        raise UsageError(f"{path!r} is an index or another database and stays as it is: {_FIX}")
    if os.path.exists(target) and any(_same(target, source) for source in sources):
        raise UsageError(f"{path!r} is one of the sources and stays as it is: {_FIX}")
    if not os.path.isdir(target.parent):
        raise DedupError(f"Cannot write {path!r}: create its folder first.")
    if not all(os.access(p, os.W_OK) for p in (target.parent, target) if os.path.exists(p)):
        raise DedupError(f"No permission to write {path!r}: choose another place.")


def write_page(path: str, html: bytes) -> None:
    try:
        with replacing(path) as file:
            file.write(html)
    except OSError as error:
        raise DedupError(
            f"Cannot write {path!r}: {error.strerror or error}. Choose another place."
        ) from None


def _is_database(path: str) -> bool:
    with suppress(OSError), open(path, "rb") as file:
        return file.read(len(_SQLITE_HEADER)) == _SQLITE_HEADER
    return False


def _same(a: Path, b: Path) -> bool:
    with suppress(OSError):
        return a.samefile(b)
    return False
