from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def indexed(docs, run):
    run("index docs")


def test_report_writes_a_page_and_says_what_it_covers(run):
    assert "'r.html': 2 duplicates in 1 cluster among 4" in run("report r.html -t 0.6").stderr
    assert "docs/edit.txt" in Path("r.html").read_text("utf-8")
    assert "1 duplicate in 1 cluster" in run("report r.html -t 0.9").stderr
    assert "docs/edit.txt" not in Path("r.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("out", "cause", "status"),
    [
        ("dedup.db", "is an index", 2),
        ("dedup.db-wal", "is an index", 2),
        ("docs/a.txt", "one of the sources", 2),
        ("link.html", "one of the sources", 2),
        ("docs", "not the name of a file", 2),
        ("-", "not the name of a file", 2),
        ("missing/r.html", "create its folder", 1),
    ],
)
def test_report_refuses_a_place_and_changes_nothing(run, folder, out, cause, status):
    def contents():
        return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}

    Path("link.html").symlink_to("docs/a.txt")
    before = contents()
    assert cause in run(f"report {out}", status=status).stderr
    assert contents() == before


def test_a_cluster_reports_what_one_machine_does(run):
    pytest.importorskip("distributed")
    sharded = "-i shards --scheduler local --workers 1"
    run(f"index docs {sharded}")
    run(f"report many.html {sharded}")
    run("report one.html")
    assert Path("many.html").read_bytes() == Path("one.html").read_bytes()
