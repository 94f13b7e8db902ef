"""Spreads the numpy work of a query over several cores.

A task is a function of arrays that nothing else changes while it runs. It must not touch a
transaction, a codec or a user's function, and it gains only where numpy releases the GIL: in
`take`, `sort`, `cumsum` and arithmetic, but not in `repeat`, `ufunc.at` or `cumsum(out=...)`.

The calling thread makes the tasks and takes their results in an order that does not depend on the
number of threads, so neither does any answer.

Handing arrays from one core to another is dear. So a reader of a `Stream` can take over its tasks
and add its own work to each, and a batch then goes through several steps on one thread.
"""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from threading import Lock, Thread
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar

from eav.system import thresholds

if TYPE_CHECKING:
    from queue import SimpleQueue

T = TypeVar("T")
U = TypeVar("U")
Work: TypeAlias = Callable[[], T | None]  # None stands for no result
Task: TypeAlias = tuple[int, Work[T]]  # about how many rows it works on, and the work

_IDLE_SECONDS = 1.0  # after which a worker ends


class _Job(Generic[T]):
    """Work that is done once, by the first thread to come to it."""

    __slots__ = ("_done", "_error", "_result", "_work")

    def __init__(self, work: Callable[[], T]) -> None:
        self._work = [work]  # Popping it is atomic.
        self._result: list[T] = []
        self._error: list[Exception] = []
        self._done = Lock()
        self._done.acquire()

    def run(self) -> None:
        try:
            work = self._work.pop()
        except IndexError:
            return
        try:
            with using(ONE_THREAD):  # The other threads have jobs of their own.
                self._result.append(work())
        except Exception as error:
            self._error.append(error)
        finally:
            self._done.release()

    def cancel(self) -> None:
        self._work.clear()

    def is_done(self) -> bool:
        return not self._done.locked()

    def result(self) -> T:
        self._done.acquire()
        if self._error:
            raise self._error.pop()
        return self._result.pop()


class ThreadPool:
    """`size` counts the calling thread, which does any job that no worker has begun.

    So a job is never lost for want of a worker. Workers start when needed, also after a fork.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self._workers: list[Thread] = []
        self._queue: SimpleQueue[_Job[Any]] | None = None

    def offer(self, job: _Job[Any]) -> None:
        from queue import SimpleQueue

        workers, queue = [worker for worker in self._workers if worker.is_alive()], self._queue
        if queue is None or not workers:
            queue = self._queue = SimpleQueue()
        if len(workers) < self.size - 1 and not (workers and queue.empty()):
            worker = Thread(target=_serve, args=[queue], name="eav-worker", daemon=True)
            with suppress(RuntimeError):  # The system has no thread to spare, or Python is exiting.
                worker.start()
            self._workers = [*workers, worker]
        queue.put(job)


def _serve(queue: SimpleQueue[_Job[Any]]) -> None:
    from queue import Empty

    with suppress(Empty):
        while True:
            queue.get(timeout=_IDLE_SECONDS).run()


ONE_THREAD = ThreadPool(1)

# The pool of the running query.
current: ContextVar[ThreadPool] = ContextVar("pool", default=ONE_THREAD)


@contextmanager
def using(pool: ThreadPool) -> Iterator[None]:
    outer = current.set(pool)
    try:
        yield
    finally:
        current.reset(outer)


class Ready(Generic[T]):
    """Work whose result is known already."""

    __slots__ = ("value",)

    def __init__(self, value: T) -> None:
        self.value = value

    def __call__(self) -> T:
        return self.value


class Stream(Iterator[T]):
    """The results of some tasks, in order.

    It reads one task further ahead after each large one, up to a few. So small tasks run one by one
    on the calling thread, and a reader that stops early has paid for little more than it read.
    """

    __slots__ = ("_jobs", "_results", "_tasks")

    def __init__(self, tasks: Iterable[Task[T]]) -> None:
        self._tasks = iter(tasks)
        self._jobs: deque[_Job[T | None]] = deque()
        self._results = _results(self._tasks, self._jobs)

    def __next__(self) -> T:
        return next(self._results)

    def rest(self) -> Iterator[Task[T]]:
        """The tasks whose results have not been read. It has none left after this."""
        while self._jobs:
            yield thresholds.ROWS_PER_TASK, Ready(_next_result(self._jobs))
        yield from self._tasks


def _results(tasks: Iterator[Task[T]], jobs: deque[_Job[T | None]]) -> Iterator[T]:
    ahead = 0
    try:
        for rows, work in tasks:
            large = rows >= thresholds.ROWS_PER_TASK and type(work) is not Ready
            if ahead:
                jobs.append(_job(work, shared=large))
                result = _next_result(jobs) if len(jobs) > ahead else None
            else:
                result = work()
            if result is not None:
                yield result
            if large and ahead < thresholds.TASKS_AHEAD:
                ahead += 1
        while jobs:
            if (result := _next_result(jobs)) is not None:
                yield result
    finally:
        for job in jobs:
            job.cancel()


def tasks_of(items: Iterable[T], rows: Callable[[T], int]) -> Iterator[Task[T]]:
    """A task for each item: in a `Stream`, the one that is to make it."""
    return items.rest() if type(items) is Stream else ((rows(item), Ready(item)) for item in items)


def then(work: Work[T], function: Callable[[T], U | None]) -> Work[U]:
    """Some work, and then a function of its result."""
    return lambda: None if (result := work()) is None else function(result)


def followed(task: Task[T], function: Callable[[T], U]) -> Task[U]:
    """`then` for a function so cheap that it is no reason to involve another thread."""
    rows, work = task
    return rows, Ready(then(work, function)()) if type(work) is Ready else then(work, function)


def mapped(function: Callable[[T], U], items: Iterable[T]) -> Iterator[U]:
    """`map` for a cheap function, which leaves the tasks of a `Stream` to be taken over."""
    if type(items) is not Stream:
        return map(function, items)
    return Stream(followed(task, function) for task in items.rest())


def run_together(works: Iterable[Callable[[], T]]) -> list[T]:
    """The results of a few long pieces of work, which all start at once."""
    jobs = deque(_job(work, shared=i > 0) for i, work in enumerate(works))
    try:
        return [_next_result(jobs) for _ in range(len(jobs))]
    finally:
        for job in jobs:
            job.cancel()


def _job(work: Callable[[], T], shared: bool) -> _Job[T]:
    job = _Job(work)
    if shared and (pool := current.get()).size > 1:
        pool.offer(job)
    return job


def _next_result(jobs: deque[_Job[T]]) -> T:
    """Does the first job, or later ones while a worker is busy with it."""
    for job in jobs:
        if jobs[0].is_done():
            break
        job.run()
    return jobs.popleft().result()


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
