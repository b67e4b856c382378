import os

import pytest

from dedup.sources import source_name


@pytest.mark.parametrize("path", ["docs", "./docs/", "docs/../docs", "{base}/docs", "link"])
def test_every_spelling_of_a_path_gives_one_name(folder, path):
    folder.write("docs/a")
    os.symlink("docs", "link")
    path = path.format(base=folder.path)
    assert source_name(path, folder.path) == "docs"
    assert folder.ids(path) == ["docs/a"]


def test_a_path_outside_the_base_is_absolute_though_its_name_begins_alike(folder):
    outside = folder.write("../base-2/a").resolve()
    assert folder.ids("../base-2") == [outside.as_posix()]


def test_names_are_relative_when_the_walk_passes_through_the_base(folder):
    folder.write("docs/a")
    outside = folder.write("../z").resolve()
    assert folder.ids("..") == ["docs/a", outside.as_posix()]


def test_names_follow_the_base_and_not_the_working_directory(folder, monkeypatch):
    monkeypatch.chdir(folder.write("docs/a").parent)
    assert folder.ids("a") == ["docs/a"]


def test_spaces_and_other_scripts_stay_in_a_name(folder):
    folder.write("报告 (2).txt")
    assert folder.ids(".") == ["报告 (2).txt"]
