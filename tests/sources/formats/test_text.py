import pytest

from dedup.sources import Status
from dedup.sources.formats.text import HEAD_BYTES


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
@pytest.mark.parametrize("text", ["", " \n", "one\r\ntwo\r", "Καλημέρα 明天 🦊"])
def test_a_file_is_one_document_as_written(folder, text, encoding):
    folder.write("a", text.encode(encoding))
    assert folder.documents("a") == [("a", text)]


@pytest.mark.parametrize("padding", range(HEAD_BYTES - 4, HEAD_BYTES + 1))
def test_a_character_may_straddle_the_end_of_the_head(folder, padding):
    text = "a" * padding + "明"
    folder.write("a", text)
    assert folder.documents("a") == [("a", text)]


@pytest.mark.parametrize("content", [b"PK\3\4\0", b"%PDF-1.7\n", b"\xff\xd8\xff\xe0\x10"])
def test_a_binary_file_is_reported_and_not_tried_again(folder, content):
    folder.write("a.txt", content)
    (piece,) = folder.pieces(".")
    assert (piece.status, piece.texts, piece.skipped[0].reason) == (Status.DONE, (), "binary")


@pytest.mark.parametrize(
    ("encoding", "cause"), [("cp1252", "Line 2"), ("utf-16", "UTF-16"), ("utf-32", "UTF-32")]
)
def test_another_encoding_is_reported_and_not_misread(folder, encoding, cause):
    folder.write("a.txt", "Menu\ncafé au lait".encode(encoding))
    (piece,) = folder.pieces(".")
    assert (piece.status, piece.texts, piece.skipped[0].reason) == (Status.FAILED, (), "not UTF-8")
    assert cause in piece.skipped[0].detail


@pytest.mark.parametrize("content", ['["b", "a c", "b"]', "b\r\na c\n\nb\n"])
def test_a_file_of_items_is_a_list_or_lines(folder, content):
    folder.write("a", content)
    assert folder.documents("a", items=True) == [("a", '["a c","b"]')]
