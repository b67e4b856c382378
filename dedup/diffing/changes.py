"""From the words that two texts share to stretches of the texts themselves."""

import json
from collections.abc import Iterator

from dedup.diffing.alignment import Run, shared_runs
from dedup.diffing.tokens import tokens
from dedup.errors import UsageError
from dedup.results import Change

# A run this short, amid changes this many times as long, is shared by chance, like "of the".
_CHANCE_WORDS = 3
_CHANCE_RATIO = 3


def diff(a: str, b: str) -> list[Change]:
    """Both texts in stretches that are by turns the same and different, word by word.

    Case, spacing and punctuation are no difference, except in the way a number is written.
    """
    for text in (a, b):
        if not isinstance(text, str):
            raise UsageError(f"diff takes two strings, not {type(text).__name__}: convert it.")
    if a == b:
        return [Change(True, a, b)] if a else []
    (spans_a, forms_a), (spans_b, forms_b) = tokens(a), tokens(b)
    if forms_a == forms_b:
        return [Change(True, a, b)]
    numbers = {form: number for number, form in enumerate(dict.fromkeys(forms_a + forms_b))}
    runs = shared_runs([numbers[form] for form in forms_a], [numbers[form] for form in forms_b])
    runs = list(_telling(runs, len(forms_a), len(forms_b)))
    parts_a = _cut(a, spans_a, [(run.a, run.a + run.size) for run in runs])
    parts_b = _cut(b, spans_b, [(run.b, run.b + run.size) for run in runs])
    parts = enumerate(zip(parts_a, parts_b, strict=True))
    return [Change(place % 2 == 1, *texts) for place, texts in parts if any(texts)]


def diff_items(a: str, b: str) -> list[Change]:
    """Of two sets in their stored form, the items that both have and then those that one has."""
    set_a, set_b = (set(json.loads(text or "[]")) for text in (a, b))
    shared, only_a, only_b = (
        ", ".join(json.dumps(item, ensure_ascii=False) for item in sorted(items))
        for items in (set_a & set_b, set_a - set_b, set_b - set_a)
    )
    gap = " " if shared and (only_a or only_b) else ""
    changes = (Change(True, shared + gap, shared + gap), Change(False, only_a, only_b))
    return [change for change in changes if change.a or change.b]


def _telling(runs: list[Run], length_a: int, length_b: int) -> Iterator[Run]:
    padded = [Run(0, 0, 0), *runs, Run(length_a, length_b, 0)]
    for before, run, after in zip(padded, runs, padded[2:], strict=False):
        changed = min(_between(before, run), _between(run, after))
        if run.size > _CHANCE_WORDS or changed <= _CHANCE_RATIO * run.size:
            yield run


def _between(first: Run, second: Run) -> int:
    return max(second.a - first.a, second.b - first.b) - first.size


def _cut(text: str, spans: list[tuple[int, int]], runs: list[tuple[int, int]]) -> Iterator[str]:
    """What is before each run, the run with the spacing around it, and at last what is left."""
    done = 0
    for first, stop in runs:
        start = max(done, spans[first - 1][1] if first else 0)
        end = spans[stop][0] if stop < len(spans) else len(text)
        yield text[done:start]
        yield text[start:end]
        done = end
    yield text[done:]
