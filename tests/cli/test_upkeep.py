import sqlite3
from contextlib import closing

import pytest


@pytest.fixture(autouse=True)
def indexed(run, docs, collection):
    collection("red fox", "blue owl")
    collection("red fox", name="d.jsonl")
    run("index docs c.jsonl d.jsonl")


@pytest.mark.parametrize(
    ("arguments", "removed"),
    [
        ("docs/a.txt ./docs/copy.txt", 2),
        ("2", 1),
        ("c.jsonl:1", 1),
        ("1 --source d.jsonl", 1),
        ("--source ./docs/", 4),
        ("--source c.jsonl", 2),
    ],
)
def test_remove_takes_ids_as_shown_and_whole_sources(run, rows, arguments, removed):
    run(f"remove {arguments}")
    assert rows("info")[0]["documents"] == 7 - removed
    run("check")
    run("index docs c.jsonl d.jsonl")
    assert rows("info")[0]["documents"] == 7


@pytest.mark.parametrize(
    ("arguments", "status"),
    [("", 2), ("2 1", 2), ("nothing", 1), ("--source doc", 1), ("--source ''", 1)],
)
def test_remove_refuses_what_names_no_one_document(run, rows, arguments, status):
    run(f"remove {arguments}", status)
    assert rows("info")[0]["documents"] == 7


def test_check_fails_on_damage_and_rebuild_mends_it(run, rows):
    with closing(sqlite3.connect("dedup.db")) as database, database:
        database.execute("DELETE FROM run_pages")
    assert "dedup rebuild" in run("check", 1).stderr
    run("rebuild -t 0.5 --unit char")
    assert "sound" in run("check").stderr
    [info] = rows("info")
    assert (info["threshold"], info["unit"], info["k"]) == (0.5, "char", 5)


@pytest.mark.parametrize(("source", "text"), [("c.jsonl", "red fox"), ("./c.jsonl", "grey seal")])
def test_show_and_remove_mean_the_same_source(run, collection, folder, monkeypatch, source, text):
    collection("grey seal", name="docs/c.jsonl")
    run("index docs")
    monkeypatch.chdir("docs")
    monkeypatch.setenv("DEDUP_INDEX", str(folder / "dedup.db"))
    assert run(f"show 1 --source {source}").stdout == text
    run(f"remove 1 9 --source {source}")
    run(f"show 1 --source {source}", status=1)
