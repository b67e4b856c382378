import threading
from itertools import count

import pytest

from dedup.parallel import Crew
from dedup.relay import relay


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("size", [0, 1, 50])
def test_all_arrives_in_order_and_the_caller_keeps_its_thread(workers, size):
    threads, got = set(), []

    def supply():
        for item in range(size):
            threads.add(threading.get_ident())
            yield item

    def consume(items, crew):
        for item in items:
            crew.progress("reading", item)

    relay(
        supply(),
        consume,
        Crew(workers, lambda _, n: (got.append(n), threads.add(threading.get_ident()))),
    )
    assert got == list(range(size))
    assert threads <= {threading.get_ident()}


def test_a_failed_supply_is_not_taken_for_a_finished_one():
    endings = []

    def supply():
        yield from range(9)
        raise KeyboardInterrupt

    def consume(items, crew):
        try:
            endings.append(list(items))
        finally:
            endings.append("let go")

    with pytest.raises(KeyboardInterrupt):
        relay(supply(), consume, Crew(2))
    assert endings == ["let go"]


def test_a_failed_consumer_stops_an_endless_supply():
    with pytest.raises(ZeroDivisionError):
        relay(count(-20), lambda items, crew: [1 / item for item in items], Crew(2))
