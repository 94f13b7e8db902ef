"""LMDB as a `KeyValue`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from eav.store.kv import Buffer


class LmdbMap:
    """One LMDB transaction. `get` and `put` are LMDB's own methods, as they are called so often."""

    __slots__ = ("_cursor", "delete", "get", "put", "txn")

    def __init__(self, txn: Any) -> None:
        self.txn = txn
        self.get = txn.get
        self.put = txn.put
        self.delete = txn.delete
        self._cursor = txn.cursor()

    def get_many(self, keys: Sequence[bytes]) -> list[Buffer | None]:
        return list(map(self.get, keys))

    def seek(self, key: bytes) -> tuple[bytes, Buffer] | None:
        cursor = self._cursor
        return (bytes(cursor.key()), cursor.value()) if cursor.set_range(key) else None

    def scan(self, start: bytes) -> Iterator[tuple[Buffer, Buffer]]:
        cursor = self.txn.cursor()
        return iter(cursor) if cursor.set_range(start) else iter(())

    def put_many(self, records: Iterable[tuple[bytes, bytes]]) -> None:
        self._cursor.putmulti(records)
