def test_tune_ends_with_a_command_that_builds_what_it_described(docs, run, rows):
    options = "docs -t 80% -k 2 --exclude '* draft*' --hidden"
    command = run(f"tune {options}").stdout.splitlines()[-1]
    assert command == "dedup index docs -t 0.8 -k 2 --exclude '* draft*' --hidden"
    run(command.removeprefix("dedup "))
    [chosen], [info] = [row for row in rows(f"tune {options}") if row["chosen"]], rows("info")
    assert all(chosen[name] == info[name] for name in ("rows", "bands", "recall"))


def test_dropped_lists_the_duplicates_at_each_threshold(docs, run, rows):
    listed = rows("tune docs --dropped")
    assert [row["dropped"] for row in listed] == [2] * 5 + [1] * 5
    assert listed[4] == {"threshold": 0.7, "dropped": 2, "share": 0.5}
    run("tune --dropped", 2)
