import json
import random
from fractions import Fraction
from itertools import combinations

import numpy as np

from scripts.benchmarks import generator, truth


def similarity(a, b):
    a, b = (
        {tuple(words[at : at + 3]) for at in range(max(1, len(words) - 2))} if words else set()
        for words in (a.split(), b.split())
    )
    return Fraction(len(a & b), len(a | b) or 1)


def test_the_prefix_filter_finds_what_comparing_every_pair_does(monkeypatch):
    monkeypatch.setattr(truth, "BLOCK", 37)
    monkeypatch.setattr(truth, "VERIFIED_AT_ONCE", 50)
    draw = random.Random(1)
    words = [f"w{draw.randrange(30)}" for _ in range(40)]
    texts = [" ".join(words[draw.randrange(6) : draw.randrange(25)]) for _ in range(150)]
    scores = {a << 32 | b: similarity(texts[a], texts[b]) for a, b in combinations(range(150), 2)}
    assert Fraction(7, 10) in scores.values()
    expected = [pair for pair, each in scores.items() if each >= Fraction(7, 10)]
    assert truth.true_pairs(texts).tolist() == expected


def test_a_pair_counts_once_whichever_way_round_it_is_reported():
    true = truth.packed(np.array([0, 0, 4]), np.array([1, 2, 5]))
    reported = truth.packed(np.array([1, 0, 7]), np.array([0, 1, 3]))
    assert truth.score(true, reported) == {"true": 3, "missed": 2, "false": 1}


def test_planted_pairs_have_their_stated_similarity():
    [block] = generator.blocks(generator.BLOCK)
    texts = [json.loads(line.tobytes())["text"] for line in block]
    found = [similarity(texts[at], texts[at - generator.PLANTED]) for at in range(5)]
    assert list(map(float, found)) == list(map(generator.similarity, generator.SHARED))
    assert Fraction(7, 10) in found
