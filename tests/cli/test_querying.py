from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def _indexed(docs, run):
    run("index docs")


def test_matches_come_best_first_and_the_index_is_unchanged(rows):
    before = Path("dedup.db").read_bytes()
    assert [tuple(row.values()) for row in rows("query new.txt")] == [
        ("new.txt", "new.txt", name, name, similarity)
        for name, similarity in (("docs/a.txt", 1), ("docs/copy.txt", 1), ("docs/edit.txt", 0.7))
    ]
    assert Path("dedup.db").read_bytes() == before


def test_threshold_zero_with_top_gives_the_nearest(rows):
    (row,) = rows("query --text 'bake the loaf' -t 0 --top 1")
    assert tuple(row.values()) == ("text", None, "docs/other.txt", "docs/other.txt", 0.2)


def test_each_record_of_a_collection_is_a_query(collection, run):
    collection(*["bake the loaf until it sounds hollow", "red fox"] * 1100)
    result = run("query c.jsonl")
    queries = [line.split()[1] for line in result.stdout.splitlines()[1:]]
    assert queries == [f"c.jsonl:{number}" for number in range(1, 2200, 2)]
    assert result.stderr == "1,100 matches for 1,100 of 2,200 documents.\n"


def test_standard_input_is_a_query(rows):
    assert len(rows("query - --top 2", stdin=Path("new.txt").read_text())) == 2


def test_a_blank_text_matches_nothing(rows):
    assert rows("query --text ''") == []
