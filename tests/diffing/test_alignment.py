from unittest.mock import patch

from hypothesis import given, settings
from hypothesis import strategies as st

from dedup.diffing import alignment
from dedup.diffing.alignment import shared_runs

sequences = st.lists(st.integers(0, 3), max_size=60)
seeded = settings(derandomize=True, deadline=None)


def longest_common(a, b):
    row = [0] * (len(b) + 1)
    for x in a:
        above, row = row, [0]
        for j, y in enumerate(b):
            row.append(above[j] + 1 if x == y else max(above[j + 1], row[j]))
    return row[-1]


@seeded
@given(sequences, sequences)
def test_short_sequences_share_all_they_can(a, b):
    assert sum(run.size for run in shared_runs(a, b)) == longest_common(a, b)


@seeded
@given(sequences, sequences)
def test_anchors_and_windows_give_equal_runs_in_order(a, b):
    with patch.object(alignment, "WINDOW", 4):
        runs = shared_runs(a, b)
    end_a = end_b = 0
    for i, j, size in runs:
        assert min(i - end_a, j - end_b, size - 1) >= 0
        assert a[i : i + size] == b[j : j + size]
        end_a, end_b = i + size, j + size


def test_a_sequence_that_only_repeats_itself_is_still_aligned():
    a = [0, 1, 2] * 10_000
    b = [9 if at % 1000 == 0 else value for at, value in enumerate(a)]
    assert sum(run.size for run in shared_runs(a, b)) >= 0.99 * len(a)
