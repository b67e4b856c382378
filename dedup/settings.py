"""What a user can choose: how texts are compared, read and kept."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal, TypedDict, get_args

from dedup.errors import UsageError

Unit = Literal["word", "char", "item"]
Linkage = Literal["star", "connected"]
Keep = Literal["longest", "shortest", "first", "newest", "oldest"]

DEFAULT_THRESHOLD = 0.7
DEFAULT_K: dict[str, int] = {"word": 3, "char": 5, "item": 1}
DEFAULT_MIN_WORDS = 10
DEFAULT_BOILERPLATE = 0.01
DEFAULT_LINES = 20
"""Listed in a profile."""
LARGE_CLUSTER = 100
"""From this size on, users are asked whether boilerplate made a cluster."""
MAX_K = 256
MAX_HASHES = 4096
SIGNATURE_LENGTH = 128


def check_choice(name: str, value: object, choices: object) -> None:
    """Refuse a value that the `Literal` type `choices` does not list."""
    if value not in get_args(choices):
        raise UsageError(f"{name} must be one of {', '.join(get_args(choices))}, not {value!r}.")


def check_collection(name: str, values: object) -> None:
    """Refuse what Python would go through by letters, keys or column names."""
    if isinstance(values, str | bytes | os.PathLike):
        raise UsageError(f"Give a list of {name}, not one string: for a path, use Index.sync.")
    if isinstance(values, Mapping):
        raise UsageError(f"Give a list of {name}, not a mapping: pass its values().")
    if hasattr(values, "columns"):
        raise UsageError(f'Give a list of {name}, not a table: pass a column, like t["text"].')


def check_count(name: str, value: object, most: int | None = None) -> None:
    """Refuse anything but a whole number from 1 to `most`."""
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or not 1 <= int(value) <= (most or int(value)):  # type: ignore[call-overload]
        span = f"from 1 to {most}" if most else "of 1 or more"
        raise UsageError(f"{name} must be a whole number {span}, not {value!r}.")


def check_share(name: str, value: object) -> None:
    """Refuse anything but a number from 0 to 1."""
    if not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise UsageError(f"{name} must be a number from 0 to 1, such as 0.8, not {value!r}.")


def check_threshold(value: float) -> None:
    check_share("threshold", value)
    if not value:
        raise UsageError(
            "A threshold of 0 matches everything: raise it, or for the nearest neighbours of a "
            "query give --top too."
        )


@dataclass(frozen=True)
class Shingling:
    """How a text becomes a set of shingles."""

    unit: Unit = "word"
    k: int = 3
    stem: str | None = None
    ignored: tuple[str, ...] = ()
    """Lines that are left out of every text that has others."""

    def __post_init__(self) -> None:
        check_choice("unit", self.unit, Unit)
        check_count("k", self.k, MAX_K)
        if self.unit == "item" and (self.k != 1 or self.stem):
            raise UsageError("Items are compared as they are: leave out k and stem.")

    @classmethod
    def of(cls, unit: Unit | None, k: int | None, stem: str | None) -> "Shingling":
        """Fill in the defaults, of which `k` depends on the unit."""
        if not isinstance(stem, str | None):
            raise UsageError(f'stem must name a language, such as "english", not {stem!r}.')
        unit = unit or "word"
        language = stem.lower() if stem and stem.lower() != "none" else None
        return cls(unit, DEFAULT_K.get(unit, 1) if k is None else k, language)


@dataclass(frozen=True)
class Banding:
    """How a signature is cut up for lookup: `bands` keys of `rows` values each."""

    bands: int
    rows: int

    def __post_init__(self) -> None:
        check_count("bands", self.bands, MAX_HASHES)
        check_count("rows", self.rows, MAX_HASHES)
        if self.hashes > MAX_HASHES:
            raise UsageError(f"bands times rows must be at most {MAX_HASHES}, not {self.hashes}.")

    @property
    def hashes(self) -> int:
        return self.bands * self.rows


@dataclass(frozen=True)
class Boilerplate:
    """Where the ignored lines come from."""

    share: float | None = None
    """A line that more than this share of the distinct texts have is ignored."""
    template: tuple[str, ...] = ()
    counted: bool = False

    @property
    def is_due(self) -> bool:
        return self.share is not None and not self.counted


@dataclass(frozen=True)
class Settings:
    """Everything that shapes an index. It is stored there and changes only on a rebuild."""

    threshold: float
    shingling: Shingling
    banding: Banding
    min_words: int | None = None
    """The shortest passage that the fingerprints are sure to find; None if there are none."""
    boilerplate: Boilerplate = Boilerplate()


class Shaping(TypedDict, total=False):
    """The settings as a user gives them."""

    threshold: float | None
    unit: Unit | None
    k: int | None
    stem: str | None
    bands: int | None
    rows: int | None
    passages: bool | None
    min_words: int | None
    ignore_boilerplate: float | bool | None
    ignore_text: str | None


@dataclass(frozen=True)
class KeepOrder:
    """Which member of a cluster stays."""

    keep: Keep = "longest"
    prefer: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_choice("keep", self.keep, Keep)


@dataclass(frozen=True)
class ClusterRule:
    """All that decides the clusters of a corpus."""

    threshold: float
    linkage: Linkage = "star"
    order: KeepOrder = KeepOrder()

    def __post_init__(self) -> None:
        check_choice("linkage", self.linkage, Linkage)


class Reading(TypedDict, total=False):
    """How paths are read. An index remembers these per path, as JSON."""

    text_field: str | Sequence[str]
    id_field: str
    stdin_name: str
    include: str | Sequence[str]
    exclude: str | Sequence[str]
    hidden: bool
    encoding: str
    lines: bool
    main_content: bool
    max_size: int | str
