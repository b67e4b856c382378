"""Threads for the stages that release the GIL, and the hook through which they report progress."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from itertools import chain, islice
from typing import Any, NamedTuple, TypeVar

from dedup.settings import check_count

Task = TypeVar("Task")
Result = TypeVar("Result")

Progress = Callable[[str, int], None]
"""Called with a stage's name and how many more documents or pairs it has handled."""


def no_progress(stage: str, count: int) -> None:
    """The `Progress` that reports to nobody."""


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _QuickSwitching:
    """While in use, a thread that wants the GIL back gets it in 0.2 ms and not in 5.

    Stages give it up dozens of times a batch, and would spend most of their time waiting.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._usual = threading.Lock(), 0, 0.0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._usual = sys.getswitchinterval()
                sys.setswitchinterval(0.0002)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    sys.setswitchinterval(self._usual)


quick_switching = _QuickSwitching()


def ordered_map(
    work: Callable[[Task], Result], tasks: Iterable[Task], workers: int
) -> Iterator[Result]:
    """`map` on threads. The calling thread draws the tasks, and only a few ahead."""
    remaining = iter(tasks)
    head = list(islice(remaining, 2 if workers > 1 else 0))
    if len(head) < 2:
        yield from map(work, chain(head, remaining))
        return
    pool = ThreadPoolExecutor(workers, thread_name_prefix="dedup")
    try:
        with quick_switching():
            running: deque[Future[Result]] = deque(pool.submit(work, task) for task in head)
            head.clear()
            for task in remaining:
                running.append(pool.submit(work, task))
                while running and (len(running) > 2 * workers or running[0].done()):
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


class Crew(NamedTuple):
    """Who does the work of a stage, and who hears how far it is."""

    workers: int = 1
    progress: Progress = no_progress
    remote: Any = None
    """A `search.links.Remote`, if other machines are to find the links."""

    @classmethod
    def of(cls, workers: int | None, progress: Progress | None = None) -> "Crew":
        if workers is not None:
            check_count("workers", workers)
        return cls(workers or usable_cores(), progress or no_progress)

    def map(self, work: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        return ordered_map(work, tasks, self.workers)
