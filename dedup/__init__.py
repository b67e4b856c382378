"""Near-duplicate document search: exact similarities, a stated chance of a miss, one file."""

from importlib import import_module
from typing import TYPE_CHECKING

from dedup.errors import DedupError, DedupWarning, SourceError, StoreError, UsageError
from dedup.results import (
    Answer,
    Change,
    Cluster,
    Comparison,
    Exported,
    Info,
    Match,
    Member,
    Overlap,
    Pair,
    Passage,
    Profile,
    Recommendation,
    Reported,
    Seen,
    SharedLine,
    Skipped,
    Summary,
)
from dedup.version import VERSION

if TYPE_CHECKING:
    from dedup.bloom import Bloom
    from dedup.diffing import diff
    from dedup.experiments.curves import CurvePoint, scurve
    from dedup.experiments.tuning import BandSetting, Tuning, tune
    from dedup.filtering import Verdict, filter
    from dedup.functions import compare, minhash, scan
    from dedup.index import Index
    from dedup.profiling import profile

__version__ = VERSION
__all__ = [
    "Answer",
    "BandSetting",
    "Bloom",
    "Change",
    "Cluster",
    "Comparison",
    "CurvePoint",
    "DedupError",
    "DedupWarning",
    "Exported",
    "Index",
    "Info",
    "Match",
    "Member",
    "Overlap",
    "Pair",
    "Passage",
    "Profile",
    "Recommendation",
    "Reported",
    "Seen",
    "SharedLine",
    "Skipped",
    "SourceError",
    "StoreError",
    "Summary",
    "Tuning",
    "UsageError",
    "Verdict",
    "compare",
    "diff",
    "filter",
    "minhash",
    "profile",
    "scan",
    "scurve",
    "tune",
]

# These load NumPy and SQLAlchemy, which `dedup --help` should not wait for.
_HOMES = {
    "CurvePoint": "experiments.curves",
    "scurve": "experiments.curves",
    "Index": "index",
    "Bloom": "bloom",
    "profile": "profiling",
    "diff": "diffing",
    "filter": "filtering",
    "Verdict": "filtering",
    "BandSetting": "experiments.tuning",
    "Tuning": "experiments.tuning",
    "tune": "experiments.tuning",
    "compare": "functions",
    "minhash": "functions",
    "scan": "functions",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'dedup' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"dedup.{_HOMES[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
