import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dedup.seen import Seen


@given(st.lists(st.lists(st.integers(0, 60), max_size=40)))
def test_only_the_first_of_equal_hashes_is_new(batches):
    seen, earlier = Seen(), []
    for batch in batches:
        expected = [value not in earlier + batch[:at] for at, value in enumerate(batch)]
        assert seen.add(np.array(batch, np.uint64)).tolist() == expected
        earlier += batch
