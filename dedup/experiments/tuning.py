"""Advice: the settings that keep the promise at a threshold, and what they cost on a corpus."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Unpack

from dedup import sources
from dedup.errors import SourceError, warn
from dedup.experiments.census import SIMILARITIES, THRESHOLDS, Census, Sample, draw, take_census
from dedup.indexing.choices import Choices
from dedup.parallel import Crew, Progress
from dedup.results import Skipped
from dedup.settings import DEFAULT_THRESHOLD, Banding, Reading, Settings, Unit, check_count
from dedup.sketch import scurve
from dedup.store.texts import RECORD

SAMPLE_SIZE = 3000
_MOST_HASHES = 512
_MOST_ROWS_LISTED = 8
_KEY_BYTES = 8
_ROW_BYTES = 30
"""A document's row and its entry in the lookup by text, without its id."""
_PAGE_OVERHEAD = 1.1
_EMPTY_INDEX_BYTES = 500_000
_TOO_MANY_SHORT = 0.25


@dataclass(frozen=True, slots=True)
class BandSetting:
    """Bands and rows for a threshold. The last two fields need a corpus."""

    rows: int
    bands: int
    recall: float
    bytes_per_document: int
    """Beside its id and its compressed text."""
    chosen: bool
    """Whether it is the default for the threshold."""
    candidates_per_document: float | None = None
    index_bytes: int | None = None


@dataclass(frozen=True, slots=True)
class Tuning:
    """What `tune` found. If fewer documents were `sampled` than there are, it is an estimate."""

    threshold: float
    settings: tuple[BandSetting, ...]
    dropped: tuple[tuple[float, int], ...] = ()
    """Thresholds, each with the number of duplicates at it."""
    documents: int = 0
    sampled: int = 0
    skipped: tuple[Skipped, ...] = ()


def tune(
    *paths: str | os.PathLike[str],
    threshold: float | None = None,
    unit: Unit | None = None,
    k: int | None = None,
    stem: str | None = None,
    sample: int | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    **reading: Unpack[Reading],
) -> Tuning:
    """The settings for a threshold. Given paths, also what to expect of their documents."""
    sample = SAMPLE_SIZE if sample is None else sample
    check_count("sample", sample)
    settings, crew = Choices(threshold, unit, k, stem).for_new_index(), Crew.of(workers, progress)
    listed = tuple(_settings_for(settings))
    if not paths:
        return Tuning(settings.threshold, listed)

    names = [os.fspath(path) for path in paths]
    roots = [(name, reading) for name in names]
    read = partial(
        sources.read, roots, Path.cwd(), stamps={}, items=unit == "item", workers=crew.workers
    )
    drawn = draw(read(), sample, crew)
    if not drawn.documents:
        cause = f" {drawn.skipped[0].source!r}: {drawn.skipped[0].detail}" if drawn.skipped else ""
        raise SourceError(f"There is no document to sample: name other paths.{cause}")
    if drawn.documents > sample and not all(os.path.isdir(n) or os.path.isfile(n) for n in names):
        raise SourceError("A corpus larger than its sample is read twice: save the pipe to a file.")
    census = take_census(drawn, read, settings.shingling, crew)
    _warn_if_short(census, settings)
    dropped = [round(share * drawn.documents) for share in census.dropped_shares]
    return Tuning(
        settings.threshold,
        tuple(_on_corpus(setting, drawn, census) for setting in listed),
        tuple(zip(THRESHOLDS, dropped, strict=True)),
        drawn.documents,
        len(drawn.texts),
        tuple(drawn.skipped),
    )


def _settings_for(settings: Settings) -> Iterator[BandSetting]:
    """For each number of rows around the default's, the fewest bands that keep the promise."""
    threshold, chosen = max(settings.threshold, scurve.LOWEST_BANDED_THRESHOLD), settings.banding
    fewest = max(1, chosen.rows - _MOST_ROWS_LISTED // 2)
    for rows in range(fewest, fewest + _MOST_ROWS_LISTED):
        bands = scurve.bands_needed(threshold, rows)
        if bands * rows <= _MOST_HASHES:
            recall = scurve.recall(threshold, Banding(bands, rows))
            size = RECORD.itemsize + _KEY_BYTES * (bands + 1) + _ROW_BYTES
            yield BandSetting(rows, bands, recall, size, rows == chosen.rows)


def _on_corpus(setting: BandSetting, sample: Sample, census: Census) -> BandSetting:
    banding = Banding(setting.bands, setting.rows)
    chances = [scurve.candidate_chance(each, banding) for each in SIMILARITIES.tolist()]
    per_document = _ROW_BYTES + census.distinct_share * (setting.bytes_per_document - _ROW_BYTES)
    texts = sample.text_bytes * census.distinct_bytes_share * sample.compression
    content = sample.documents * per_document + sample.name_bytes + texts
    return replace(
        setting,
        candidates_per_document=float(census.others @ chances),
        index_bytes=round(_EMPTY_INDEX_BYTES + _PAGE_OVERHEAD * content),
    )


def _warn_if_short(census: Census, settings: Settings) -> None:
    """One changed unit spoils k of n shingles, which leaves a similarity of (n - k) / (n + k)."""
    unit, k = settings.shingling.unit, settings.shingling.k
    # A higher threshold is meant to be strict, which is no fault of k.
    threshold = min(settings.threshold, DEFAULT_THRESHOLD)
    counts = census.shingle_counts[census.shingle_counts > 0]
    short = int(((counts - k) / (counts + k) < threshold).sum())
    if unit != "item" and k > 1 and short > _TOO_MANY_SHORT * len(counts):
        fix = f"-k {k - 1} or --unit char" if unit == "word" else f"-k {k - 1}"
        warn(
            f"{short / len(counts):.0%} of the documents are short for k = {k}: one changed "
            f"{'word' if unit == 'word' else 'character'} takes them below {threshold:g}. "
            f"Try {fix}."
        )
