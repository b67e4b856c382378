"""Threads for the stages that release the GIL, and the hook through which they report progress."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import Any, NamedTuple, TypeVar

from dedup.errors import UsageError
from dedup.settings import check_count

Task = TypeVar("Task")
Result = TypeVar("Result")
Other = TypeVar("Other")

Progress = Callable[[str, int], None]
"""Called with a stage's name and how many more documents or pairs it has handled."""


def no_progress(stage: str, count: int) -> None:
    """The `Progress` that reports to nobody."""


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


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
        if progress is not None and not callable(progress):
            raise UsageError(
                f"progress must be a function of a stage and a count, not {progress!r}."
            )
        return cls(workers or usable_cores(), progress or no_progress)

    def map(self, work: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        return ordered_map(work, tasks, self.workers)

    def both(self, here: Callable[[], Result], beside: Callable[[], Other]) -> tuple[Result, Other]:
        """Call one on this thread, and meanwhile the other."""
        if self.workers == 1:
            return here(), beside()
        with ThreadPoolExecutor(1, thread_name_prefix="dedup") as pool:
            other = pool.submit(beside)
            return here(), other.result()
