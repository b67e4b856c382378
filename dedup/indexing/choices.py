"""From the settings that a user asks for to those of a new or an existing index."""

from dataclasses import asdict, dataclass
from typing import Any

from dedup.errors import StoreError, UsageError
from dedup.settings import (
    DEFAULT_THRESHOLD,
    MAX_HASHES,
    Banding,
    Settings,
    Shingling,
    Unit,
    check_count,
    check_threshold,
)
from dedup.sketch.scurve import choose_banding
from dedup.sketch.stemming import stemmer


@dataclass(frozen=True)
class Choices:
    """None means whatever is stored, or else the default."""

    threshold: float | None = None
    unit: Unit | None = None
    k: int | None = None
    stem: str | None = None
    bands: int | None = None
    rows: int | None = None

    def __post_init__(self) -> None:
        if self.threshold is not None:
            check_threshold(self.threshold)
        Shingling.of(self.unit, self.k, self.stem)
        for name, count in (("bands", self.bands), ("rows", self.rows)):
            if count is not None:
                check_count(name, count, MAX_HASHES)

    def for_new_index(self) -> Settings:
        threshold = DEFAULT_THRESHOLD if self.threshold is None else float(self.threshold)
        shingling = Shingling.of(self.unit, self.k, self.stem)
        if shingling.stem:
            stemmer(shingling.stem)  # an unknown language fails before any file is made
        if self.bands is None and self.rows is None:
            return Settings(threshold, shingling, choose_banding(threshold))
        if self.bands is None or self.rows is None:
            raise UsageError("Give both bands and rows, or neither to have them chosen.")
        return Settings(threshold, shingling, Banding(self.bands, self.rows))

    def applied_to(self, stored: Settings) -> Settings:
        """For a rebuild. A new unit brings its own k, and a threshold its own bands."""
        old, banding = stored.shingling, stored.banding
        unit = self.unit or old.unit
        if (unit == "item") != (old.unit == "item"):
            raise UsageError("Items and texts are read differently: index them into a new file.")
        keeps_bands = self.threshold is None or self.bands or self.rows
        return Choices(
            self.threshold or stored.threshold,
            unit,
            self.k or (old.k if unit == old.unit else None),
            old.stem if self.stem is None else self.stem,
            self.bands or banding.bands if keeps_bands else None,
            self.rows or banding.rows if keeps_bands else None,
        ).for_new_index()

    def check_against(self, stored: Settings, subject: str) -> None:
        has = _flat(stored)
        asked = {name: value for name, value in asdict(self).items() if value is not None}
        if self.stem is not None:
            asked["stem"] = Shingling.of(None, None, self.stem).stem or "none"
        for name, value in asked.items():
            if value != has[name]:
                flag = "-k" if name == "k" else f"--{name}"
                raise StoreError(
                    f"{subject} was built with {name} {has[name]}, not {value}: leave the setting "
                    f"out, or run `dedup rebuild {flag} {value}`."
                )


def _flat(settings: Settings) -> dict[str, Any]:
    flat = {
        "threshold": settings.threshold,
        **asdict(settings.shingling),
        **asdict(settings.banding),
    }
    return {**flat, "stem": flat["stem"] or "none"}
