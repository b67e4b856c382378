from typing import Any

def search(ordered: Any, wanted: Any, places: Any, /) -> None:
    """`places[:] = ordered.searchsorted(wanted)`, for 64-bit arrays and at least one `ordered`."""
