"""One file among all the connections and threads of a process.

LMDB allows a process one environment on a file, and hands out pointers into its map. So nothing
may close or resize that while a transaction is `live`. Beginning one takes no lock: it first
enters itself in `live` and then looks at `_ready`, while whoever closes or resizes first clears
`_ready` and then looks at `live`. One of the two must see the other.
"""

from __future__ import annotations

import atexit
import gc
import os
from collections.abc import Iterator
from threading import RLock
from time import monotonic, sleep
from typing import Any, TypeAlias
from weakref import WeakSet, ref

import lmdb

from eav.errors import StorageError
from eav.store import failures
from eav.store.file_locks import identity_of
from eav.store.format import older_format
from eav.store.interrupts import clears_frames_on_interrupt, interrupt_safe
from eav.store.opening import OpenFile
from eav.store.write_lock import WriteLock

Lease: TypeAlias = "ref[Any]"  # to whatever uses the map: as a rule, a session

_DRAIN_TIMEOUT = 1.0  # seconds to wait for running queries, before closing or resizing the map
_WRITES_PER_MAINTENANCE = 64  # writes


class _Holder:
    """Has the lease of a transaction that needs no session."""

    __slots__ = ("__weakref__",)


class SharedFile:
    """`live` has LMDB's transaction for each session. `opened` comes and goes as it is needed."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.opened: OpenFile | None = None
        self._connections: dict[object, bool] = {}  # whether each wants its commits flushed
        self.version = 0  # the format that the connections expect
        self._start()

    def _start(self) -> None:
        self.live: dict[Lease, Any] = {}
        self.write_lock = WriteLock(self._end_write)
        self._ready: OpenFile | None = None
        self._state = RLock()  # taken after `write_lock`, never before
        self._until_maintenance = 0
        self._process = os.getpid()

    def attach(self, connection: object, sync: bool) -> OpenFile:
        with self._state:
            self._connections[connection] = sync
            self._until_maintenance = 0
            opened = self._open()
            self.version = opened.version
            return opened

    def detach(self, connection: object) -> None:
        self._connections.pop(connection, None)
        self._until_maintenance = 0
        self._close_if_unused()

    def begin(self, lease: Lease, write: bool = False) -> tuple[OpenFile, Any]:
        """A transaction that lasts until `end`. A writer must hold the write lock."""
        while True:
            self.live[lease] = None
            opened = self._ready or self._open_for(lease)
            try:
                if write:
                    opened.written = True
                    opened.locks.lock_for_writing()
                self.live[lease] = begun = opened.env.begin(None, None, write, True)  # with buffers
                return opened, begun
            except (lmdb.Error, OSError) as cause:
                del self.live[lease]
                if not self._recover(opened, cause):
                    raise failures.explained(cause, f"use {self.path}") from cause

    def stamp(self) -> tuple[OpenFile, int]:
        """The opening of the file, and the number of LMDB's latest commit."""
        lease = ref(holder := _Holder())
        try:
            opened, begun = self.begin(lease)
            return opened, begun.id()
        finally:
            self.end(lease)
            del holder

    def begin_write(self, lease: Lease) -> tuple[OpenFile, Any]:
        self._until_maintenance -= 1
        if self._until_maintenance < 0:
            self._maintain()
        return self.begin(lease, write=True)

    def end(self, lease: Lease) -> None:
        if (transaction := self.live.get(lease)) is not None:
            transaction.abort()
        self.live.pop(lease, None)
        if not self._connections:
            self._close_if_unused()

    def dropped(self, lease: Lease) -> None:
        """Ends a session that was collected. In a child, that can precede the fork's hooks."""
        if self._process == os.getpid():
            if lease is self.write_lock.holder:
                self.write_lock.abandon()
            else:
                self.end(lease)

    def _end_write(self, lease: Lease) -> None:
        if (transaction := self.live.get(lease)) is not None:
            transaction.abort()
        if self.opened is not None:
            self.opened.locks.unlock_for_writing()
        self.end(lease)

    def restart_larger(self, lease: Lease, commit: int, at_least: int) -> Any:
        """Aborts a write that filled the map, and begins it again in a larger one, if possible."""
        self.live.pop(lease).abort()
        with self._state:
            if not self._grow(at_least, _DRAIN_TIMEOUT):
                return None
            _, transaction = self.begin(lease, write=True)
        return transaction if transaction.id() == commit else None

    @interrupt_safe
    def _holding_write_lock(self) -> Iterator[Lease]:
        write_lock, lease = self.write_lock, ref(self.write_lock)
        write_lock.require_free()
        try:
            write_lock.take(lease)
            yield lease
            write_lock.end()
        except BaseException:
            write_lock.end()
            raise

    @interrupt_safe
    def blocking_writers(self) -> Iterator[None]:
        """Keeps the writers of all processes waiting while a block runs."""
        with self._holding_write_lock() as lease:
            self.live[lease] = None
            (self._ready or self._open_for(lease)).locks.lock_for_writing()
            yield

    @interrupt_safe
    def temporarily_closed(self, action: str) -> Iterator[None]:
        """Closes the file while a block runs. The other threads of this process wait."""
        with self._holding_write_lock(), self._state:
            if not self._open().locks.is_current():
                raise StorageError(f"cannot {action}: it has been moved or deleted")
            if not self._drain(_DRAIN_TIMEOUT):
                message = f"cannot {action} while a snapshot or a query is reading it"
                hint = "let queries finish, and drop the views made by snapshot() and with_()"
                raise StorageError(message, hint=hint, code="busy")
            self._close()
            try:
                yield
            finally:
                self.version = max(self.version, self._open().version)

    def _open_for(self, lease: Lease) -> OpenFile:
        del self.live[lease]
        with self._state:
            opened = self._open()
            if opened.version < self.version:  # Somebody has put another file at the path.
                raise older_format(self.path)
            self.live[lease] = None
            self._ready = opened
            return opened

    @clears_frames_on_interrupt
    def _open(self) -> OpenFile:
        if not self._connections:
            raise failures.closed()
        if self.opened is None:
            self.opened = OpenFile(self.path, self._wants_sync())
        return self.opened

    def _close(self) -> None:
        opened, self.opened = self.opened, None
        if opened is not None:
            try:
                opened.close()
            except KeyboardInterrupt:  # An ended session may keep it, and so its locks, alive.
                opened.close()
                raise

    def _close_if_unused(self) -> None:
        if not self._connections and self._process == os.getpid():
            with self._state:
                if not self._connections and self._drain(0):
                    self._close()

    def _wants_sync(self) -> bool:
        """LMDB flushes all commits or none. If none, those who want it flush for themselves."""
        return all(self._connections.copy().values())

    def _drain(self, timeout: float) -> bool:
        """Holds back new transactions while `_state` is held. Tells whether the old ones ended."""
        self._ready = None
        if self.live and timeout:
            gc.collect()  # A snapshot may be garbage in a cycle.
            deadline = monotonic() + timeout
            while self.live and monotonic() < deadline:
                sleep(0.002)
        return not self.live

    def _grow(self, at_least: int, timeout: float) -> bool:
        if self.opened is None or not self._drain(timeout):
            return False
        try:
            self.opened.grow(at_least)
        except (lmdb.Error, OSError) as cause:
            self._close()  # LMDB has unmapped the file.
            raise failures.explained(cause, f"grow {self.path}") from cause
        return True

    def _recover(self, opened: OpenFile, cause: Exception) -> bool:
        """Tries to remove the reason why a transaction could not begin."""
        with self._state:
            if opened is not self.opened:
                return True
            if isinstance(cause, lmdb.ReadersFullError):
                readers = len(self.live)
                gc.collect()
                return bool(opened.env.reader_check()) or len(self.live) < readers
            if isinstance(cause, lmdb.MapResizedError):
                return not opened.is_filling_up() or self._grow(0, _DRAIN_TIMEOUT)
            if isinstance(cause, lmdb.PanicError) and self._drain(_DRAIN_TIMEOUT):
                self._close()
                return True
            return False

    def _maintain(self) -> None:
        """Frees dead readers' slots, and reopens or grows the map if nobody is reading."""
        self._until_maintenance = _WRITES_PER_MAINTENANCE
        with self._state:
            opened = self._open()
            opened.env.reader_check()  # A dead reader would keep old pages from being reused.
            if opened.sync != self._wants_sync() and opened.locks.is_current() and self._drain(0):
                self._close()
            elif opened.is_filling_up():
                self._grow(0, 0)

    def _before_exit(self) -> None:
        """Tidies up, but stays usable: a program's own exit handlers may come later."""
        if self._state.acquire(blocking=False):
            try:
                if self._drain(0):
                    self._close()
            finally:
                self._state.release()

    def _after_fork(self) -> None:
        """Forgets what is the parent's. The file is opened again when it is next used."""
        for lease in list(self.live):
            if revoke := getattr(lease(), "revoke", None):
                revoke()
        if self.opened is not None:
            self.opened.drop_after_fork(was_writing=self.write_lock.owner is not None)
        self.opened = None
        self.live.clear()
        self.write_lock.forget()
        self._start()


_files: WeakSet[SharedFile] = WeakSet()
_files_lock = RLock()


def shared_file(path: str) -> SharedFile:
    """What this process has for the file at a real path, under whatever name it was opened."""
    identity = identity_of(path)
    with _files_lock:
        known = [(file, file.opened) for file in _files]
        found = [file for file, opened in known if opened and opened.locks.identity == identity]
        found += [file for file, opened in known if not opened and file.path == path]
        file = found[0] if found else SharedFile(path)
        _files.add(file)
        return file


@atexit.register
def _before_exit() -> None:
    for file in list(_files):
        file._before_exit()


def _after_fork() -> None:
    global _files_lock
    _files_lock = RLock()
    for file in list(_files):
        file._after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
