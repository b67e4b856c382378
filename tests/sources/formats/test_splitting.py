import io

from hypothesis import given, settings
from hypothesis import strategies as st

from dedup.sources.formats.splitting import TOO_LONG, line_lists


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    st.lists(st.text("ab ", max_size=12)),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.integers(1, 20),
    st.integers(3, 15),
)
def test_lines_do_not_depend_on_where_the_blocks_are_cut(texts, end, size, limit):
    data = end.join(texts).encode()
    stream = io.BytesIO(data)
    lists = line_lists(iter(lambda: stream.read(size), b""), limit)
    expected = [line if len(line) <= limit else TOO_LONG for line in data.splitlines(True)]
    assert [line for lines in lists for line in lines] == expected


def test_a_stray_carriage_return_does_not_end_a_line():
    assert list(line_lists([b"a\rb\nc\n"], 100)) == [[b"a\rb\n", b"c\n"]]
