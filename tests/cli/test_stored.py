import json
from pathlib import Path

import pytest


@pytest.fixture
def baskets(run):
    sets = {"u1": "ABCDE", "u2": "ABDEF", "u3": ["A", "=1+1", "\x1b[2J"], "u4": "XY"}
    lines = (json.dumps({"id": user, "basket": list(items)}) for user, items in sets.items())
    Path("b.jsonl").write_text("\n".join(lines))
    run("index b.jsonl --unit item --text-field basket")


def test_a_piped_text_is_exact(collection, run, start):
    text = " 書\x1b[2J\r\nno line end"
    collection(text)
    run("index c.jsonl")
    assert start("show 1", env={"PYTHONIOENCODING": "ascii"}).communicate()[0] == text.encode()


def test_a_source_settles_a_shared_id(collection, run):
    collection("red fox")
    collection("grey owl", name="d.jsonl")
    run("index c.jsonl d.jsonl")
    assert "d.jsonl:1" in run("show 1", status=2).stderr
    assert run("show 1 --source d.jsonl").stdout == "grey owl"
    assert "no document '9'" in run("show 9", status=1).stderr


@pytest.mark.parametrize("items", ["A, B,C,D,E", '["A","B","C","D","E"]'])
def test_a_query_of_items_finds_similar_sets(baskets, rows, items):
    found = rows(f"query --text '{items}' -t 0 --top 3")
    assert [(r["id"], r["similarity"]) for r in found] == [("u1", 1), ("u2", 4 / 6), ("u3", 1 / 7)]


def test_a_broken_list_of_items_is_refused(baskets, run):
    assert "JSON list" in run("query --text '[A,B'", status=2).stderr


def test_sets_differ_by_whole_items(baskets, run):
    line = '  "A", "B", "D", "E" [-"C"-] {+"F"+}\n'
    assert run("compare u1 u2").stdout.endswith(line)
    assert line in run("query --text F,E,D,B,A -t 0.6 --diff").stdout


def test_the_nearest_set_gives_the_best_recommendation(baskets, rows):
    best = [{"item": "F", "score": 4 / 6, "sets": 1}]
    assert rows("recommend u1 --top 1") == rows("recommend u1 --neighbours 1") == best


def test_items_are_neither_run_nor_obeyed(baskets, run):
    assert "\n'=1+1," in run("recommend u1 --format csv").stdout
    assert "\\x1b[2J" in run("recommend u1").stdout


def test_a_set_like_no_other_gets_no_recommendation(baskets, run):
    result = run("recommend u4 --format csv")
    assert result.stdout == "item,score,sets\n"
    assert result.stderr.startswith("Nothing to recommend")


def test_texts_cannot_be_recommended_from(docs, run):
    run("index docs")
    assert "--unit item" in run("recommend docs/a.txt", status=2).stderr


@pytest.mark.parametrize(
    "cell", ["A, B,D,E,F", "A|B|D|E|F", "A;B;D;E;F", json.dumps([*"ABDEF"]), str([*"ABDEF"])]
)
def test_a_cell_of_a_table_lists_items(run, rows, cell):
    quoted = cell.replace('"', '""')
    Path("b.csv").write_text(f'id,basket\nu1,"A,B,C,D,E"\nu2,"{quoted}"\n')
    run("index b.csv --unit item --text-field basket")
    assert rows("recommend u1") == [{"item": "F", "score": 4 / 6, "sets": 1}]
