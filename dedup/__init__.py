"""Near-duplicate document search: exact similarities, a stated chance of a miss, one file."""

from importlib import import_module
from typing import TYPE_CHECKING

from dedup.errors import DedupError, DedupWarning, SourceError, StoreError, UsageError
from dedup.results import Answer, Cluster, Comparison, Info, Match, Member, Pair, Skipped, Summary
from dedup.version import VERSION

if TYPE_CHECKING:
    from dedup.experiments.curves import CurvePoint, scurve
    from dedup.experiments.tuning import Tuning, tune
    from dedup.functions import compare, minhash, scan
    from dedup.index import Index

__version__ = VERSION
__all__ = [
    "Answer",
    "Cluster",
    "Comparison",
    "CurvePoint",
    "DedupError",
    "DedupWarning",
    "Index",
    "Info",
    "Match",
    "Member",
    "Pair",
    "Skipped",
    "SourceError",
    "StoreError",
    "Summary",
    "Tuning",
    "UsageError",
    "compare",
    "minhash",
    "scan",
    "scurve",
    "tune",
]

# These load NumPy and SQLAlchemy, which `dedup --help` should not wait for.
_HOMES = {
    "CurvePoint": "experiments.curves",
    "scurve": "experiments.curves",
    "Index": "index",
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
