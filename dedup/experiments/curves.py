"""`scurve`: the chance of becoming a candidate, measured beside its theory."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import NamedTuple, TypeVar, Unpack

import numpy as np

from dedup import sources
from dedup.errors import UsageError, warn
from dedup.experiments.measures import count_candidates
from dedup.experiments.natural import natural_pairs, sample_texts
from dedup.experiments.planted import SHINGLING, Trials, as_fraction, planted_pairs
from dedup.experiments.statistics import curve_threshold, error_areas, wilson_interval
from dedup.indexing.choices import Choices
from dedup.parallel import Crew, Progress
from dedup.settings import MAX_HASHES, Banding, Reading, Settings, Unit, check_count
from dedup.sketch.scurve import candidate_chance

Value = TypeVar("Value")

SIMILARITIES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
TRIALS = 20_000


@dataclass(frozen=True, slots=True)
class CurvePoint:
    """The share of pairs of one similarity that became candidates, with its 95% interval.

    The last three fields describe the whole curve, and are the same for all its points.
    """

    rows: int
    bands: int
    similarity: float
    theory: float
    measured: float
    trials: int
    low: float
    high: float
    threshold: float
    false_positive_area: float
    false_negative_area: float


class _Tally(NamedTuple):
    trials: int
    expected: float
    candidates: int


def scurve(
    *,
    bands: int | Sequence[int] | None = None,
    rows: int | Sequence[int] | None = None,
    hashes: int | None = None,
    threshold: float | None = None,
    similarity: float | Sequence[float] | None = None,
    trials: int = TRIALS,
    seed: int = 0,
    corpus: str | os.PathLike[str] | None = None,
    unit: Unit | None = None,
    k: int | None = None,
    stem: str | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    **reading: Unpack[Reading],
) -> list[CurvePoint]:
    """Store one text of each pair in a band index, look up the other, and count who is found.

    There is a curve for each of `bands` with each of `rows`, or for each way to divide `hashes`,
    or else for the bands that an index would choose for `threshold`. The areas lie on either side
    of `threshold`, or of each curve's own. Pairs are built from `seed`, or taken from `corpus`.
    """
    chosen = Choices(threshold, unit, k, stem).for_new_index()
    bandings = _bandings(_listed(bands), _listed(rows), hashes) or [chosen.banding]
    centres = sorted({float(as_fraction(each)) for each in _listed(similarity) or SIMILARITIES})
    check_count("trials", trials)
    if not isinstance(seed, Integral) or seed < 0:
        raise UsageError(f"seed must be a whole number of 0 or more, not {seed!r}.")
    crew = Crew.of(workers, progress)

    pairs: dict[float, Iterable[Trials]]
    if corpus is None:
        if given := [*reading, *(n for n, v in (("unit", unit), ("k", k), ("stem", stem)) if v)]:
            raise UsageError(f"{given[0]} applies only to a corpus: name one, or leave it out.")
        shingling = SHINGLING
        pairs = {centre: planted_pairs(centre, trials, seed) for centre in centres}
    else:
        shingling, roots = chosen.shingling, [(os.fspath(corpus), reading)]
        pieces = sources.read(roots, Path.cwd(), items=unit == "item", workers=crew.workers)
        texts = sample_texts(pieces, shingling, seed, crew)
        pairs = {**natural_pairs(texts, shingling, centres, trials)}
        if empty := ", ".join(f"{centre:g}" for centre in centres if not pairs[centre]):
            warn(f"Found no pair near {empty} among {len(texts):,} distinct texts of the corpus.")

    tallies = _measure(pairs, [Settings(chosen.threshold, shingling, b) for b in bandings], crew)
    return [point for banding in bandings for point in _curve(banding, tallies[banding], threshold)]


def _listed(values: Value | Sequence[Value] | None) -> list[Value]:
    if isinstance(values, Iterable) and not isinstance(values, str):
        return list(values)
    return [] if values is None else [values]


def _bandings(bands: list[int], rows: list[int], hashes: int | None) -> list[Banding]:
    if hashes is not None:
        if bands or rows:
            raise UsageError("hashes stands for every band size: give it, or bands and rows.")
        check_count("hashes", hashes, MAX_HASHES)
        return [Banding(hashes // size, size) for size in range(1, hashes + 1) if not hashes % size]
    if bool(bands) != bool(rows):
        raise UsageError("Give both bands and rows, or neither to have them chosen.")
    return list(dict.fromkeys(Banding(count, size) for size in rows for count in bands))


def _measure(
    pairs: dict[float, Iterable[Trials]], settings: list[Settings], crew: Crew
) -> dict[Banding, dict[float, list[_Tally]]]:
    def work(task: tuple[float, Trials, Settings]) -> tuple[float, Banding, _Tally]:
        centre, trials, each = task
        values, counts = np.unique(trials.similarities, return_counts=True)
        expected = float(np.dot([candidate_chance(s, each.banding) for s in values], counts))
        tally = _Tally(len(trials.left), expected, count_candidates(trials, each))
        return centre, each.banding, tally

    tasks = (
        (centre, some, each) for centre in pairs for some in pairs[centre] for each in settings
    )
    tallies: dict[Banding, dict[float, list[_Tally]]] = defaultdict(lambda: defaultdict(list))
    for centre, banding, tally in crew.map(work, tasks):
        tallies[banding][centre].append(tally)
        crew.progress("checking", tally.trials)
    return tallies


def _curve(
    banding: Banding, tallies: dict[float, list[_Tally]], threshold: float | None
) -> Iterator[CurvePoint]:
    steepest = curve_threshold(banding)
    areas = error_areas(banding, steepest if threshold is None else threshold)
    for centre, parts in tallies.items():
        trials, expected, candidates = map(sum, zip(*parts, strict=True))
        yield CurvePoint(
            banding.rows,
            banding.bands,
            centre,
            expected / trials,
            candidates / trials,
            trials,
            *wilson_interval(candidates, trials),
            steepest,
            *areas,
        )
