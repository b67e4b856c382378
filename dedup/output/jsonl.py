"""JSON Lines: one object for each row."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence

from dedup.output.cells import row_count
from dedup.results import Columns

# Valid in JSON as they are, but terminals obey them and some readers end a line at them.
_UNSAFE = re.compile(r"[\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def json_lines(names: Sequence[str], batches: Iterable[Columns]) -> Iterator[str]:
    import msgspec

    row = msgspec.defstruct("Row", names, gc=False)
    encoder = msgspec.json.Encoder()
    for batch in filter(row_count, batches):
        rows = list(map(row, *(batch[name] for name in names)))
        try:
            text = encoder.encode_lines(rows).decode()
        except UnicodeEncodeError:  # a lone surrogate, from an undecodable file name
            text = "".join(
                json.dumps(msgspec.structs.asdict(each), ensure_ascii=False, separators=(",", ":"))
                + "\n"
                for each in rows
            )
        if not text.isascii() or "\x7f" in text:
            text = _UNSAFE.sub(lambda found: f"\\u{ord(found[0]):04x}", text)
        yield text
