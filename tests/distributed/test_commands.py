import gzip
import json
import os
import random
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from dedup.cli.app import application


def run(line, status=0):
    result = CliRunner().invoke(application(), shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    return result


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files}


@pytest.fixture(autouse=True)
def news(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("DEDUP_INDEX", raising=False)
    stories = [" ".join(map(str, random.Random(n).sample(range(9999), 80))) for n in range(20)]
    records = [{"text": f"{stories[n % 20]} edition {n % 40}"} for n in range(50)]
    Path("news.jsonl").write_text("".join(json.dumps(record) + "\n" for record in records))


@pytest.fixture
def remote(cluster):
    """The options for a sharded index of what dedup.db holds."""
    options = f"-i shards --scheduler {cluster.address}"
    run("index news.jsonl")
    assert "50 documents added" in run(f"index news.jsonl {options}").stderr
    return options


@pytest.mark.parametrize("command", ["clusters", "pairs"])
def test_a_cluster_lists_what_one_machine_does(command, remote):
    expected = run(f"{command} --format csv").stdout
    assert expected.count("\n") > 40
    assert run(f"{command} --format csv {remote}").stdout == expected


def test_a_cluster_exports_what_one_machine_does(remote):
    run("export expected")
    Path("existing").mkdir()
    for folder in ("new", "existing"):
        assert "dropped 30 duplicates" in run(f"export {folder} {remote}").stderr
        assert contents(folder) == contents("expected")
    assert "'new' is not empty" in run(f"export new {remote}", status=2).stderr
    assert not list(Path().rglob("unfinished*"))


def test_a_cluster_drops_what_a_list_names(remote):
    run("clusters --keep first -o drop.jsonl")
    run("export expected --drop drop.jsonl")
    run(f"export clean --drop drop.jsonl {remote}")
    assert contents("clean") == contents("expected")
    assert "Cannot read 'absent'" in run(f"export other --drop absent {remote}", status=1).stderr


def test_a_failed_export_leaves_nothing(remote):
    Path("news.jsonl").write_text('{"text": "rewritten"}\n')
    before = sorted(os.listdir())
    assert "news.jsonl" in run(f"export clean {remote}", status=1).stderr
    assert sorted(os.listdir()) == before


def test_the_warnings_of_an_export_reach_the_user(cluster):
    Path("cut.jsonl.gz").write_bytes(gzip.compress(Path("news.jsonl").read_bytes() * 30, 0)[:-999])
    result = run(f"scan cut.jsonl.gz --export clean --scheduler {cluster.address}")
    assert "is exported up to its break" in result.stderr


def test_a_local_scan_says_what_a_plain_one_does_and_leaves_nothing(tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    line = "scan news.jsonl --format csv"
    done = subprocess.run(
        [sys.executable, "-m", "dedup", *line.split(), "--scheduler", "local", "--workers", "2"],
        env={**os.environ, "TMPDIR": str(scratch)},
        capture_output=True,
        text=True,
    )
    plain = run(line)
    assert (done.returncode, done.stdout, done.stderr) == (0, plain.stdout, plain.stderr)
    assert not list(scratch.iterdir())
