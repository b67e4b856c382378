"""Which entries of a folder or an archive are read: `include`, `exclude` and `hidden`."""

import os
import re
from collections.abc import Callable, Sequence
from fnmatch import translate

from dedup.settings import Reading

_CLUTTER = frozenset({"__MACOSX", "Thumbs.db", "desktop.ini"})
_Step = Callable[[str], object] | None
"""Tests one part of a path. None is `**`, which stands for any number of parts."""


def is_hidden(leaf: str) -> bool:
    """Office marks an open file with another, whose name begins with `~$`."""
    return leaf.startswith((".", "~$")) or leaf in _CLUTTER


class Selection:
    """A glob matches the end of a path in any letter case, and only `**` crosses a `/`."""

    def __init__(self, reading: Reading, base: str) -> None:
        self._hidden = reading.get("hidden", False)
        self._include = [_steps(glob) for glob in reading.get("include", ())]
        self._exclude = [_steps(glob) for glob in reading.get("exclude", ())]
        self._base = base

    def rejects(self, name: str, leaf: str) -> bool:
        """Whether a file, or a folder with all in it, is left out. `leaf` ends its `name`."""
        if not self._hidden and is_hidden(leaf):
            return True
        return bool(self._exclude) and _matches(self._exclude, self._parts(name))

    def includes(self, name: str, depth: int) -> bool:
        """Whether a file `depth` levels below a given path is wanted, itself or by its folder."""
        if not self._include or not depth:
            return True
        parts = self._parts(name)
        return any(_matches(self._include, parts[: len(parts) - up]) for up in range(depth))

    def takes_member(self, archive: str, path: str) -> bool:
        name, parts = archive, path.split("/")
        for part in parts:
            name += "/" + part
            if self.rejects(name, part):
                return False
        return self.includes(name, len(parts))

    def _parts(self, name: str) -> list[str]:
        return os.path.join(self._base, name).replace(os.sep, "/").split("/")


def _steps(glob: str) -> list[_Step]:
    parts = [part for part in glob.replace(os.sep, "/").split("/") if part not in ("", ".")]
    # A matching folder stands for all in it. So `**/tmp/**` need not match above a root.
    if parts[-1:] == ["**"]:
        parts[-1] = "*"
    return [None if p == "**" else re.compile(translate(p), re.IGNORECASE).match for p in parts]


def _matches(globs: Sequence[Sequence[_Step]], parts: Sequence[str]) -> bool:
    return any(_ends_with(parts, steps) for steps in globs)


def _ends_with(parts: Sequence[str], steps: Sequence[_Step]) -> bool:
    if not steps:
        return True
    if (step := steps[-1]) is None:
        return any(_ends_with(parts[:end], steps[:-1]) for end in range(len(parts) + 1))
    return bool(parts and step(parts[-1])) and _ends_with(parts[:-1], steps[:-1])
