import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

take = pytest.importorskip("dedup.sources.formats._flat_json", reason="not compiled").take

KEYS = st.sampled_from(["id", "text", "other", ""])
VALUES = st.text() | st.integers() | st.none() | st.floats() | st.lists(st.text(), max_size=1)
SCRAPS = [
    *(bytes([b]) for b in b'{}":,\\u0 \n\x00\x7f\xc3'),
    b'"text":',
    b"\\ud83d",
    b"\\u00e9",
    b"",
]


def assert_right_or_refused(line):
    for id_key in (b"id", None):
        [text], [id_] = take([line], b"text", id_key)
        if text is not None:
            record = json.loads(line)
            assert text == record["text"].encode()
            assert id_ == str(record["id"]) if id_key else (id_, list(record)) == ("", ["text"])


@given(
    st.text(st.characters(max_codepoint=0xFFFF, exclude_categories=["Cs"])), st.integers(0, 10**17)
)
def test_a_flat_record_is_taken(text, number):
    lines = [json.dumps({"n": number, "text": text, "id": id_}) + "\r\n" for id_ in (number, text)]
    found = take([line.encode() for line in lines], b"text", b"id")
    assert found == ([text.encode()] * 2, [str(number), text])


@settings(max_examples=500)
@given(
    st.dictionaries(KEYS, VALUES),
    st.text(max_size=20),
    st.booleans(),
    st.lists(
        st.tuples(st.integers(0, 200), st.integers(0, 2), st.sampled_from(SCRAPS)), max_size=2
    ),
)
def test_any_line_is_read_as_json_reads_it_or_refused(fields, text, escaped, edits):
    line = json.dumps({"id": 1, "text": text, **fields}, ensure_ascii=escaped).encode()
    for at, width, scrap in edits:
        at %= len(line) + 1
        line = line[:at] + scrap + line[at + width :]
    assert_right_or_refused(line)


def test_every_single_edit_and_cut_of_a_line():
    line = rb'{"id": 10, "text": "a\tlong \u20ac \"text\" \\ here", "x": "y"}'
    for at in range(len(line) + 1):
        for scrap in SCRAPS:
            for rest in (line[at:], line[at + 1 :], b""):
                assert_right_or_refused(line[:at] + scrap + rest)


def test_what_is_not_bytes_is_refused():
    with pytest.raises(TypeError):
        take(["{}"], b"text", None)
