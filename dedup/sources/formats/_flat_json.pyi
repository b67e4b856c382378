from typing import Any

def take(
    chunks: tuple[bytes | memoryview, ...],
    keys: tuple[bytes | None, ...],
    closed: bool,
    out: Any,
    /,
) -> tuple[bytes, list[str | None]]:
    """Write the texts of whole lines to `out`. Returns their 64-bit offsets, and the ids.

    `keys` are the text's, the id's or None, and with `closed` the only others that may occur.
    A refused line has no text, and None for an id.
    """
