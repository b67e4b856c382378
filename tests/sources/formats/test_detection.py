import gzip

import pytest

from tests import makers

RECORDS = '{"text": "one"}\n{"text": "two"}\n'


@pytest.mark.parametrize("name", ["a.jsonl", "a.NDJSON", "a.jsonlines", "a.jl", "a.json", "part-0"])
def test_json_lines_are_read_under_their_usual_names(folder, name):
    folder.write(name, RECORDS)
    folder.write(f"{name}.gz", gzip.compress(RECORDS.encode()))
    assert folder.documents(".") == [("1", "one"), ("2", "two")] * 2


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("minified.json", '{"name": "a"}\n'),
        ("pretty.json", '{\n  "parts": [\n    {"name": "a"}\n  ]\n}\n'),
        ("unindented.json", '{\n"parts": [\n{"name": "a"}\n]\n}\n'),
        ("empty.json", ""),
        ("program.jl", "x = 1\ny = 2\n"),
        ("notes.txt", RECORDS),
    ],
)
def test_other_files_are_one_document(folder, name, content):
    folder.write(name, content)
    assert folder.documents(".") == [(name, content)]


@pytest.mark.parametrize("kind", ["html", "pdf", "docx", "odt", "pptx", "epub", "rtf"])
def test_content_outranks_a_missing_or_wrong_extension(folder, kind):
    prose = "The ferry will not sail on Monday"
    content = getattr(makers, kind)(prose)
    for name in (f"a.{kind.upper()}", "bare", "wrong.txt", "wrong.docx"):
        folder.write(name, content)
    folder.write("packed.gz", gzip.compress(content))
    assert [text.split() for _, text in folder.documents(".")] == [prose.split()] * 5
