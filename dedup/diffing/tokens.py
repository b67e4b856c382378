"""The words of an original text, and the marks that change what a number says.

Similarity ignores punctuation, but 1.000 is not 1,000, nor -5 5, nor $5 €5.
"""

import re
import unicodedata
from functools import cache
from typing import NamedTuple

from dedup.sketch.words import Kind, kind_of, normalise

_MARKS = {"-": "-+\u2212\u2010\u2013", ".": ".,\u066b\u066c", ":": ":/'\u2019", "(": "(", ")": ")"}
_CLASS_OF_MARK = {mark: name for name, marks in _MARKS.items() for mark in marks}
# Over the classes of `_class_of`.
_TOKEN = re.compile(
    r"""
    \( \$? D++ (?:\.D++)++ \)                       # a loss, as accounts write it
    | (?: (?<![LDM-]) - \$? (?=\.?D) )?             # a sign
      (?: (?<![LDMA.)]) \. (?=D) )?                 # a point with no 0 before it
      [LD] (?: [LDM]++ | F++(?=[LDM]) | (?<=D)[-.:](?=D) )*+
      (?: (?<=D) - (?![LDA-]) )?                    # a sign that follows
    | AM*
    | \$
    """,
    re.VERBOSE,
)
_WORD_CLASS = re.compile("[LDA]")
_UNSPACED_RUN = re.compile(r"\S+")


class Tokens(NamedTuple):
    """Where each token is, and the form by which it is compared."""

    spans: list[tuple[int, int]]
    forms: list[str]


def tokens(text: str) -> Tokens:
    classes = text.translate({ord(character): _class_of(character) for character in set(text)})
    found = (
        _TOKEN.finditer(classes) if _WORD_CLASS.search(classes) else _UNSPACED_RUN.finditer(text)
    )
    spans = [token.span() for token in found]
    form = cache(_form)
    return Tokens(spans, [form(text[start:end]) for start, end in spans])


def _form(token: str) -> str:
    return normalise(token).replace("\u2212", "-")


def _class_of(character: str) -> str:
    """Letter, Digit, Alone, Mark, Format, $ for a unit, one of `_MARKS`, or a space."""
    plain = normalise(character)
    if not plain:
        return "F"
    if plain.isdecimal():
        return "D"
    if plain in "%‰" or unicodedata.category(character) == "Sc":
        return "$"
    kind = kind_of(plain[0])
    return _CLASS_OF_MARK.get(plain, " ") if kind is Kind.SEPARATOR else kind.name[0]
