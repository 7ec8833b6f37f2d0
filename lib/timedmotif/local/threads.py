"""Runs tasks on all cores and hands their results on in order, holding only a few at a time."""

from __future__ import annotations

import atexit
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from queue import Full, Queue
from typing import Any, TypeVar

from timedmotif.machine import cores

T = TypeVar("T")
R = TypeVar("R")

QUEUE_SIZE = 8  # results that one task may make before the reader comes to it
_DONE = object()
_thread_state = threading.local()


def still_wanted(_: object) -> bool:
    """False once this thread's results have no reader. Long work checks this between batches."""
    return not (hasattr(_thread_state, "stopped") and _thread_state.stopped.is_set())


def prefetched(items: Iterable[R]) -> Iterator[R]:
    """The items, which another thread produces while the caller works on earlier ones."""
    return _on_threads(iter, [items], 1, queue_size=2)


def streamed(work: Callable[[T], Iterator[R]], tasks: Sequence[T]) -> Iterator[R]:
    """What `work` yields for each task. Closing the iterator stops the threads."""
    workers = min(cores(), len(tasks))
    if workers <= 1:
        for task in tasks:
            yield from work(task)
    else:
        yield from _on_threads(work, tasks, workers, QUEUE_SIZE)


def _on_threads(work: Callable[[T], Iterator[R]], tasks: Sequence[T], workers: int, queue_size: int) -> Iterator[R]:
    queues: list[Queue[Any]] = [Queue(queue_size) for _ in tasks]
    pending, pending_lock = iter(zip(tasks, queues, strict=True)), threading.Lock()
    run_ahead, stopped = threading.Semaphore(4 * workers), threading.Event()

    def put(queue: Queue[Any], item: object) -> bool:
        while not stopped.is_set():
            try:
                queue.put(item, timeout=0.1)
                return True
            except Full:
                pass
        return False

    def serve() -> None:
        _thread_state.stopped = stopped
        while run_ahead.acquire() and not stopped.is_set():
            with pending_lock:
                job = next(pending, None)
            if job is None:
                return
            try:
                if all(put(job[1], result) for result in work(job[0])):
                    put(job[1], _DONE)
            except BaseException as error:  # raised again in the reader's thread
                put(job[1], error)

    def stop() -> None:
        # A thread that is still inside DuckDB when Python ends aborts the process.
        stopped.set()
        run_ahead.release(workers)
        for thread in set(threads) - {threading.current_thread()}:
            thread.join()

    threads = [threading.Thread(target=serve, daemon=True) for _ in range(workers)]
    for thread in threads:
        thread.start()
    atexit.register(stop)
    interrupted = False
    try:
        for queue in queues:
            while (result := queue.get()) is not _DONE:
                if isinstance(result, BaseException):
                    raise result
                yield result
            run_ahead.release()
    except KeyboardInterrupt:
        interrupted = True
        raise
    finally:
        stopped.set()
        if not interrupted:  # a kernel may run on for a while, and Ctrl-C should not wait for it
            stop()
            atexit.unregister(stop)
