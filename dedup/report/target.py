"""Where a page may be written."""

from collections.abc import Iterable
from pathlib import Path

from dedup.output.files import saving
from dedup.output.targets import check_target, holds_other_than, refusal


def check_page(path: str, sources: Iterable[Path] = (), index: Path | None = None) -> None:
    check_target(path, sources, index=index)
    # `dedup report thesis.docx` reads like a request for a report about the thesis.
    is_named_as_page = path.lower().endswith((".html", ".htm"))
    if not is_named_as_page and holds_other_than(path, b"<!doctype html>"):
        raise refusal(path, "not a page")


def write_page(path: str, html: bytes) -> None:
    with saving(path) as file:
        file.write(html)
