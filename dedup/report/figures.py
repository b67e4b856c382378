"""The numbers that a text states, to tell two invoices from two copies of one."""

import re
import unicodedata

# A hyphen after a letter or digit is no sign. Separators count: 1.500 is not 1,500.
_DIGITS = r"\d+(?:[.,:\u066b\u066c]\d+)*|[-\u2212](?<!\w.)(?=\d)"
# Alone, 一 is mostly the article or a part of a word, so it needs a unit.
_HAN = "[〇零一二两兩三四五六七八九十百千万萬亿億]{2,}|[二两兩三四五六七八九十]|一(?=[年月日号元])"
_NUMBER = re.compile(f"{_DIGITS}|{_HAN}")


def figures(text: str) -> list[str]:
    """In order, with the digits of every script as 0 to 9."""
    return [found if found.isascii() else _plain(found) for found in _NUMBER.findall(text)]


def _plain(number: str) -> str:
    return "".join(str(unicodedata.decimal(c, c)) for c in number).replace("\u2212", "-")
