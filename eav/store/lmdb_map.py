"""LMDB as a `KeyValue`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import takewhile
from typing import Any, NoReturn

from lmdb import Error as LmdbError
from lmdb import MapFullError
from zlib_ng.zlib_ng import crc32

from eav.store.failures import explained, forked
from eav.store.kv import CRC_RESIDUE, Buffer, checksum_failure, verify

_READ, _WRITE = "read the database", "write to the database"
_RECORD_OVERHEAD = 16


class LmdbMap:
    """One LMDB transaction. LMDB's errors are raised as `StorageError`."""

    __slots__ = ("_cursor", "_txn")

    def __init__(self, txn: Any) -> None:
        self._txn = txn
        self._cursor = txn.cursor()

    def get(self, key: bytes) -> Buffer | None:
        try:
            return self._txn.get(key)  # type: ignore[no-any-return]
        except LmdbError as cause:
            raise explained(cause, _READ) from cause

    def get_many(self, keys: Sequence[bytes]) -> list[Buffer | None]:
        try:
            return list(map(self._txn.get, keys))
        except LmdbError as cause:
            raise explained(cause, _READ) from cause

    def seek(self, key: bytes) -> tuple[bytes, memoryview] | None:
        cursor = self._cursor
        try:
            return (cursor.key().tobytes(), cursor.value()) if cursor.set_range(key) else None
        except LmdbError as cause:
            raise explained(cause, _READ) from cause

    def scan(self, start: bytes, reverse: bool = False) -> Iterator[tuple[Buffer, Buffer]]:
        try:
            cursor = self._txn.cursor()
            found = cursor.set_range(start)
            if not reverse:
                yield from cursor if found else ()
            elif (cursor.key() == start or cursor.prev()) if found else cursor.last():
                yield from cursor.iterprev()
        except LmdbError as cause:
            raise explained(cause, _READ) from cause

    def keys(self, prefix: bytes) -> list[bytes]:
        try:
            cursor = self._txn.cursor()
            keys = map(bytes, cursor.iternext(values=False) if cursor.set_range(prefix) else ())
            return list(takewhile(lambda key: key.startswith(prefix), keys))
        except LmdbError as cause:
            raise explained(cause, _READ) from cause

    def put(self, key: bytes, value: bytes) -> None:
        try:
            self._txn.put(key, value)
        except LmdbError as cause:
            self._failed(cause)

    def put_many(self, records: Iterable[tuple[bytes, bytes]]) -> None:
        try:
            self._cursor.putmulti(records)
        except LmdbError as cause:
            self._failed(cause)

    def delete(self, key: bytes) -> None:
        try:
            self._txn.delete(key)
        except LmdbError as cause:
            self._failed(cause)

    def commit(self) -> None:
        while True:
            try:
                self._txn.commit()
                return
            except LmdbError as cause:
                self._failed(cause)

    def _failed(self, cause: LmdbError) -> None:
        """Raises. A subclass may instead replay all writes so far in a new transaction."""
        raise explained(cause, _WRITE) from cause

    def revoke(self) -> None:
        """Drops a transaction that belongs to the parent process, without ending it."""
        self._txn = self._cursor = _REVOKED

    def is_revoked(self) -> bool:
        return self._txn is _REVOKED


class VerifyingMap(LmdbMap):
    """Checks every record that it reads against its checksum.

    All writers use it, so that no write can copy damaged bytes under a new, valid checksum.
    """

    __slots__ = ()

    # `get` and `seek` repeat `LmdbMap` and `verify`, because small writes spend their time in them.

    def get(self, key: bytes) -> Buffer | None:
        try:
            record: Buffer | None = self._txn.get(key)
        except LmdbError as cause:
            raise explained(cause, _READ) from cause
        if record is not None and crc32(record, crc32(key)) != CRC_RESIDUE:
            raise checksum_failure(key)
        return record

    def get_many(self, keys: Sequence[bytes]) -> list[Buffer | None]:
        records = super().get_many(keys)
        for key, record in zip(keys, records):
            if record is not None:
                verify(key, record)
        return records

    def seek(self, key: bytes) -> tuple[bytes, memoryview] | None:
        cursor = self._cursor
        try:
            if not cursor.set_range(key):
                return None
            key, record = cursor.key().tobytes(), cursor.value()
        except LmdbError as cause:
            raise explained(cause, _READ) from cause
        if crc32(record, crc32(key)) != CRC_RESIDUE:
            raise checksum_failure(key)
        return key, record

    def scan(self, start: bytes, reverse: bool = False) -> Iterator[tuple[Buffer, Buffer]]:
        for key, record in super().scan(start, reverse):
            verify(key, record)
            yield key, record


class RestartingMap(VerifyingMap):
    """A write transaction in a small map. If that fills up, it starts again in a larger one.

    `restart(commit, room)` gives the new transaction, or None.
    """

    __slots__ = ("_commit", "_restart", "_room", "_written")

    def __init__(self, txn: Any, restart: Callable[[int, int], Any]) -> None:
        super().__init__(txn)
        self._commit = txn.id()
        self._restart = restart
        self._room = 0
        self._written: dict[bytes, bytes | None] = {}

    def put(self, key: bytes, value: bytes) -> None:
        self._written[key] = value
        super().put(key, value)

    def put_many(self, records: Iterable[tuple[bytes, bytes]]) -> None:
        listed = list(records)
        self._written.update(listed)
        super().put_many(listed)

    def delete(self, key: bytes) -> None:
        self._written[key] = None
        super().delete(key)

    def _failed(self, cause: LmdbError) -> None:
        written = self._written.items()
        size = sum(len(key) + len(value or b"") + _RECORD_OVERHEAD for key, value in written)
        while isinstance(cause, MapFullError):
            self._room = 2 * max(self._room, size)
            if (txn := self._restart(self._commit, self._room)) is None:
                break
            try:
                for key, value in written:
                    if value is None:
                        txn.delete(key)
                    else:
                        txn.put(key, value)
            except LmdbError as again:
                cause = again
            else:
                self._txn, self._cursor = txn, txn.cursor()
                return
        super()._failed(cause)


class _Revoked:
    def __getattr__(self, name: str) -> NoReturn:
        raise forked()


_REVOKED = _Revoked()
