import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dedup.sketch.winnowing import fingerprints

WORDS = st.lists(st.sampled_from("abcdef"), max_size=40)


def keys(words, min_words):
    return fingerprints([" ".join(words).encode()], min_words).values.tolist()


def test_the_keys_are_those_of_the_file_format():
    text = "The ferry will not sail on Monday because of high winds in the strait"
    assert keys([text], 10) == [688445879521, 690520150788, 1074205163019]


@given(st.lists(WORDS, max_size=5), st.integers(1, 30))
def test_a_text_has_one_key_for_each_of_its_runs_and_no_other(texts, min_words):
    found = fingerprints([" ".join(words).encode() for words in texts], min_words)
    assert found.size == len(texts)
    for row, words in enumerate(texts):
        runs = [keys(words[at : at + min_words], min_words) for at in range(len(words))]
        whole = runs[: max(len(words) - min_words + 1, 0)]
        assert all(len(run) == 1 for run in whole)
        assert found.row(row).tolist() == sorted({key for run in whole for key in run})


def test_a_third_of_the_phrases_are_kept_and_spread_evenly():
    found = np.array(keys(map(str, range(60_000)), 10))
    assert 19_500 < len(found) < 20_500
    assert np.bincount(found >> 37, minlength=8).min() > len(found) / 8 * 0.9
