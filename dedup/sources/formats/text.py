"""A plain text file: one document."""

import codecs
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

from dedup.sources.failures import NotTextError, ReadError
from dedup.sources.fields import encode_items
from dedup.sources.formats.batch import Batch
from dedup.sources.plan import Plan

HEAD_BYTES = 8192
_CONTROL_BYTE = re.compile(rb"[\x00-\x06\x0e-\x19\x1c-\x1f]")
_WIDE_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)


def read(stream: BinaryIO, name: str, plan: Plan) -> Iterator[Batch]:
    data = stream.read(HEAD_BYTES)
    check_head(data)
    if len(data) == HEAD_BYTES:
        data += stream.read()
    text = _as_utf8(data)
    yield Batch((name,), (_as_items(text) if plan.fields.items else text,), (0,))


def check_head(head: bytes) -> None:
    """Refuse what plainly is not UTF-8 text, before the rest of it is read."""
    if head.startswith(_WIDE_MARKS):
        raise ReadError("not UTF-8", "It is UTF-16 or UTF-32 text: save it as UTF-8.")
    if b"\0" in head or head.startswith(b"%PDF-"):
        raise _binary()


def _as_utf8(data: bytes) -> bytes:
    if data.isascii():
        return data
    try:
        data.decode()
    except UnicodeDecodeError as error:
        if _CONTROL_BYTE.search(data, 0, HEAD_BYTES):
            raise _binary() from None
        line = data.count(b"\n", 0, error.start) + 1
        raise ReadError("not UTF-8", f"Line {line} is not UTF-8: save it as UTF-8.") from None
    return data.removeprefix(codecs.BOM_UTF8)


def _as_items(text: bytes) -> bytes:
    """A file of items is a JSON list, or has one item on each line."""
    with suppress(ValueError, RecursionError):
        if isinstance(items := json.loads(text), list):
            return encode_items(items)
    return encode_items(line.decode() for line in text.splitlines() if line.strip())


def _binary() -> NotTextError:
    return NotTextError("binary", "It is not a text file: convert it to UTF-8 text.")
