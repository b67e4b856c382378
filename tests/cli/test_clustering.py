import os
import random
from pathlib import Path

import pytest


def ids(rows):
    return [row["id"] for row in rows]


def words(first, last):
    return " ".join(f"w{number}" for number in range(first, last + 1))


def test_copies_form_one_cluster_and_no_index_is_left(collection, rows):
    collection("red fox", "blue owl", "red fox")
    same = {"cluster": 1, "source": "c.jsonl", "similarity": 1.0, "identical": True}
    assert rows("scan c.jsonl") == [
        {"id": "1", "keep": True, **same},
        {"id": "3", "keep": False, **same},
    ]
    assert os.listdir() == ["c.jsonl"]


def test_blank_documents_match_nothing_and_stop_nothing(collection, run, rows):
    collection("", "red fox", " \n", "", "red fox")
    assert ids(rows("scan c.jsonl")) == ["2", "5"]
    assert run("scan c.jsonl").stderr == "1 duplicate in 1 cluster among 5 documents (3 empty).\n"


@pytest.mark.parametrize("texts", [(), ("red fox", "blue owl")])
@pytest.mark.parametrize("form", ["table", "jsonl"])
def test_no_duplicates_give_empty_output(collection, run, texts, form):
    collection(*texts)
    run("index c.jsonl")
    for command in ("scan c.jsonl", "clusters", "pairs", "query --text 'green ant'"):
        assert run(f"{command} --format {form} --fail-on-match").stdout == ""


def test_an_empty_folder_gives_empty_output(run):
    Path("nothing").mkdir()
    assert run("scan nothing").stdout == ""


def test_the_table_names_the_keeper_and_how_each_duplicate_differs(docs, run):
    result = run("scan docs")
    assert result.stdout.splitlines() == [
        "cluster  role       similarity  document",
        "      1  keep                   docs/a.txt",
        "      1  identical       1.000  docs/copy.txt",
        "      1  similar         0.700  docs/edit.txt",
    ]
    assert result.stderr == "2 duplicates in 1 cluster among 4 documents.\n"


@pytest.mark.parametrize("form", ["table", "jsonl", "csv"])
def test_scan_equals_index_then_clusters(docs, run, form):
    run("index docs")
    assert run(f"clusters --format {form}").stdout == run(f"scan docs --format {form}").stdout


def test_threshold_one_keeps_only_equal_sets(docs, rows):
    assert ids(rows("scan docs -t 1")) == ["docs/a.txt", "docs/copy.txt"]


@pytest.mark.parametrize(("threshold", "count"), [("0.7", 3), ("70%", 3), ("0.7001", 1)])
def test_a_pair_exactly_at_the_threshold_is_reported(docs, run, rows, threshold, count):
    run("index docs")
    assert len(rows(f"pairs -t {threshold}")) == count


def test_matches_at_a_higher_threshold_are_a_subset(collection, run, rows):
    starts = random.Random(1).sample(range(60), 30)
    collection(*(words(first, first + 40) for first in starts))
    run("index c.jsonl")
    high, low = rows("pairs -t 0.8"), rows("pairs -t 0.6")
    assert 0 < len(high) < len(low)
    assert all(pair in low for pair in high)


def test_a_threshold_below_the_indexs_gives_one_plain_warning(docs, run):
    run("index docs")
    (warning,) = run("pairs -t 0.4 -q").stderr.splitlines()
    assert warning.startswith("Warning: ")
    assert "dedup rebuild" in warning


@pytest.mark.parametrize(("linkage", "members"), [("star", "12"), ("connected", "123")])
def test_only_connected_linkage_follows_a_chain(collection, rows, linkage, members):
    collection(words(1, 10), words(2, 11), words(3, 12))
    assert ids(rows(f"scan c.jsonl -k 1 -t 0.8 --keep first --linkage {linkage}")) == list(members)


@pytest.mark.parametrize(
    ("rule", "keeper"),
    [("--keep shortest", "docs/edit.txt"), ("--prefer '*copy*'", "docs/copy.txt")],
)
def test_the_keeper_follows_the_rule(docs, rows, rule, keeper):
    assert rows(f"scan docs {rule}")[0]["id"] == keeper


def test_standard_input_is_read_with_the_given_fields(rows):
    records = '{"key": "x", "note": "red fox"}\n{"key": "y", "note": "red fox"}\n'
    found = rows("scan - --text-field note --id-field key --stdin-name feed", stdin=records)
    assert [(row["source"], row["id"]) for row in found] == [("feed", "x"), ("feed", "y")]


@pytest.mark.parametrize("form", ["table", "jsonl", "csv"])
def test_an_undecodable_file_name_is_escaped(run, form):
    for name in (b"caf\xe9.txt", b"plain.txt"):
        try:
            Path(os.fsdecode(name)).write_text("red fox")
        except OSError:
            pytest.skip("this file system takes only Unicode names")
    assert "caf\\udce9.txt" in run(f"scan . --format {form}").stdout


def test_scan_also_reports_and_exports(docs, run):
    run("scan docs --report page.html --export clean --prefer edit.txt")
    assert "docs/copy.txt" in Path("page.html").read_text("utf-8")
    assert sorted(path.name for path in Path("clean").rglob("*.txt")) == ["edit.txt", "other.txt"]
    assert "--report" in run("scan docs --report docs/a.txt", 2).stderr
    assert run("scan docs --export docs/clean", 2).stdout == ""
