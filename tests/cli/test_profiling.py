import json

LETTERS = "".join(
    json.dumps({"text": f"Dear \x1b[31mtenant\nflat {number} is due"}) + "\n"
    for number in range(25)
)


def test_standard_input_is_profiled_and_boilerplate_points_to_the_option(run):
    result = run("profile -", stdin=LETTERS)
    assert "25      0  100.0%  Dear \\x1b[31mtenant" in result.stdout
    assert "give --ignore-boilerplate" in result.stderr


def test_programs_get_the_lines_or_the_totals(rows):
    assert rows("profile -", stdin=LETTERS) == [
        {"documents": 25, "error": 0, "share": 1, "line": "Dear \x1b[31mtenant"}
    ]
    [totals] = rows("profile - --totals", stdin=LETTERS)
    assert (totals["shingles"], totals["distinct_shingles"], totals["median"]) == (100, 76, 6)


def test_without_shared_lines_there_is_no_advice(docs, run):
    result = run("profile new.txt --format csv")
    assert result.stdout.split() == ["documents,error,share,line"]
    assert "--ignore-boilerplate" not in result.stderr
