import os
from contextlib import suppress
from pathlib import Path

import pytest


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


def test_the_diff_follows_the_scores_unless_declined(docs, run):
    scores, diff = run("compare docs/a.txt docs/edit.txt").stdout.split("\n\n")
    assert diff == (
        "[-docs/a.txt-] {+docs/edit.txt+}\n"
        "  the ferry will not sail on monday because of [-high winds-] {+fog+}\n"
    )
    assert run("compare docs/a.txt docs/edit.txt --no-diff").stdout == scores + "\n"


def test_ids_are_compared_by_the_settings_of_the_index_and_a_file_wins(collection, run, rows):
    collection("a b c", "a b d")
    run("index c.jsonl -k 1 -t 0.9")
    assert rows("compare 1 c.jsonl:2 --fail-on-match")[0]["similarity"] == 2 / 4
    Path("2").write_text("c b a")
    assert rows("compare 1 2")[0]["similarity"] == 1
    assert "neither a file nor an id" in run("compare 1 3", status=1).stderr


def test_two_files_use_an_index_only_if_it_is_named(docs, run, rows):
    run("index docs -k 1")
    assert rows("compare new.txt docs/edit.txt")[0]["shared"] == 7
    assert rows("compare new.txt docs/edit.txt -i dedup.db")[0]["shared"] == 9


@pytest.mark.parametrize(("no_color", "shown"), [("", "\x1b[32;4mfog\x1b[0m"), ("1", "{+fog+}")])
def test_a_terminal_gets_colour_unless_it_declines(docs, on_terminal, no_color, shown):
    assert shown in on_terminal("compare new.txt docs/edit.txt", NO_COLOR=no_color, TERM="xterm")


def test_show_spells_out_control_characters_on_a_terminal(collection, run, on_terminal):
    collection("a\x1b[2J\tb\rc\nd")
    run("index c.jsonl")
    assert on_terminal("show 1") == "a\\x1b[2J\tb\\rc\r\nd\r\n"


@pytest.fixture
def on_terminal(start):
    pytest.importorskip("termios")

    def seen(line, **env):
        screen, terminal = os.openpty()
        output = b""
        with start(line, env=env, stdout=terminal):
            os.close(terminal)
            with suppress(OSError):
                while more := os.read(screen, 4096):
                    output += more
        os.close(screen)
        return output.decode()

    return seen
