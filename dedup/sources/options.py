"""Reading options: checked and put in the one form that an index remembers."""

import codecs
import re
from collections.abc import Sequence
from decimal import Decimal
from numbers import Integral
from typing import cast

from dedup.errors import UsageError
from dedup.settings import Reading
from dedup.sources.fields import Fields
from dedup.sources.limits import MOST_TEXT
from dedup.sources.plan import DEFAULT_MAX_SIZE, Plan

_SIZE = re.compile(r"(\d{1,18}(?:\.\d+)?) ?(?:([kmg])(i)?)?b?", re.IGNORECASE)


def check_reading(reading: Reading) -> Reading:
    """Refuse bad options. Those that mean the same come back equal, and survive JSON.

    An option that is empty, false or at its default is dropped: that is how one is switched off.
    """
    for key in reading:
        if key not in _CHECKS:
            known = ", ".join(_CHECKS)
            raise UsageError(f"{key!r} is not a reading option: choose from {known}.")
    given = {option: value for option, value in reading.items() if value is not None}
    checked = {key: check(key, given[key]) for key, check in _CHECKS.items() if key in given}
    return cast(Reading, {option: value for option, value in checked.items() if value})


def plan_of(checked: Reading, items: bool, needs_field: bool) -> Plan:
    return Plan(
        Fields.of(checked, items),
        encoding=checked.get("encoding"),
        lines=checked.get("lines", False),
        main_content=checked.get("main_content", False),
        max_size=min(int(checked.get("max_size", DEFAULT_MAX_SIZE)), MOST_TEXT),
        needs_field=needs_field,
    )


def _name(option: str, value: object) -> str:
    if isinstance(value, str):
        return value
    raise UsageError(f"{option} must be a string, not {value!r}.")


def _names(option: str, value: object) -> list[str]:
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        kind = "field name" if option == "text_field" else "glob"
        raise UsageError(f"{option} must be a {kind} or a list of them, not {value!r}.")
    return list(dict.fromkeys(filter(None, names)))


def _flag(option: str, value: object) -> bool:
    if isinstance(value, bool):
        return value
    raise UsageError(f"{option} must be True or False, not {value!r}.")


def _encoding(option: str, value: object) -> str | None:
    if (name := _name(option, value)).lower() in ("", "auto"):
        return None
    try:
        "a".encode(name)  # Refuses codecs such as base64, which are not for text.
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        fix = "name one such as utf-8, cp1252 or shift_jis"
        raise UsageError(f"{name!r} is not a known encoding: {fix}.") from None


def _size(option: str, value: object) -> int | None:
    if value == "":
        return None
    is_number = isinstance(value, Integral) and not isinstance(value, bool)
    size = int(cast(int, value)) if is_number else 0
    if isinstance(value, str) and (written := _SIZE.fullmatch(value.strip())):
        number, prefix, binary = written.groups("")
        power = " kmg".index(prefix.lower() or " ")
        size = int(Decimal(number) * (1024 if binary else 1000) ** power)
    if size < 1:
        raise UsageError(f"{option} must be a size such as 500MB, or bytes, not {value!r}.")
    return None if size == DEFAULT_MAX_SIZE else size


_CHECKS = {
    "text_field": _names,
    "id_field": _name,
    "stdin_name": _name,
    "include": _names,
    "exclude": _names,
    "hidden": _flag,
    "encoding": _encoding,
    "lines": _flag,
    "main_content": _flag,
    "max_size": _size,
}
