"""Reading on the calling thread while another thread does all that follows."""

import threading
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from queue import SimpleQueue
from typing import Any, Generic, TypeVar

from dedup.parallel import Crew

Item = TypeVar("Item")

_AHEAD = 4


class _AbandonedError(Exception):
    """The supply failed, so the consumer must not take what came so far for all."""


def relay(
    supply: Iterable[Item], consume: Callable[[Iterable[Item], Crew], None], crew: Crew
) -> None:
    """`consume(supply, crew)`, overlapped if there are workers and more than one item.

    The supply stays on this thread, where signals arrive and a caller's iterator may have to run.
    So does `crew.progress`.
    """
    items = iter(supply)
    head = list(islice(items, 2 if crew.workers > 1 else 0))
    if len(head) < 2:
        consume(chain(head, items), crew)
        return
    consumer = _Consumer(consume, crew)
    try:
        consumer.start()
        for item in chain(head, items):
            consumer.give(item)
        consumer.finish()
    finally:
        consumer.abandon()


class _Consumer(threading.Thread, Generic[Item]):
    def __init__(self, consume: Callable[[Iterable[Item], Crew], None], crew: Crew) -> None:
        super().__init__(name="dedup-writer")
        self._consume, self._crew = consume, crew
        self._inbox: SimpleQueue[list[Item]] = SimpleQueue()
        self._outbox: SimpleQueue[tuple[str, Any]] = SimpleQueue()
        self._waiting = 0
        self._abandoned = self._ended = False
        self._over = threading.Event()

    def run(self) -> None:
        crew = self._crew._replace(progress=lambda *news: self._outbox.put(("progress", news)))
        try:
            self._consume(self._items(), crew)
            self._outbox.put(("end", None))
        except BaseException as error:
            self._outbox.put(("end", error))
        finally:
            self._over.set()

    def _items(self) -> Iterator[Item]:
        while True:
            wrapped = self._inbox.get()
            if self._abandoned:
                raise _AbandonedError
            if not wrapped:
                return
            self._outbox.put(("taken", None))
            yield wrapped[0]

    def give(self, item: Item) -> None:
        self._inbox.put([item])
        self._waiting += 1
        while not self._ended and (self._waiting >= _AHEAD or not self._outbox.empty()):
            self._listen()

    def finish(self) -> None:
        self._inbox.put([])
        while not self._ended:
            self._listen()

    def abandon(self) -> None:
        """Returns only when the thread has let go of whatever it was using."""
        self._abandoned = True
        self._inbox.put([])
        if self.ident is not None:
            self._over.wait()

    def _listen(self) -> None:
        kind, news = self._outbox.get()
        if kind == "progress":
            self._crew.progress(*news)
        elif kind == "taken":
            self._waiting -= 1
        else:
            self._ended = True
            if news:
                raise news
