"""Transactions on a file, from their beginning to their commit or abort."""

from __future__ import annotations

from functools import partial
from threading import get_ident
from typing import Any
from weakref import ref

import lmdb

from eav.errors import StorageError
from eav.store import failures
from eav.store.interrupts import InterruptSafe
from eav.store.lmdb_map import LmdbMap, RestartingMap, VerifyingMap
from eav.store.mapping import may_fill_up
from eav.store.sharing import Lease, SharedFile
from eav.store.transaction import Txn


class Session:
    """A begun transaction, by default a reader's. `with` gives its `txn`, and then ends it.

    It also ends when it is collected, so keep it for as long as you use `txn`.
    """

    _lease: Lease

    def __init__(self, file: SharedFile, verify: bool = False) -> None:
        self._file = file
        self._lease = lease = ref(self, file.dropped)
        try:
            self._opened, begun = file.begin(lease)
            if verify:
                self._map: LmdbMap = VerifyingMap(begun)
                self.txn = Txn(self._map, False)
                return
            self._map = kv = LmdbMap(begun)
            cache = self._opened.readers_cache
            if cache[0] != begun.id():
                cache = self._opened.renew_readers_cache(begun.id(), kv, len(file.live) == 1)
            self.txn = Txn(kv, False, cache[2], cache[3])
            self.txn.shared = cache[4]
        except BaseException:
            file.end(lease)
            raise

    def check(self) -> None:
        """Raises unless `txn` is still good. For whoever keeps a session between a user's calls."""
        begun = self._file.live.get(self._lease)
        if begun is None:
            if self._map.is_revoked():
                raise failures.forked()
            raise StorageError("the transaction has ended", code="closed")
        # A writer spares the pages of the last two commits, even for readers unknown to it.
        if self._opened.unregistered and self._opened.env.info()["last_txnid"] > begun.id() + 1:
            message = f"{self._file.path} was changed while it was being read"
            hint = "try again; a reader that may write the lock file is never disturbed"
            raise StorageError(message, hint=hint, code="busy")

    def revoke(self) -> None:
        if hasattr(self, "_map"):
            self._map.revoke()

    def abort(self) -> None:
        self._file.end(self._lease)

    def commit(self) -> None:
        self.__exit__(None, None, None)

    def __enter__(self) -> Txn:
        return self.txn

    def __exit__(self, kind: Any, error: Any, trace: Any, /) -> None:
        try:
            if self._opened.unregistered and (kind is None or issubclass(kind, Exception)):
                self.check()
        finally:
            self._file.end(self._lease)
            self._lease = _ENDED


class WriteSession(InterruptSafe, Session):
    """`with` begins it if need be, and commits it unless the block raises.

    It belongs to the thread that began it.
    """

    def __init__(self, file: SharedFile, sync: bool) -> None:
        self._file, self._sync, self._exit_ref = file, sync, None
        self._lease, self._begun = _ENDED, False

    def __enter__(self) -> Txn:
        if not self._begun:
            self.begin()
        return self.txn

    def begin(self) -> None:
        file, write_lock = self._file, self._file.write_lock
        if write_lock.owner is not None:
            write_lock.require_free()
        self._begun = True
        self._lease = lease = ref(self, file.dropped)
        try:
            write_lock.take(lease)
            self._opened, begun = file.begin_write(lease)
            if may_fill_up(self._opened.spare):
                self._map = RestartingMap(begun, partial(file.restart_larger, lease))
            else:
                self._map = VerifyingMap(begun)
            # The cache may gain ids that are rolled back, so only `commit` passes it on.
            self._base = begun.id() - 1
            stamp, self._decoded = self._opened.left_by_writer.pop(self._base, None) or (None, {})
            self.txn = Txn(self._map, True, stamp, self._decoded)
        except BaseException:
            write_lock.end()
            raise

    def commit(self) -> None:
        write_lock = self._file.write_lock
        if write_lock.holder is not self._lease:
            self.check()
        if write_lock.owner != get_ident():
            raise _other_thread()
        try:
            has_written = self.txn.prepare_commit()
            self._map.commit()
            # A restore replaces the dictionary, but is no commit of its own, and so ends the cache.
            self._opened.left_by_writer = {
                self._base + has_written: (self.txn.catalog.stamp, self._decoded)
            }
            if self._sync and not self._opened.sync:
                self._flush()
            write_lock.end()
        except BaseException:
            self.abort()
            raise
        self._lease = _ENDED

    def _flush(self) -> None:
        try:
            self._opened.env.sync(True)
        except lmdb.Error as cause:
            raise failures.explained(cause, "flush the commit to disk") from cause

    def abort(self) -> None:
        write_lock = self._file.write_lock
        if write_lock.holder is self._lease:
            if write_lock.owner != get_ident():
                raise _other_thread()
            write_lock.end()
        self._lease = _ENDED

    def _leave(self, kind: Any, error: Any, trace: Any) -> None:
        try:
            if kind is None:
                self.commit()
        finally:
            self._abandon()

    def _abandon(self) -> None:
        if self._file.write_lock.holder is self._lease:
            self._file.dropped(self._lease)


def _other_thread() -> StorageError:
    return StorageError("a write transaction belongs to the thread that began it", code="thread")


# Takes the place of an ended session's lease, so that no callback runs when it is collected.
_ENDED: Lease = ref(Session)
