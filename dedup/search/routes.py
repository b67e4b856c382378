"""Whether the stored bands keep the promise at a threshold, or a slower route has to."""

from functools import lru_cache

from dedup.errors import warn
from dedup.settings import Settings
from dedup.sketch import scurve

PROMISE = 0.999


@lru_cache(256)
def bands_serve(settings: Settings, threshold: float) -> bool:
    if scurve.recall(threshold, settings.banding) >= PROMISE:
        return True
    users_own = settings.banding != scurve.choose_banding(settings.threshold)
    return users_own and threshold >= settings.threshold


def recall(settings: Settings) -> float:
    """The chance of finding a pair exactly at the index's threshold."""
    if bands_serve(settings, settings.threshold):
        return scurve.recall(settings.threshold, settings.banding)
    return scurve.filter_recall(settings.threshold)


def warn_if_slow(settings: Settings, threshold: float) -> None:
    if threshold < settings.threshold and not bands_serve(settings, threshold):
        fix = f"`dedup rebuild -t {threshold:g}` makes it quick"
        if threshold < scurve.LOWEST_BANDED_THRESHOLD:
            fix = f"`dedup rebuild` can tune it down to {scurve.LOWEST_BANDED_THRESHOLD}"
        warn(
            f"The index is tuned for a threshold of {settings.threshold:g}, so {threshold:g} "
            f"takes a slower route that is as reliable; {fix}."
        )
