"""Turning a column of values into a column of text."""

from collections.abc import Callable, Hashable, Sequence
from typing import TypeVar

Value = TypeVar("Value", bound=Hashable)


def each_distinct(render: Callable[[Value], str], column: Sequence[Value]) -> list[str]:
    """`render` of every value, worked out once for each: scores and sources repeat a lot."""
    rendered = {value: render(value) for value in set(column)}
    return list(map(rendered.__getitem__, column))


def row_count(columns: dict[str, list[Value]]) -> int:
    return len(next(iter(columns.values()), ()))
