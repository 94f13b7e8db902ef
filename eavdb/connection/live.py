"""`db.live(...)`: a query whose answer follows the database."""

from __future__ import annotations

from collections.abc import AsyncIterator, Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from copy import deepcopy
from functools import cached_property
from math import inf
from numbers import Real
from threading import TIMEOUT_MAX, Event, RLock
from time import monotonic, time
from typing import Any, Self, TypeVar

from eav.errors import QueryError, StorageError
from eav.store.environment import Store
from eav.store.transaction import Txn
from eav.values.types import brief
from eavdb.connection.arguments import named, resolved, seconds
from eavdb.connection.commit_watcher import CommitWatcher
from eavdb.connection.notations import is_cozoscript
from eavdb.connection.pulls import with_pulls
from eavdb.connection.view import View
from lang.ir import Param
from lang.lisp.pull_patterns import read_pattern
from lang.live.copies import deep_copies, has_mutable
from lang.live.feed import SharedFeed
from lang.live.query import MaintainedQuery, Request
from lang.results.result import Result

T = TypeVar("T")


class LiveChange:
    """The rows that an answer gained and lost, up to a `commit`. It is false if there are none."""

    def __init__(self, added: Result | None, removed: Result | None, commit: int) -> None:
        self._added = added
        self._removed = removed
        self._commit = commit

    @property
    def commit(self) -> int:
        """The id of the commit up to which it reaches."""
        return self._commit

    @cached_property
    def added(self) -> list[tuple[Any, ...]]:
        """The rows that came, in value order."""
        return _own_rows(self._added)

    @cached_property
    def removed(self) -> list[tuple[Any, ...]]:
        """The rows that went, in value order."""
        return _own_rows(self._removed)

    def __bool__(self) -> bool:
        return bool(self._added or self._removed)

    def __repr__(self) -> str:
        return f"LiveChange(added={self.added}, removed={self.removed}, commit={self.commit})"


class LiveSource:
    """What the live queries of one connection share."""

    def __init__(self, file: Store) -> None:
        self.file = file
        self.feed = SharedFeed()
        self.watcher = CommitWatcher(file)


