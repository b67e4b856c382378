import sqlite3
from contextlib import closing

import dedup
from tests import brute


def band_runs(path):
    with closing(sqlite3.connect(path)) as database:
        return database.execute("SELECT texts, dead FROM runs WHERE kind = 1").fetchall()


def test_many_small_additions_merge_into_few_runs(tmp_path):
    with dedup.Index(tmp_path / "dedup.db") as index:
        for n in range(200):
            index.add({str(n): brute.prose(n)})
            assert len(band_runs(tmp_path / "dedup.db")) <= 4
        assert [index.query(brute.prose(n))[0].id for n in range(200)] == list(map(str, range(200)))


def test_a_half_dead_run_is_rewritten(tmp_path):
    with dedup.Index(tmp_path / "dedup.db") as index:
        index.add({str(n): brute.prose(n) for n in range(100)})
        index.remove(map(str, range(40)))
        assert band_runs(tmp_path / "dedup.db") == [(100, 40)]
        index.remove(map(str, range(70)))
        assert band_runs(tmp_path / "dedup.db") == [(30, 0)]
        assert sum(len(index.query(brute.prose(n))) for n in range(100)) == 30
