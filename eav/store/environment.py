"""A database file: opening it, and beginning transactions on it."""

from __future__ import annotations

import os
import shutil
import tempfile
import threading
import weakref
from types import TracebackType
from typing import Any

import lmdb

from eav.errors import StorageError
from eav.store.kv import HEADER, get_number, put_number
from eav.store.lmdb_map import LmdbMap
from eav.store.transaction import Transaction

FORMAT_VERSION = 1

_VERSION = HEADER + b"eavdb"
_MAP_SIZE = 1 << 40
_READERS = 4096


class _File:
    """The one LMDB environment that a process may have on a path."""

    def __init__(self, path: str, sync: bool) -> None:
        try:
            self.env: Any = lmdb.open(
                path,
                subdir=False,
                map_size=_MAP_SIZE,
                max_readers=_READERS,
                sync=sync,
                metasync=sync,
                mode=0o666,
                lib_version=0,
            )
        except lmdb.Error as cause:
            raise StorageError(f"cannot open {path}: {cause}") from cause
        self.writer: int | None = None
        self._check_format(path)

    def _check_format(self, path: str) -> None:
        if not self.env.stat()["entries"]:
            with self.env.begin(write=True) as txn:
                put_number(LmdbMap(txn), _VERSION, FORMAT_VERSION)
        with self.env.begin() as txn:
            version = get_number(LmdbMap(txn), _VERSION)
        if version != FORMAT_VERSION:
            self.env.close()
            found = f"has format version {version}" if version else "is not an eavdb database"
            raise StorageError(f"{path} {found}", code="format")


_files: weakref.WeakValueDictionary[str, _File] = weakref.WeakValueDictionary()
_opening = threading.Lock()


class Store:
    """A connection to a database file; without a path, to a temporary one."""

    def __init__(self, path: str | os.PathLike[str] | None = None, sync: bool = True) -> None:
        self._remove: Any = None
        if path is None:
            folder = tempfile.mkdtemp(prefix="eav-")
            self._remove = weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
            path, sync = os.path.join(folder, "temporary.eav"), False
        self.path = os.path.realpath(path)
        with _opening:
            self._file: _File | None = _files.get(self.path) or _File(self.path, sync)
            _files[self.path] = self._file

    def read(self) -> Session:
        """Begins reading one snapshot."""
        return Session(self._open_file(), write=False)

    def write(self) -> Session:
        """Begins writing, once every other writer has finished."""
        return Session(self._open_file(), write=True)

    def close(self) -> None:
        self._file = None
        if self._remove is not None:
            self._remove()

    def _open_file(self) -> _File:
        if self._file is None:
            raise StorageError("the database is closed", code="closed")
        return self._file


class Session:
    """A begun transaction. `with` gives its `txn`, and commits unless the block raises."""

    __slots__ = ("_file", "_raw", "txn")

    def __init__(self, file: _File, write: bool) -> None:
        if write and file.writer == threading.get_ident():
            raise StorageError("this thread already has a write transaction open", code="nested")
        self._file = file
        self._raw = file.env.begin(write=write, buffers=True)
        if write:
            file.writer = threading.get_ident()
        self.txn = Transaction(LmdbMap(self._raw), write)

    def commit(self) -> None:
        try:
            if self.txn.writable:
                self.txn.record_clock()
                self._file.writer = None
                self._raw.commit()
        finally:
            self._raw.abort()

    def abort(self) -> None:
        if self.txn.writable:
            self._file.writer = None
        self._raw.abort()

    def __enter__(self) -> Transaction:
        return self.txn

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if kind is None:
            self.commit()
        else:
            self.abort()
