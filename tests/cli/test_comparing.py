import os
from pathlib import Path


def test_two_files_are_scored_without_an_index(docs, rows):
    assert rows("compare docs/a.txt docs/edit.txt") == [
        {
            "similarity": 7 / 10,
            "containment_a": 7 / 9,
            "containment_b": 7 / 8,
            "shared": 7,
            "shingles_a": 9,
            "shingles_b": 8,
        }
    ]
    assert sorted(os.listdir()) == ["docs", "new.txt"]


def test_shingle_options_and_standard_input_apply(rows):
    Path("b").write_text("ab")
    assert rows("compare - b --unit char -k 2", stdin="abcab")[0]["shingles_a"] == 3


def test_the_threshold_decides_what_is_a_match(docs, run):
    run("compare docs/a.txt docs/edit.txt --fail-on-match", status=3)
    result = run("compare docs/a.txt docs/edit.txt --fail-on-match -t 0.8")
    assert result.stdout.splitlines()[0].split() == ["similarity", "0.700"]
    assert result.stderr == "No match at threshold 0.8.\n"


def test_a_missing_file_is_named(docs, run):
    assert "absent.txt" in run("compare new.txt absent.txt", status=1).stderr
