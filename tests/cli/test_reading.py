from pathlib import Path

from tests import brute


def test_lines_makes_each_line_a_document(rows):
    Path("a.txt").write_text("red fox\n\nblue owl\nred fox\n")
    assert [row["id"] for row in rows("scan a.txt --lines")] == ["1", "4"]


def test_encoding_overrides_the_guess(rows, run):
    Path("a.txt").write_bytes("čaj".encode("iso8859-2"))
    run("index a.txt --encoding iso8859-2")
    assert len(rows("query --text čaj")) == 1
    assert "klingon" in run("index a.txt --encoding klingon", 2).stderr


def test_main_content_drops_navigation(rows):
    article = "".join(f"<p>{brute.prose(n, 60)}.</p>" for n in range(4))
    for name in "ab":
        links = "".join(
            f'<li><a href="/{n}">{brute.prose(name + str(n), 5)}</a>' for n in range(40)
        )
        page = f"<html><body><nav><ul>{links}</ul></nav><article>{article}</article></body></html>"
        Path(f"{name}.html").write_text(page)
    assert rows("compare a.html b.html")[0]["similarity"] < 0.5
    assert rows("compare a.html b.html --main-content")[0]["similarity"] == 1
