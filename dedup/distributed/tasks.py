"""Waiting for tasks, and saying what went wrong with a cluster."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any

from dedup.errors import DedupError

PATIENCE_SECONDS = 60.0
"""How long a cluster may be without workers, or its scheduler silent. Restarts take less."""
_POLL_SECONDS = 0.5
_ANSWER_SECONDS = 2
_AGAIN = "and run the command again. Finished shards of an index are reused."


def gather(client: Any, futures: Sequence[Any], on_result: Callable[[Any], None]) -> list[Any]:
    """The results in order. `on_result` hears of each as it comes. A failure cancels the rest."""
    unique = {future.key: future for future in futures}
    arrivals: SimpleQueue[tuple[Any, Any] | BaseException] = SimpleQueue()
    # Dask waits for ever for workers to return, so a thread waits for it while we keep watch.
    fetching = (client, list(unique.values()), arrivals.put)
    threading.Thread(target=_fetch, args=fetching, name="dedup-gather", daemon=True).start()
    results: dict[Any, Any] = {}
    with explained(client):
        try:
            while len(results) < len(unique):
                key, result = _next(client, arrivals)
                results[key] = result
                on_result(result)
        except BaseException:
            if client.status == "running":
                with suppress(Exception):
                    client.sync(_cancel, client, futures, callback_timeout=_ANSWER_SECONDS)
            raise
    return [results[future.key] for future in futures]


async def _cancel(client: Any, futures: Sequence[Any]) -> None:
    await client.cancel(list(futures), asynchronous=True)


def _fetch(client: Any, futures: list[Any], deliver: Callable[[Any], None]) -> None:
    from distributed import as_completed

    try:
        for future in as_completed(futures, loop=client.loop):
            deliver((future.key, future.result()))
    except BaseException as error:
        deliver(error)


def _next(client: Any, arrivals: SimpleQueue[tuple[Any, Any] | BaseException]) -> tuple[Any, Any]:
    last_well = time.monotonic()
    while True:
        with suppress(Empty):
            arrival = arrivals.get(timeout=_POLL_SECONDS)
            break
        if client.status != "running":
            raise _lost_scheduler()
        try:
            workers = client.nthreads(callback_timeout=_ANSWER_SECONDS)
        except OSError:
            workers = None
        if workers:
            last_well = time.monotonic()
        elif time.monotonic() - last_well > PATIENCE_SECONDS:
            if workers is None:
                raise _lost_scheduler()
            raise DedupError(f"The cluster has lost all its workers: start some, {_AGAIN}")
    if isinstance(arrival, BaseException):
        raise arrival
    return arrival


@contextmanager
def explained(client: Any) -> Iterator[None]:
    """Turns the failures of a cluster into errors that name the cause and the fix."""
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    try:
        yield
    except DedupError:
        raise
    except KilledWorker as error:
        raise DedupError(
            "One task ended every worker that tried it, most likely for lack of memory: see the "
            f"log of {error.last_worker.address}, raise the workers' --memory-limit, {_AGAIN}"
        ) from error
    except Exception as error:
        cut_off = getattr(error, "reason", None) == "scheduler-connection-lost"
        if cut_off or client.status != "running" or isinstance(error, CommClosedError):
            raise _lost_scheduler() from error
        if isinstance(error, CancelledError):
            raise DedupError(
                f"The cluster cancelled the work: see the scheduler's log, {_AGAIN}"
            ) from error
        raise


def _lost_scheduler() -> DedupError:
    return DedupError(f"The connection to the scheduler was lost: see that it runs, {_AGAIN}")
