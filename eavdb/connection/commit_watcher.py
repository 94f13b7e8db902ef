"""Waiting for the next commit of any thread or process, at no cost to writers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Lock, Thread
from time import monotonic, sleep

from eav.errors import Error
from eav.store import commits
from eav.store.environment import Store

_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.001, 0.02  # seconds; it is short soon after a commit


class CommitWatcher:
    """One thread polls the file for all the waiters of a connection, while there are any."""

    def __init__(self, file: Store) -> None:
        self._file = file
        self._lock = Lock()
        self._waiters: dict[Callable[[], None], tuple[int, int]] = {}
        self._thread: Thread | None = None

    @contextmanager
    def waiting(self, commit: int, epoch: int, wake: Callable[[], None]) -> Iterator[None]:
        """Calls `wake` once, if during the block the file has moved on or cannot be read."""
        try:
            with self._lock:
                self._waiters[wake] = commit, epoch
                if self._thread is None or not self._thread.is_alive():
                    self._thread = Thread(target=self._poll, name="eav-commits", daemon=True)
                    self._thread.start()
            yield
        finally:
            with self._lock:
                self._waiters.pop(wake, None)

    def _poll(self) -> None:
        active = monotonic()
        while True:
            sleep(min(_SHORTEST_PAUSE + (monotonic() - active) / 20, _LONGEST_PAUSE))
            latest = self._latest()
            with self._lock:
                if not self._waiters:
                    self._thread = None
                    return
                for wake, seen in list(self._waiters.items()):
                    if seen != latest:
                        del self._waiters[wake]
                        wake()
                        active = monotonic()

    def _latest(self) -> tuple[int, int] | None:
        try:
            with self._file.read() as txn:
                return txn.last_commit, commits.epoch(txn.kv)
        except Error:  # Each waiter will meet it too, and raise it.
            return None
