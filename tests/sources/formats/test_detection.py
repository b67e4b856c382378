import gzip

import pytest

RECORDS = '{"text": "one"}\n{"text": "two"}\n'


@pytest.mark.parametrize("name", ["a.jsonl", "a.NDJSON", "a.jsonlines", "a.jl", "a.json"])
def test_json_lines_are_read_under_their_usual_names(folder, name):
    folder.write(name, RECORDS)
    folder.write(f"{name}.gz", gzip.compress(RECORDS.encode()))
    assert folder.documents(".") == [("1", "one"), ("2", "two")] * 2


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("minified.json", '{"name": "a"}\n'),
        ("pretty.json", '{\n  "parts": [\n    {"text": "a"}\n  ]\n}\n'),
        ("unindented.json", '{\n"parts": [\n{"text": "a"}\n]\n}\n'),
        ("empty.json", ""),
        ("program.jl", "x = 1\ny = 2\n"),
        ("notes.txt", RECORDS),
        ("jsonl", RECORDS),
    ],
)
def test_other_files_are_one_document(folder, name, content):
    folder.write(name, content)
    assert folder.documents(".") == [(name, content)]
