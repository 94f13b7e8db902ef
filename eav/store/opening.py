"""A database file while this process has it open: checked, locked and mapped."""

from __future__ import annotations

import os
from contextlib import suppress
from typing import Any, TypeAlias

import lmdb

from eav.errors import StorageError
from eav.store import mapping
from eav.store.catalog import stamp_of
from eav.store.commits import epoch
from eav.store.creation import remove_replacement
from eav.store.failures import explained
from eav.store.file_locks import FileLocks, lock_path
from eav.store.format import require_file, require_version, require_whole
from eav.store.kv import KeyValue
from eav.store.lmdb_map import LmdbMap

# What the readers of an LMDB commit share: its number, its epoch, the catalog's stamp, the cache
# of values and ids, and `Txn.shared`.
_Cache: TypeAlias = tuple[int, int, bytes, dict[int, Any], dict[str, Any]]


class OpenFile:
    """`env` is LMDB's environment, and `spare` the room that its map was last given.

    `write_error` is why the file cannot be written, if so. An `unregistered` process cannot even
    write the lock file, so writers do not know of its readers.
    """

    def __init__(self, path: str, sync: bool) -> None:
        self.path = path
        self.sync = sync
        self.env: Any = None
        self.write_error: str | None = None
        self.write_error_code = "permission"
        self.unregistered = False
        self.written = False
        self.readers_cache: _Cache = -1, 0, b"", {}, {}
        # The catalog's stamp and the cache of values that the last writer left, under the LMDB
        # commit for which they hold.
        self.left_by_writer: dict[int, tuple[bytes, dict[int, Any]]] = {}
        try:
            require_file(path)
            self.locks = FileLocks(path)
            try:
                self._open()
            except BaseException:
                if self.env is not None:
                    self.env.close()
                self.locks.release()
                raise
        except (OSError, lmdb.Error) as cause:
            raise explained(cause, f"open {path}") from cause

    def _open(self) -> None:
        locks, path = self.locks, self.path
        require_whole(path, locks.file)
        if locks.exclusive and locks.lock_file_serves_another():
            locks.remove_lock_file()
        if self._has_no_writers():
            try:
                with mapping.reading_unlocked(path) as kv:
                    require_version(path, kv)
            except StorageError:
                if self._has_no_writers():
                    raise
        if not locks.file.writable():
            self.write_error = "the file is read-only"
        elif locks.exclusive:
            locks.remove_lock_file()
            remove_replacement(path)
        try:
            locks.open_lock_file()
        except OSError as cause:
            self.unregistered = True
            if not self.write_error and explained(cause, "lock").code == "full":
                self.write_error_code = "full"
            self.write_error = self.write_error or f"{lock_path(path)}: {cause.strerror}"
        self.env, self.spare = mapping.open_map(
            path,
            mapping.room(),
            readonly=self.write_error is not None,
            lock=not self.unregistered,
            sync=self.sync,
        )
        locks.share()
        with self.env.begin() as txn:
            self.version = require_version(path, LmdbMap(txn))
        self.env.reader_check()

    def _has_no_writers(self) -> bool:
        return self.locks.exclusive or not os.path.exists(lock_path(self.path))

    def renew_readers_cache(self, commit: int, kv: KeyValue, is_alone: bool) -> _Cache:
        """Ids last as long as the epoch, so a reader takes over the values of an earlier commit.

        It does so only if it is alone, as a reader of that commit must not come to see later ids.
        """
        cached_at, cached_epoch, _, decoded, _ = self.readers_cache
        current = epoch(kv)
        if commit < cached_at or current != cached_epoch or not is_alone:
            decoded = {}
        renewed: _Cache = commit, current, stamp_of(kv), decoded, {}
        self.readers_cache = renewed
        return renewed

    def used(self) -> int:
        """The bytes up to the end of the last page."""
        size: int = (self.env.info()["last_pgno"] + 1) * self.env.stat()["psize"]
        return size

    def is_filling_up(self) -> bool:
        return bool(self.env.info()["map_size"] - self.used() < self.spare // 2)

    def grow(self, at_least: int) -> None:
        """Maps the file anew, with room to spare. It must have no transactions."""
        spare = max(mapping.room(), at_least)
        self.env.set_mapsize(mapping.whole_pages(os.path.getsize(self.path) + spare))
        self.spare = spare

    def close(self) -> None:
        """The last process to leave removes the lock file. It may be called again."""
        used = 0
        with suppress(lmdb.Error):
            used = self.used() if self.written else 0
        self.env.close()
        locks = self.locks
        with suppress(OSError, ValueError):
            if locks.file.writable() and locks.try_exclusive() and locks.is_current():
                locks.remove_lock_file()
                if os.fstat(locks.file.fileno()).st_size < used:
                    locks.file.truncate(used)  # so that it need not be verified when next opened
        locks.release()

    def drop_after_fork(self, was_writing: bool) -> None:
        """What a forked child does in place of closing."""
        self.locks.forget()
        if was_writing:  # py-lmdb would wait, to finalize it, for a thread that is not here.
            mapping.keep_forever(self.env)
        self.env = None
