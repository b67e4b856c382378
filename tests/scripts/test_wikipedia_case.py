import json
import random

import pytest

from dedup import DedupError
from scripts import wikipedia_case as case


@pytest.fixture
def corpus(tmp_path):
    """Pairs of similarity 90/102, all under one id, then a copy and a blank record."""
    draw = random.Random(1)
    texts = []
    for _ in range(60):
        words = [f"w{draw.getrandbits(40)}" for _ in range(105)]
        texts += [" ".join(words[:99]), " ".join(words[6:])]
    path = tmp_path / "sections.jsonl"
    records = [{"id": "same", "text": text} for text in [*texts, texts[0], ""]]
    path.write_text("\n".join(map(json.dumps, records)))
    return str(path)


def test_the_table_has_recall_beside_theory_for_six_settings(corpus):
    lines = [line.strip("| ") for line in case.table(corpus).splitlines() if line.startswith("|")]
    rows = [dict(zip(case.COLUMNS, line.split(" | "), strict=True)) for line in lines[2:]]
    assert [row["True pairs"] for row in rows] == ["0", "0", "122", "122", "122", "122"]
    assert rows[0]["Recall"] == "n/a"
    assert rows[2]["Rows × bands"] == "3 × 6"
    assert rows[2]["Theory"] == f"{1 - (1 - (90 / 102) ** 3) ** 6:.3f}"
    assert all(float(row["Recall"]) > 0.95 and row["Candidates"] == "1.0" for row in rows[2:])


def test_the_truth_is_that_of_an_exact_scan(corpus, tmp_path):
    sets = case.load(corpus, tmp_path).sets
    queries = [0, 7, 120]
    for query, near in zip(queries, case.neighbours(sets, queries), strict=True):
        assert len(near) > 1
        assert near == {n: s for n, s in enumerate(case.exact_scan(sets, query)) if s >= 0.7}


def test_a_large_cluster_gives_only_a_few_pairs():
    assert len(case.true_pairs(dict.fromkeys(range(1000), 0.95), 0.9, 0)) == case.PAIRS_PER_QUERY


def test_a_corpus_without_text_is_refused(tmp_path):
    with pytest.raises(DedupError, match="holds no text"):
        case.table(str(tmp_path))