class LiveQuery:
    """An answer that catches up with the latest commit when it is read. Threads may share it."""

    def __init__(self, source: LiveSource, query: MaintainedQuery) -> None:
        self._source = source
        self._query: MaintainedQuery | None = query
        self._lock = RLock()
        self._waiters: set[Callable[[], None]] = set()
        self._commit = 0
        self._plain: Result | None = None  # the answer last read, if no value in it can change
        self._caught_up(lambda _: query.mark_reported(), query, source.file.stamp())
        self.headers = list(query.headers)

    @property
    def rows(self) -> list[tuple[Any, ...]]:
        """The rows that the query has now."""
        with self._lock:
            result = self._result()
            if result is not self._plain and has_mutable(result):
                self._plain = None
                return deep_copies(result)
            self._plain = result
            return list(result.rows)

    def result(self) -> Result:
        """`rows`, as a `Result`."""
        return Result(self.headers, self.rows)

    @property
    def commit(self) -> int:
        """The commit that it last caught up with."""
        return self._commit

    def changes(self, timeout: float | None = 0, *, initial: bool = False) -> LiveChange:
        """The net change since the last call, or the start. Waits up to `timeout` seconds for one.

        With a timeout of None it waits until there is one, or until it is closed.
        With `initial` it does not wait, and gives the whole answer as added.
        """
        if type(timeout) is int and not timeout and not initial:
            return self._take()
        deadline = monotonic() + _checked_wait(timeout)
        change = self._take_all() if initial else self._take()
        while not (change or initial) and (left := deadline - monotonic()) > 0:
            woken = Event()
            with self._waiting(woken.set) as longest:
                woken.wait(min(left, longest))
            with self._lock:
                if self._query is None:
                    break
                change = self._take()
        return change

    def explain(self) -> Result:
        """For each rule of the plan, whether it is kept up incrementally or recomputed, and why."""
        with self._lock:
            query, stamp = self._open_query(), self._source.file.stamp()
            return self._caught_up(lambda _: query.explain(), query, stamp)

    def close(self) -> None:
        """Frees its memory, and ends every loop over it."""
        with self._lock:
            self._query = self._plain = None
            for wake in list(self._waiters):
                wake()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[LiveChange]:
        with self._until_closed():
            while change := self.changes(None):
                yield change

    async def __aiter__(self) -> AsyncIterator[LiveChange]:
        """Refreshes in a thread. A change is marked reported only here, so none gets lost."""
        import asyncio

        loop, woken = asyncio.get_running_loop(), asyncio.Event()

        def wake() -> None:
            with suppress(RuntimeError):  # The loop is closed.
                loop.call_soon_threadsafe(woken.set)

        with self._until_closed():
            while True:
                change, version = await asyncio.to_thread(self._peek)
                if not change:
                    woken.clear()
                    with self._waiting(wake) as longest, suppress(TimeoutError):
                        await asyncio.wait_for(woken.wait(), longest)
                elif self._confirm(version):
                    yield change

    def __repr__(self) -> str:
        return f"<eav.LiveQuery {' '.join(self.headers)}{', closed' * (self._query is None)}>"

    def _open_query(self) -> MaintainedQuery:
        if self._query is None:
            raise StorageError("the live query is closed", code="closed")
        return self._query

    def _caught_up(self, read: Callable[[Txn], T], query: MaintainedQuery, stamp: Hashable) -> T:
        """Reads the query as of the latest commit, even inside an open transaction."""
        with self._source.file.read() as txn:
            query.refresh(txn, stamp)
            self._commit = query.position.commit
            if query.decoded is None:
                self._plain = None
            return read(txn)

    def _result(self) -> Result:
        with self._lock:
            query, stamp = self._open_query(), self._source.file.stamp()
            if query.decoded is None or not query.skip(stamp):
                return self._caught_up(query.result, query, stamp)
            self._commit = query.position.commit
            return query.decoded

    def _peek(self) -> tuple[LiveChange, int]:
        with self._lock:
            query, stamp = self._open_query(), self._source.file.stamp()
            added, removed = self._caught_up(query.unreported, query, stamp)
            return LiveChange(added, removed, self._commit), query.version

    def _confirm(self, version: int) -> bool:
        """Counts what `_peek` gave as reported, unless another thread has used the query since."""
        if not self._lock.acquire(blocking=False):
            return False
        try:
            if self._query is None or self._query.version != version:
                return False
            self._query.mark_reported()
            return True
        finally:
            self._lock.release()

    def _take(self) -> LiveChange:
        with self._lock:
            query, stamp = self._open_query(), self._source.file.stamp()
            if query.is_reported and query.skip(stamp):
                self._commit = commit = query.position.commit
                return LiveChange(None, None, commit)
            added, removed = self._caught_up(query.unreported, query, stamp)
            change = LiveChange(added, removed, self._commit)
            query.mark_reported()
            return change

    def _take_all(self) -> LiveChange:
        with self._lock:
            change = LiveChange(self.result(), None, self._commit)
            self._open_query().mark_reported()
            return change

    @contextmanager
    def _waiting(self, wake: Callable[[], None]) -> Iterator[float]:
        """Has `wake` called at the next commit. Gives the seconds until a fact next comes due."""
        self._waiters.add(wake)
        try:
            if (query := self._query) is None:
                yield 0
                return
            position, due = query.position, query.due
            with self._source.watcher.waiting(position.commit, position.epoch, wake):
                yield min(TIMEOUT_MAX, max(due / 1e6 - time(), 0))
        finally:
            self._waiters.discard(wake)

    @contextmanager
    def _until_closed(self) -> Iterator[None]:
        """Ends a loop quietly when this query or its connection is closed."""
        try:
            yield
        except StorageError as error:
            if error.code != "closed":
                raise


def _own_rows(result: Result | None) -> list[tuple[Any, ...]]:
    if result is None:
        return []
    return deep_copies(result) if has_mutable(result) else result.rows


def open_live(
    view: View, source: LiveSource, query: Any, params: Any, tables: Any, timeout: Any
) -> LiveQuery:
    params, tables = _copied(named(params)), _copied(named(tables))
    if isinstance(query, str) and is_cozoscript(query):
        from cozoscript.script import require_plain_query

        require_plain_query(str(query))
    program, pulls, own, _ = view._parsed(query, params)
    params = own or params
    request = Request(
        program,
        params,
        tables,
        lambda txn: resolved(txn, dict(params)),
        {at: read_pattern(params.get(p.name) if isinstance(p, Param) else p) for at, p in pulls},
        lambda txn, result: with_pulls(txn, result, pulls, params),
        None if timeout is None else seconds(timeout),
    )
    return LiveQuery(source, MaintainedQuery(request, view._evaluator, source.feed))


def _copied(given: Mapping[str, Any]) -> dict[str, Any]:
    """The query reads them again whenever it starts again, so they must not change."""

    def copied(value: Any) -> Any:
        if isinstance(value, Iterator):
            return list(value)
        return deepcopy(value) if hasattr(value, "__setitem__") or type(value) is set else value

    return {name: copied(value) for name, value in given.items()}


def _checked_wait(timeout: Any) -> float:
    if timeout is None:
        return inf
    if not isinstance(timeout, Real) or isinstance(timeout, bool) or not float(timeout) >= 0:
        message = f"a timeout is a number of seconds, 0 or more, or None, not {brief(timeout)}"
        raise QueryError(message, code="type")
    return float(timeout)
