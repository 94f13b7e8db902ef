"""A connection to a database file: the entry point of the store."""

from __future__ import annotations

import os
import weakref
from collections.abc import Hashable
from contextlib import AbstractContextManager

import lmdb

from eav.errors import StorageError
from eav.store import creation, failures
from eav.store.format import FORMAT_VERSION, older_format
from eav.store.kv import checked_records
from eav.store.session import Session, WriteSession
from eav.store.sharing import SharedFile, shared_file
from eav.values.types import brief

__all__ = ["Session", "Store"]


class Store:
    """A connection to a database file, made if need be; without a path, to a temporary one.

    Threads may share it, and a forked child may go on using it. An empty file is refused, as it
    may be all that is left of a database, unless `fill_empty`. A file of an older format is
    refused unless `accept_older`, which is for the code that converts it.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | None = None,
        sync: bool = True,
        read_only: bool = False,
        fill_empty: bool = False,
        accept_older: bool = False,
    ) -> None:
        folder = None
        if path is None:
            folder = _temporary_folder(read_only)
            path, sync = os.path.join(folder, "temporary.eav"), False
        self.path = real_path(path)
        self.read_only = read_only
        self._sync = sync
        self._file: SharedFile | None = shared_file(self.path)
        name = object()  # stands for this connection, without keeping it alive
        self._release = weakref.finalize(self, _release, self._file, name, folder, os.getpid())
        self._release.atexit = folder is not None
        try:
            self._make(fill_empty)
            opened = self._file.attach(name, sync or read_only)
            if opened.write_error and not read_only:
                hint = "to read it, connect with read_only=True"
                message = f"cannot write to {self.path}: {opened.write_error}"
                raise StorageError(message, hint=hint, code=opened.write_error_code)
            if self.format_version < FORMAT_VERSION and not accept_older:
                raise older_format(self.path)
        except BaseException:
            self.close()
            raise

    def _make(self, fill_empty: bool) -> None:
        try:
            if not os.path.lexists(self.path):
                if self.read_only:
                    raise StorageError(f"there is no database at {self.path}", code="missing")
                creation.create(self.path, self._sync)
            elif fill_empty and creation.is_empty_file(self.path):
                creation.create_over_empty(self.path, self._sync)
        except (OSError, lmdb.Error) as cause:
            raise failures.explained(cause, f"create {self.path}") from cause

    @property
    def format_version(self) -> int:
        return (self._file or _refuse_closed()).version

    def read(self, verify: bool = False) -> Session:
        """Begins reading one snapshot. `verify` checks every record read, as a writer does."""
        return Session(self._file or _refuse_closed(), verify)

    def stamp(self) -> Hashable:
        """What differs after any commit. It costs far less than reading."""
        return (self._file or _refuse_closed()).stamp()

    def write(self) -> Session:
        """Begins writing, once every other writer has finished."""
        session = self.writing()
        session.begin()
        return session

    def writing(self) -> WriteSession:
        """`write` for a `with` statement. It begins inside that, so no interrupt can strand it."""
        return WriteSession(self._writable_file(), self._sync)

    def compact(self) -> None:
        """Replaces the file by one without free pages, half-empty blocks or unused values."""
        from eav.store.compaction import compact

        with self.temporarily_closed("compact"):
            compact(self._writable_file().path)

    def temporarily_closed(self, verb: str) -> AbstractContextManager[None]:
        """Closes the file in this whole process while a block runs, so that it can be replaced."""
        return self._writable_file().temporarily_closed(f"{verb} {self.path}")

    def backup(self, path: str | os.PathLike[str], fill_empty: bool = False) -> None:
        """Copies one snapshot to a new file, while writers go on."""
        target = real_path(path)
        with self.read() as txn:
            records = checked_records(txn.kv, b"")
            if fill_empty and creation.is_empty_file(target):
                try:
                    creation.keep_as_private(target, self.path)
                    if creation.create_over_empty(target, True, records):
                        return
                except (OSError, lmdb.Error) as cause:
                    raise failures.explained(cause, f"write {target}") from cause
            with creation.new_file(target) as draft:
                creation.keep_as_private(draft, self.path)
                creation.fill(draft, records)

    def page_problems(self) -> list[str]:
        """What is wrong with the file's pages. Writers wait meanwhile, if they can be made to."""
        from eav.store.pages import page_problems

        with (self._file or _refuse_closed()).blocking_writers():
            return page_problems(self.path)

    def close(self) -> None:
        """Transactions that have begun go on, and the last of them closes the file."""
        self._file = None
        self._release()

    def _writable_file(self) -> SharedFile:
        if self.read_only:
            raise StorageError(f"{self.path} was opened read-only", code="read_only")
        return self._file or _refuse_closed()


def real_path(path: str | os.PathLike[str]) -> str:
    try:
        if name := os.fsdecode(path):
            return os.path.realpath(name)
    except (TypeError, ValueError):
        pass
    raise StorageError(f"expected the path of a file, not {brief(path)}", code="type")


def _refuse_closed() -> SharedFile:
    raise failures.closed()


def _temporary_folder(read_only: bool) -> str:
    import tempfile

    if read_only:
        raise StorageError("a read-only database needs a path", code="missing")
    try:
        return tempfile.mkdtemp(prefix="eav-")
    except OSError as cause:
        raise failures.explained(cause, "create a temporary database") from cause


def _release(file: SharedFile, name: object, folder: str | None, process: int) -> None:
    file.detach(name)
    if folder is not None and process == os.getpid():
        import shutil

        shutil.rmtree(folder, ignore_errors=True)
