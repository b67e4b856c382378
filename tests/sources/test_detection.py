from hypothesis import given, settings
from hypothesis import strategies as st

from dedup.sources.detection import detect, is_evidently_text
from dedup.sources.formats import TEXT
from dedup.sources.plan import Plan
from dedup.sources.streams import open_file

PARTS = [
    *(b" ", b"\n", b"\0", b"\xef\xbb\xbf", b"\xff\xfe", b"\xbb", b"words ", b"a" * 257, b"ustar\0"),
    *(b"%PDF-1", b"{\\rtf", b"PK\x03\x04", b"PAR1\x15", b"WARC/1.0\n", b"Rar!\x1a\x07"),
    *(b"\x1f\x8b", b"BZh91AY&SY", b"\x28\xb5\x2f\xfd", b"<html>", b"<mediawiki>", b"[{"),
    *(b'{"text": "a"}\n' * 2, b"From a\n", b"A: b\nC: d\nMessage-ID: e\n"),
]


@settings(max_examples=1000)
@given(
    st.lists(st.sampled_from(PARTS), max_size=3).map(b"".join),
    st.sampled_from(["", "txt", "md", "c", "jl", "json", "csv", "zip"]),
    st.booleans(),
)
def test_the_quick_test_passes_only_what_is_detected_as_text(whole, extension, lines):
    plan = Plan(lines=lines)
    if is_evidently_text(whole, extension, plan):
        content = open_file("", whole)
        assert content.head == whole
        assert detect(content, extension, plan, piped=False)[0] is TEXT


def test_ordinary_files_pass_the_quick_test():
    for extension in ("", "txt", "c"):
        assert is_evidently_text(b"Name: a title\n\nSome <words>.", extension, Plan())
