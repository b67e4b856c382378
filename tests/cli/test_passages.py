from pathlib import Path

import pytest

SHARED = "the ferry will not sail on monday because of high winds"


@pytest.fixture
def built(docs, run):
    Path("long.txt").write_text(f"Notice: {SHARED}.")
    run("index docs --passages")


def test_rows_give_offsets_into_both_texts(built, rows):
    first, second = rows("passages long.txt")
    assert list(first.items()) == [
        *{"query": "long.txt", "query_source": "long.txt"}.items(),
        *{"id": "docs/a.txt", "source": "docs/a.txt", "query_start": 8, "query_end": 63}.items(),
        *{"start": 0, "end": 55, "words": 11, "containment": 11 / 12}.items(),
    ]
    assert second["id"] == "docs/copy.txt"


def test_the_table_shows_an_excerpt(built, run):
    assert SHARED in run(f"passages --text '{SHARED}' --fail-on-match", 3).stdout


def test_without_a_path_each_pair_is_listed_once(built, rows):
    assert [(row["query"], row["id"]) for row in rows("passages")] == [
        ("docs/a.txt", "docs/copy.txt")
    ]


def test_containment_is_an_inclusive_threshold_of_its_own(built, rows, run):
    asked = f"query --text '{SHARED} 1 2 3 4 5 6 7 8 9' --containment"
    assert [row["containment"] for row in rows(f"{asked} 55%")] == [0.55, 0.55]
    assert [row["similarity"] for row in rows(f"{asked} 0.5 --top 1")] == [0.5]
    assert rows(f"{asked} 56%") == []
    assert "of its own" in run(f"{asked} 0.5 -t 0.5", 2).stderr
    assert "--containment" in run("query new.txt --min-words 12", 2).stderr


def test_the_limit_is_told_even_when_quiet(built, run):
    assert "--max-documents" in run("passages long.txt --max-documents 1 -q").stderr


@pytest.mark.parametrize("line", ["passages new.txt", "query new.txt --containment 0.8"])
def test_an_index_without_passages_names_the_fix(docs, run, line):
    run("index docs")
    assert "dedup rebuild --passages" in run(line, 1).stderr


@pytest.mark.parametrize("target", ["long.txt", "docs/a.txt", "dedup.db"])
def test_the_report_overwrites_nothing_precious(built, run, target):
    before = Path(target).read_bytes()
    run(f"passages long.txt --report {target}", 2)
    assert Path(target).read_bytes() == before
