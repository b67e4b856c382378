import json

from hypothesis import example, given, settings
from hypothesis import strategies as st

from dedup.output.jsonl import json_lines


def test_rows_have_the_named_columns_in_order_with_real_types():
    batch = {"unused": [0], "s": [10 / 14], "keep": [True], "source": [None], "id": ["書"]}
    assert "".join(json_lines(["id", "source", "keep", "s"], [{}, batch])) == (
        '{"id":"書","source":null,"keep":true,"s":0.7142857142857143}\n'
    )


@settings(derandomize=True, deadline=None)
@given(st.lists(st.text(), min_size=1, max_size=4))
@example(["caf\udce9", "書"])
@example(["a\u2028b\x85c\x9bd\\"])
def test_any_text_reads_back_from_one_line_of_utf8(values):
    lines = "".join(json_lines(["x"], [{"x": values}])).encode().decode().splitlines()
    assert [json.loads(line)["x"] for line in lines] == values
