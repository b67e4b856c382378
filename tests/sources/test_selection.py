import pytest

FILES = ["a.TXT", "b.md", "old/c.txt", "old/deep/d.md"]
HIDDEN = [".git/e", "__MACOSX/f", "~$g.txt"]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, FILES),
        ({"hidden": True}, sorted(FILES + HIDDEN)),
        ({"include": "*.txt"}, ["a.TXT", "old/c.txt"]),
        ({"include": "old", "exclude": "*.txt"}, ["old/deep/d.md"]),
        ({"include": "old/**/*.md"}, ["old/deep/d.md"]),
        ({"exclude": ["./old/"]}, ["a.TXT", "b.md"]),
        ({"exclude": [""]}, FILES),
    ],
)
def test_globs_and_hidden_names_choose_the_files(folder, options, expected):
    for name in FILES + HIDDEN:
        folder.write(name)
    assert folder.ids(".", **options) == expected
