from hypothesis import given
from hypothesis import strategies as st

from dedup.sketch.lines import line_hashes, split_lines
from dedup.sketch.words import decode, words

PARTS = ["a", "A", "b", "é", "e\u0301", "\u0301", "书", " ", "-", "\n", "\r", "\r\n", " zq7xj0kv "]


@given(st.lists(st.lists(st.sampled_from(PARTS), max_size=12).map("".join), max_size=4))
def test_lines_have_equal_hashes_exactly_if_their_words_are_equal(texts):
    encoded = [text.encode() for text in texts]
    hashes = line_hashes(encoded)
    assert hashes.lengths.tolist() == [len(split_lines(text)) for text in encoded]
    lines = [tuple(words(decode(line) + " end")[:-1]) for t in encoded for line in split_lines(t)]
    both = set(zip(lines, hashes.values.tolist(), strict=True)) | {((), 0)}
    assert len(both) == len({line for line, _ in both}) == len({value for _, value in both})
