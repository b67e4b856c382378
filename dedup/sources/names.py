"""The one name that a source has, however its path was spelled."""

import os
from pathlib import Path

STDIN = "-"


def source_name(path: str | os.PathLike[str], base: Path) -> str:
    """The real path with `/`: relative to the resolved folder `base` if beneath it."""
    real = Path(os.path.realpath(path))
    return (real.relative_to(base) if real.is_relative_to(base) else real).as_posix()


def child_prefix(folder_name: str) -> str:
    """What the names of a folder's entries begin with."""
    return "" if folder_name == "." else folder_name.rstrip("/") + "/"


def shown(path: str) -> str:
    """As a message names it."""
    return "standard input" if path == STDIN else repr(os.fspath(path))
