"""Reading options: checked and put in the one form that an index remembers."""

from collections.abc import Sequence

from dedup.errors import UsageError
from dedup.settings import Reading


def check_reading(reading: Reading) -> Reading:
    """Refuse bad options. Those that mean the same come back equal, and survive JSON."""
    for key in reading:
        if key not in Reading.__annotations__:
            known = ", ".join(Reading.__annotations__)
            raise UsageError(f"{key!r} is not a reading option: choose from {known}.")
    checked: Reading = {}
    if text_fields := _names("text_field", reading.get("text_field")):
        checked["text_field"] = text_fields
    if id_field := _name("id_field", reading.get("id_field")):
        checked["id_field"] = id_field
    if stdin_name := _name("stdin_name", reading.get("stdin_name")):
        checked["stdin_name"] = stdin_name
    return checked


def _name(option: str, value: object) -> str | None:
    if value is None or isinstance(value, str):
        return value
    raise UsageError(f"{option} must be a string, not {value!r}.")


def _names(option: str, value: object) -> list[str]:
    names = [] if value is None else [value] if isinstance(value, str) else value
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise UsageError(f"{option} must be a field name or a list of them, not {value!r}.")
    return list(dict.fromkeys(filter(None, names)))
