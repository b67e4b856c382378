"""Where the normalised words of a text stand in the original."""

import re
import unicodedata
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain

import numpy as np

from dedup.ragged import Array
from dedup.sketch.words import normalise, word_spans

# Nothing composes with an ASCII character that follows it, so these normalise independently.
_BEYOND_ASCII = re.compile(r"[\x00-\x7f]?[^\x00-\x7f]+")
_UNSPACED = re.compile(r"\S+")
_IN_WORD = bytes(bytes([byte]).isalnum() for byte in range(256))
_normalised = lru_cache(1 << 14)(normalise)


def word_offsets(text: str) -> Array:
    """A row of start and end for each word. Words made from one character, as in ½, share it."""
    plain = normalise(text)
    spans = _ascii_spans(plain) if plain.isascii() else _rows(word_spans(plain))
    if not len(spans):
        spans = _rows(found.span() for found in _UNSPACED.finditer(plain))
    if text.isascii():
        return spans
    starts, ends = np.arange(len(text)), np.arange(1, len(text) + 1)
    lengths = np.ones(len(text), np.int64)
    for stretch in _BEYOND_ASCII.finditer(text):
        lengths[stretch.start() : stretch.end()] = 0
        for start, end, piece in _pieces(text, *stretch.span()):
            ends[start], lengths[start] = end, len(_normalised(piece))
    origins = starts.repeat(lengths)
    return np.column_stack((origins[spans[:, 0]], ends[origins[spans[:, 1] - 1]]))


def _ascii_spans(text: str) -> Array:
    inside = np.frombuffer(f" {text} ".encode().translate(_IN_WORD), bool)
    return np.flatnonzero(inside[1:] != inside[:-1]).reshape(-1, 2)


def _rows(spans: Iterator[tuple[int, int]]) -> Array:
    return np.fromiter(chain.from_iterable(spans), np.int64).reshape(-1, 2)


def _pieces(text: str, start: int, stop: int) -> Iterator[tuple[int, int, str]]:
    """The shortest pieces that normalise on their own: a letter and its accents, a syllable."""
    end = start
    for at in range(start, stop):
        character = text[at]
        if not _normalised(character):
            continue
        if end == start:
            start = at
        elif _stands_apart(text, start, end, character):
            yield start, end, text[start:end]
            start = at
        end = at + 1
    if end > start:
        yield start, end, text[start:end]


def _stands_apart(text: str, start: int, end: int, character: str) -> bool:
    if unicodedata.combining(unicodedata.normalize("NFKD", character)[0]):
        return False
    piece = text[start:end]
    return _normalised(piece + character) == _normalised(piece) + _normalised(character)
